"""`streamcalc replay`."""

import logging
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcalc.cli.common.options import date_option, with_reading
from streamcalc.cli.common.printing import counted, plain, print_table, progress_bar
from streamcalc.core.errors import InputError, StreamcalcError

if TYPE_CHECKING:
    from streamcalc.core.engine import Engine
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.replay.results import Summary, Wanted

log = logging.getLogger(__name__)

Data = Annotated[
    list[Path], typer.Argument(metavar="DATA...", help="Folders of event files, or single files.")
]
_MOST_ROWS = 30


@with_reading
def replay(
    data: Data,
    reading: "Reading",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the results.")],
    indices: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The definitions. Default: indices/ in the first DATA folder."),
    ] = None,
    first: Annotated[
        date | None, date_option("from", "Write nothing earlier. All of it is still applied.")
    ] = None,
    last: Annotated[date | None, date_option("to", "Stop after this day.")] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a saved close, in state/.")
    ] = None,
    closes_only: Annotated[
        bool, typer.Option("--closes-only", help="Leave out the intraday levels.")
    ] = False,
    levels_only: Annotated[bool, typer.Option("--levels-only", help="Leave out days/ and state/.")] = False,
) -> None:
    """Re-run history from files."""
    from streamcalc.formats.event_files.data_folder import event_files
    from streamcalc.formats.files.writing import staged
    from streamcalc.replay import driver
    from streamcalc.replay.results import FOLDERS, Results, Wanted

    wanted = Wanted(first or date.min, last or date.max, closes_only, levels_only)
    if wanted.first > wanted.last:
        raise InputError(f"--from {first} is after --to {last}")
    if out.resolve() in {folder.resolve() for folder in data}:
        raise InputError(
            f"--out: {out} is a DATA folder, where results would be read as events; name another"
        )
    if state and out.resolve() in state.resolve().parents:
        raise InputError(
            f"--out: a replay replaces {out / 'state'}, which holds --state; name another folder"
        )
    files = event_files(data, apart=[out, indices or out])
    engine = driver.start_engine(data, indices, state, reading)
    with (
        staged(out, FOLDERS) as scratch,
        Results(scratch, engine, wanted) as results,
        progress_bar() as progress,
    ):
        for outputs in driver.replay(
            engine, files, reading, results.reject, progress, closes_only=closes_only
        ):
            results.write(outputs)
            if last and all(
                s.timetable.last_day > last or (s.timetable.is_open and s.timetable.day > last)
                for s in engine.groups
            ):
                break
    for warning in dict.fromkeys(_warnings(engine, results.summary, wanted)):
        log.warning("%s", warning)
    _print_summary(results.summary, out)
    if _rejected_every_price(engine, results.summary):
        raise StreamcalcError(f"every price was rejected: see {out / 'rejects.jsonl'}")


def _rejected_every_price(engine: "Engine", summary: "Summary") -> bool:
    return bool(summary.counts["rejected price"]) and not engine.has_taken_a_price


def _warnings(engine: "Engine", summary: "Summary", wanted: "Wanted") -> Iterator[str]:
    from streamcalc.core.cuts.equity_group import EquityGroup
    from streamcalc.core.cuts.futures_group import FuturesGroup
    from streamcalc.core.model.calendars import calendar_warnings

    for group in engine.groups:
        for day in (group.timetable.days.shift(group.rules.start.date, 1), group.timetable.last_day):
            yield from calendar_warnings(engine.market.calendars_in_use, day)
        if isinstance(group, EquityGroup) and not group.timetable.is_open:
            yield from (
                f"{note.family}: {note.reason if isinstance(note.reason, str) else note.reason[0]}"
                for note in group.checks.untold(engine.now)
            )
        if isinstance(group, FuturesGroup) and group.chain.waiting:
            yield f"{group.name}: the close of {group.chain.waiting} still waits for a settlement price"
    counts, last_day = summary.counts, max(group.timetable.last_day for group in engine.groups)
    if not any(group.timetable.last_day > group.rules.start.date for group in engine.groups):
        usable = "no usable event" if counts["reject"] else "no event"
        yield f"no day was calculated: {usable} reaches the first open after the start date"
    elif wanted.first > last_day:
        yield f"nothing was written: the events end on {last_day}, before --from"
    elif summary.closes and not any(row[-1] for row in summary.closes.values()):
        yield "no member was priced up to the last close: check the events' symbols, and when they stop"


def print_closes(rows: Iterable[tuple[Any, ...]]) -> None:
    """From rows of closes.csv."""

    def change(level: Decimal, previous: Decimal) -> str:
        return f"{level / previous - 1:+.2%}" if previous else ""

    print_table(
        ("Index", "Date", ">Close", "", ">Change", "Status"),
        ((row[1], row[0], row[2], row[4], change(row[2], row[8]), row[3]) for row in rows),
    )


def _print_summary(summary: "Summary", out: Path) -> None:
    closes, counts = list(summary.closes.values()), summary.counts
    if closes:
        print_closes(closes[:_MOST_ROWS])
    if len(closes) > _MOST_ROWS:
        print(f"and {counted(len(closes) - _MOST_ROWS, 'more index', 'more indices')}")
    for notice in summary.notices:
        print(plain(f"notice: {notice.series.family}, {notice.date}: {notice.reason}"))
    for reject in summary.rejects:
        print(plain(f"reject: {reject.origin}: {reject.reason}"))
    for what in ("indicative closes", "notices", "rejects"):
        if causes := summary.causes.get(what):
            print(
                f"{what} by cause: {', '.join(f'{cause} {count:,}' for cause, count in causes.most_common())}"
            )
    totals = [
        counted(counts["intraday"], "intraday level"),
        counted(counts["close"], "close")
        + (f" ({counts['indicative']:,} indicative)" if counts["indicative"] else ""),
        *(counted(counts[k], k) for k in ("notice", "reject")),
    ]
    print(f"{', '.join(totals)}: written to {out}")
