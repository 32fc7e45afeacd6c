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
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.review.rulebook import Review, Rulebook

log = logging.getLogger(__name__)

_MANY_MEMBER_DAYS = 200_000  # their files take some seconds, and over 100 MB


def _factsheet_option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Factsheet")


def _write_review(book: "Rulebook", reviews: Path, review: "Review") -> None:
    (folder := reviews / str(review.selection)).mkdir(parents=True)
    for name, content in book.files(review):
        (folder / name).write_bytes(content)


@with_reading
def backtest(
    family: Annotated[
        str, typer.Argument(metavar="FAMILY", help="A TOML file, or the name of a shipped rulebook.")
    ],
    data: Data,
    universes: Annotated[Path, typer.Option(metavar="DIR", help="A file DATE.csv for each known universe.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")],
    reading: "Reading",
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
    """Replay closes, hold each scheduled review on the way, and write a factsheet and live/."""
    from streamcalc.backtest.factsheet.contents import Benchmark, Choices
    from streamcalc.backtest.factsheet.page import factsheet
    from streamcalc.backtest.live_folder import LIVE, may_replace, write_live
    from streamcalc.backtest.run import Backtest
    from streamcalc.backtest.start import (
        START_DOUBTS,
        START_MEMBERS,
        START_RESERVES,
        basket_in_files,
        files_named_by,
    )
    from streamcalc.backtest.universes import Universes, universe_files
    from streamcalc.formats.event_files.data_folder import event_files
    from streamcalc.formats.files.writing import staged
    from streamcalc.formats.level_series import one_of, read_series
    from streamcalc.formats.review_files import proforma_csv
    from streamcalc.replay.driver import read_files
    from streamcalc.replay.results import FOLDERS, Results, Wanted
    from streamcalc.review.rulebook import Rulebook

    def warn(warning: str) -> None:
        log.warning("%s", warning)

    refuse_data_as_out(data, out)
    book = Rulebook.read(family, reading.encoding)
    basket, dated = basket_in_files(book.family, book.path, reading), universe_files(universes, warn)
    test = Backtest(book, Universes.in_files(book, dated, reading), last, stale_after, warn)
    beside = None
    if benchmark:
        found = read_series(benchmark, reading, benchmark_column)
        name = one_of(list(found), benchmark_index, "--benchmark-index")
        beside = Benchmark(name or benchmark.stem, found[name])
    choices = Choices.checked(test, index, beside, group_by or ())
    no_events = {path.resolve() for path in (*dated.values(), *files_named_by(book), benchmark) if path}
    files = [path for path in event_files(data, apart=[out, universes]) if path.resolve() not in no_events]
    wanted = Wanted(last=last or date.max, closes_only=True, levels_only=levels_only)

    if not (goes_live := may_replace(out / LIVE)):
        warn(f"{out / LIVE} holds more than a back-test wrote, so it is left as it is; name another --out")
    replaced = (*FOLDERS, "reviews", START_DOUBTS, *[LIVE] * goes_live)

    with test, staged(out, replaced) as scratch, progress_bar() as progress:
        sources = read_files(files, test.history.symbols, reading, progress, trade_ids=False)
        test.start(sources, basket, partial(_write_review, book, scratch / "reviews"))
        if not levels_only and test.member_days > _MANY_MEMBER_DAYS:
            log.info(
                "days/ and state/ will take most of the time and the disk; --levels-only leaves them out"
            )
        with Results(scratch, test.engine, wanted) as results:
            for outputs in test.outputs(progress):
                results.write(outputs)
        for name, chosen in ((START_MEMBERS, test.chosen.members), (START_RESERVES, test.chosen.reserves)):
            if chosen:
                (scratch / name).write_bytes(proforma_csv(chosen))
        if test.start_doubts:
            (scratch / START_DOUBTS).write_bytes(test.start_doubts)
        (scratch / "factsheet.html").write_text(factsheet(test, choices), encoding="utf-8")
        if goes_live:
            write_live(test, scratch / LIVE, reading.encoding)
    conclude(test.engine, results.summary, wanted, out)
    reviews = counted(len(test.effective_days), "review")
    print(f"{reviews} in {out / 'reviews'}; see {out / 'factsheet.html'}")
    if goes_live and (out / LIVE).is_dir():
        print(f"To go on from the last close, run the definitions in {out / LIVE}")
