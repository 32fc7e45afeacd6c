"""`streamcalc backtest`."""

import logging
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcalc.cli.common.options import date_option, with_reading
from streamcalc.cli.common.printing import counted, progress_bar
from streamcalc.cli.common.replay_summary import Data, conclude, refuse_data_as_out

if TYPE_CHECKING:
    from streamcalc.backtest.run import Backtest
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.review.rulebook import Review, Rulebook

log = logging.getLogger(__name__)

_MANY_MEMBER_DAYS = 200_000  # their files take some seconds, and over 100 MB


def _factsheet_option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Factsheet")


def _write_review(test: "Backtest", out: Path, book: "Rulebook", review: "Review") -> None:
    reviews = out / "reviews" / book.name if len(test.reviewing) > 1 else out / "reviews"
    (folder := reviews / str(review.selection)).mkdir(parents=True)
    for name, content in book.files(review):
        (folder / name).write_bytes(content)


def _write_starts(test: "Backtest", out: Path) -> None:
    """The baskets that reviews chose. Where several families have reviews, each has a folder of its own."""
    from streamcalc.backtest.start import START_DOUBTS, START_MEMBERS, START_RESERVES
    from streamcalc.formats.review_files import proforma_csv

    for family, each in test.reviewing.items():
        folder = out / "reviews" / family if len(test.reviewing) > 1 else out
        for name, chosen in ((START_MEMBERS, each.chosen.members), (START_RESERVES, each.chosen.reserves)):
            if chosen:
                (folder / name).write_bytes(proforma_csv(chosen))
        if each.start_doubts:
            (folder / START_DOUBTS).write_bytes(each.start_doubts)


@with_reading
def backtest(
    family: Annotated[
        str, typer.Argument(metavar="FAMILY", help="A TOML file, or the name of a shipped rulebook.")
    ],
    data: Data,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")],
    reading: "Reading",
    universes: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For reviews: a file DATE.csv for each known universe.")
    ] = None,
    last: Annotated[date | None, date_option("to", "Stop after this day.")] = None,
    stale_after: Annotated[
        int,
        typer.Option(metavar="DAYS", min=0, help="Warn of a universe older than this on a selection day."),
    ] = 31,
    levels_only: Annotated[bool, typer.Option("--levels-only", help="Leave out days/ and state/.")] = False,
    index: Annotated[str | None, _factsheet_option("ID", "The index to show. Default: the first.")] = None,
    benchmark: Annotated[
        Path | None, _factsheet_option("FILE", "Dates and levels to show beside it.")
    ] = None,
    benchmark_index: Annotated[
        str | None, _factsheet_option("NAME", "Which, if that file has several.")
    ] = None,
    benchmark_column: Annotated[str | None, _factsheet_option("NAME", "The column of its levels.")] = None,
    group_by: Annotated[
        list[str] | None, _factsheet_option("COLUMN", "Sum weights by this column of the universe.")
    ] = None,
) -> None:
    """Replay closes, hold any scheduled reviews on the way, and write a factsheet and live/."""
    from streamcalc.backtest.factsheet.contents import Benchmark, Choices
    from streamcalc.backtest.factsheet.notes import logged_warnings
    from streamcalc.backtest.factsheet.page import factsheet
    from streamcalc.backtest.going_live.live_folder import LIVE, may_replace, write_live
    from streamcalc.backtest.run import Backtest
    from streamcalc.backtest.start import START_DOUBTS, basket_in_files, files_named_by
    from streamcalc.backtest.universes import Universes, universe_files
    from streamcalc.core.model.definitions import UnstartedFamily
    from streamcalc.formats.definitions.catalog import find_definition
    from streamcalc.formats.definitions.lineage import Defined, lineage_in_folder
    from streamcalc.formats.event_files.data_folder import event_files
    from streamcalc.formats.files.toml import read_toml
    from streamcalc.formats.files.writing import staged
    from streamcalc.formats.level_series import one_of, read_series
    from streamcalc.replay.driver import read_files
    from streamcalc.replay.results import FOLDERS, Results, Wanted
    from streamcalc.replay.warnings import replay_warnings

    def warn(warning: str) -> None:
        log.warning("%s", warning)

    refuse_data_as_out(data, out)
    with logged_warnings() as warnings:
        path = find_definition(family)
        defined = Defined(read_toml(UnstartedFamily, path, reading.encoding), path)
        lineage = lineage_in_folder(defined, reading.encoding)
        baskets = {name: basket_in_files(*each, reading) for name, each in lineage.items()}
        dated = universe_files(universes, warn) if universes else {}
        universes_of = partial(Universes.in_files, files=dated, reading=reading) if dated else None
        test = Backtest(defined.name, lineage, universes_of, last, stale_after, warn)
        beside = None
        if benchmark:
            found = read_series(benchmark, reading, benchmark_column)
            name = one_of(list(found), benchmark_index, "--benchmark-index")
            beside = Benchmark(name or benchmark.stem, found[name])
        choices = Choices.checked(test, index, beside, group_by or ())
        named = (file for each in lineage.values() for file in files_named_by(*each))
        no_events = {file.resolve() for file in (*dated.values(), *named, benchmark) if file}
        apart = [out, universes] if universes else [out]
        files = [file for file in event_files(data, apart=apart) if file.resolve() not in no_events]
        wanted = Wanted(last=last or date.max, closes_only=True, levels_only=levels_only)

        if not (goes_live := may_replace(live := out / LIVE, lineage)):
            warn(f"{live} holds more than a back-test wrote, so it is left as it is; name another --out")
        replaced = (*FOLDERS, "reviews", START_DOUBTS, *[LIVE] * goes_live)

        with test, staged(out, replaced) as scratch, progress_bar() as progress:
            sources = read_files(files, reading, progress, trade_ids=test.needs_trade_ids)
            test.start(sources, baskets, partial(_write_review, test, scratch))
            if not levels_only and test.member_days > _MANY_MEMBER_DAYS:
                log.info(
                    "days/ and state/ will take most of the time and the disk; --levels-only leaves them out"
                )
            with Results(scratch, test.engine, wanted) as results:
                for outputs in test.outputs(progress):
                    results.write(outputs)
            _write_starts(test, scratch)
            if goes_live:
                write_live(test, scratch / LIVE, reading.encoding)
            page = factsheet(
                test, choices, [*warnings, *replay_warnings(test.engine, results.summary, wanted)]
            )
            (scratch / "factsheet.html").write_text(page, encoding="utf-8")
    conclude(test.engine, results.summary, wanted, out)
    reviews = counted(sum(len(each.effective_days) for each in test.reviewing.values()), "review")
    print(f"{reviews} in {out / 'reviews'}; see" if test.reviewing else "See", out / "factsheet.html")
    if goes_live and live.is_dir():
        print(f"To go on from the last close, run the definitions in {live}")
