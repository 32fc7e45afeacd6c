"""`streamcalc history` and `streamcalc attribution`."""

import sys
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from streamcalc.cli.common.options import date_option, live_option, was_typed
from streamcalc.cli.common.printing import print_table
from streamcalc.core.errors import InputError

Index = Annotated[str, typer.Argument(metavar="ID", help="The index.", show_default=False)]
Output = Annotated[
    Path | None,
    typer.Argument(metavar="[OUT]", help="The output of a replay or a back-test.", show_default=False),
]
Live = Annotated[Path | None, live_option("live", "The folder of a run on one machine.", metavar="LIVE")]
File = Annotated[Path | None, live_option("history", "The file of `monitor --history`.", metavar="FILE")]


def history(
    context: typer.Context,
    index: Index,
    out: Output = None,
    live: Live = None,
    history: File = None,
    first: Annotated[date | None, date_option("from", "The first day.")] = None,
    last: Annotated[date | None, date_option("to", "The last day.")] = None,
    all_revisions: Annotated[
        bool, typer.Option("--all-revisions", help="Also the closes that a restatement replaced.")
    ] = False,
) -> None:
    """Print an index's closes since launch: a table, or CSV in a pipe."""
    from streamcalc.formats.events.single_event import read_object
    from streamcalc.history.answers import closes_of
    from streamcalc.history.api.routes import CLOSE_COLUMNS

    place, days = _place(context, out, live, history), (first or date.min, last or date.max)
    closes = list(map(read_object, closes_of(place, index, *days, all_revisions=all_revisions)))
    if not sys.stdout.isatty():
        _print_csv([CLOSE_COLUMNS, *([close.get(column) for column in CLOSE_COLUMNS] for close in closes)])
    elif closes:
        print_table(("Date", ">Level", "", ">Change", "Status", "Note"), _shown(closes))
    else:
        print(f"{index} has no close on those days.")


def _shown(closes: Sequence[dict[str, Any]]) -> list[tuple[object, ...]]:
    rows: list[tuple[object, ...]] = []
    for n, close in enumerate(closes):
        before = close.get("previous_close", closes[n - 1]["level"] if n else None)
        change = f"{close['level'] / before - 1:+.2%}" if before else ""
        restated = close["revision"] and f"revision {close['revision']}, by {close.get('restated')}"
        notes = filter(None, (close.get("backtested") and "back-tested", restated, close.get("reason")))
        rows.append(
            (close["date"], close["level"], close["currency"], change, close["status"], "; ".join(notes))
        )
    return rows


def attribution(
    context: typer.Context,
    index: Index,
    out: Output = None,
    live: Live = None,
    history: File = None,
    first: Annotated[date | None, date_option("from", "The close to begin at. Default: the start.")] = None,
    last: Annotated[date | None, date_option("to", "The close to end at. Default: the latest.")] = None,
) -> None:
    """Print the points that each member added between two closes: a table, or CSV in a pipe."""
    from streamcalc.history.answers import attribution_of
    from streamcalc.history.attribution import AttributionRow

    rows = attribution_of(_place(context, out, live, history), index, first or date.min, last or date.max)
    if sys.stdout.isatty():
        print_table(("Symbol", "Source", ">Points"), [*rows, ("Total", "", sum(row.points for row in rows))])
    else:
        _print_csv([AttributionRow._fields, *rows])


def _place(context: typer.Context, out: Path | None, live: Path | None, file: Path | None) -> Path:
    """What is typed wins over what the environment sets."""
    given = {name: path for name, path in (("history", file), ("live", live), ("out", out)) if path}
    typed = [path for name, path in given.items() if was_typed(context, name)]
    if len(typed) > 1 or not given:
        raise InputError("give one of --live LIVE, --history FILE, or the output folder of a replay")
    return next(iter(typed or given.values()))


def _print_csv(rows: Sequence[Sequence[object]]) -> None:
    from streamcalc.formats.files.csv_text import csv_bytes

    sys.stdout.buffer.write(csv_bytes(rows))
