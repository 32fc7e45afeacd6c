"""What `replay` and `backtest` share: their DATA, and what they say at the end."""

import logging
from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamcalc.cli.common.printing import counted, plain, print_table
from streamcalc.core.errors import InputError, StreamcalcError

if TYPE_CHECKING:
    from streamcalc.core.engine import Engine
    from streamcalc.replay.results import Summary, Wanted

log = logging.getLogger(__name__)

Data = Annotated[
    list[Path], typer.Argument(metavar="DATA...", help="Folders of event files, or single files.")
]
_MOST_ROWS = 30
_MOST_BY_HAND = 20  # actions on strangers; more than this is a vendor's file of the whole market


def refuse_data_as_out(data: list[Path], out: Path) -> None:
    if out.resolve() in {folder.resolve() for folder in data}:
        raise InputError(
            f"--out: {out} is a DATA folder, where results would be read as events; name another"
        )


def conclude(engine: "Engine", summary: "Summary", wanted: "Wanted", out: Path) -> None:
    for warning in dict.fromkeys(_warnings(engine, summary, wanted)):
        log.warning("%s", warning)
    print_summary(summary, out)
    if _rejected_every_price(engine, summary):
        raise StreamcalcError(f"every price was rejected: see {out / 'rejects.jsonl'}")


def _rejected_every_price(engine: "Engine", summary: "Summary") -> bool:
    return bool(summary.counts["rejected price"]) and not engine.has_taken_a_price


def _warnings(engine: "Engine", summary: "Summary", wanted: "Wanted") -> Iterator[str]:
    from streamcalc.core.model.calendars import calendar_warnings

    for group in engine.groups:
        for day in (group.timetable.days.shift(group.rules.start.date, 1), group.timetable.last_day):
            yield from calendar_warnings(engine.market.calendars_in_use, day)
        yield from group.unsent_warnings(engine.now)
    yield from _mistyped_actions(engine)
    counts, last_day = summary.counts, max(group.timetable.last_day for group in engine.groups)
    if not any(group.timetable.last_day > group.rules.start.date for group in engine.groups):
        usable = "no usable event" if counts["reject"] else "no event"
        yield f"no day was calculated: {usable} reaches the first open after the start date"
    elif wanted.first > last_day:
        yield f"nothing was written: the events end on {last_day}, before --from"
    elif summary.closes and not any(row[-1] for row in summary.closes.values()):
        yield "no member was priced up to the last close: check the events' symbols, and when they stop"


def _mistyped_actions(engine: "Engine") -> Iterator[str]:
    """Among the last days' actions: those on a symbol that has no price, and is nearly a member's."""

    if not (actions := engine.market.announcements.actions(date.min, date.max)):
        return
    members = {symbol for group in engine.groups for symbol in group.symbols()}
    known = members.union(engine.market.prices.heard_since(1))
    unknown = [action for action in actions if action.symbol not in known]
    for action in unknown if len(unknown) <= _MOST_BY_HAND else ():
        if not action.adds and (near := get_close_matches(action.symbol, members, 1, 0.85)):
            yield f"{action}: no index holds {action.symbol}, and it has no price; did you mean {near[0]}?"


def print_closes(rows: Iterable[tuple[Any, ...]]) -> None:
    """From rows of closes.csv."""

    def change(level: Decimal, previous: Decimal) -> str:
        return f"{level / previous - 1:+.2%}" if previous else ""

    print_table(
        ("Index", "Date", ">Close", "", ">Change", "Status"),
        ((row[1], row[0], row[2], row[4], change(row[2], row[8]), row[3]) for row in rows),
    )


def print_summary(summary: "Summary", out: Path) -> None:
    closes, counts = list(summary.closes.values()), summary.counts
    if closes:
        print_closes(closes[:_MOST_ROWS])
    if len(closes) > _MOST_ROWS:
        print(f"and {counted(len(closes) - _MOST_ROWS, 'more index', 'more indices')}")
    for notice in summary.notices:
        print(plain(f"notice: {notice.series.family}, {notice.date}: {notice.reason}"))
    for reject in summary.rejects:
        print(plain(f"reject: {reject}"))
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
