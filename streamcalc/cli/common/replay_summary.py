"""What `replay` and `backtest` share: their DATA, and what they say at the end."""

import logging
from collections.abc import Iterable
from decimal import Decimal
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


def refuse_data_as_out(data: list[Path], out: Path) -> None:
    if out.resolve() in {folder.resolve() for folder in data}:
        raise InputError(
            f"--out: {out} is a DATA folder, where results would be read as events; name another"
        )


def conclude(engine: "Engine", summary: "Summary", wanted: "Wanted", out: Path) -> None:
    from streamcalc.replay.warnings import replay_warnings

    for warning in dict.fromkeys(replay_warnings(engine, summary, wanted)):
        log.warning("%s", warning)
    print_summary(summary, out)
    if _rejected_every_price(engine, summary):
        raise StreamcalcError(f"every price was rejected: see {out / 'rejects.jsonl'}")


def _rejected_every_price(engine: "Engine", summary: "Summary") -> bool:
    return bool(summary.counts["rejected price"]) and not engine.has_taken_a_price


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
