"""`streamcalc compare`: our closes against an official or incumbent series."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.options import date_option, with_reading
from streamcalc.cli.common.printing import counted, plain, print_table
from streamcalc.core.errors import InputError, StreamcalcError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.formats.level_series import Series
    from streamcalc.replay.comparison import Comparison

_MOST_STEPS = 25
Causes = dict[str, dict[date, dict[str, None]]]  # of our adjustments, by index and day


@with_reading
def compare(
    ours: Annotated[
        Path, typer.Argument(metavar="OURS", help="An output folder, or its closes.csv or levels.jsonl.")
    ],
    theirs: Annotated[
        Path, typer.Argument(metavar="THEIRS", help="A table of dates and levels: CSV or xlsx.")
    ],
    reading: "Reading",
    tolerance: Annotated[float, typer.Option(metavar="BP", min=0, help="Exit 1 if a gap is wider.")] = 1,
    step: Annotated[
        float, typer.Option(metavar="BP", min=0, help="List days on which the gap moves more.")
    ] = 0.5,
    index: Annotated[str | None, typer.Option(metavar="ID", help="Which of our indices.")] = None,
    their_index: Annotated[str | None, typer.Option(metavar="NAME", help="Which of theirs.")] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of their levels.")] = None,
    rebase: Annotated[bool, typer.Option("--rebase", help="Make the two equal on their first day.")] = False,
    first: Annotated[date | None, date_option("from", "Leave out earlier days.")] = None,
    last: Annotated[date | None, date_option("to", "Leave out later days.")] = None,
) -> None:
    """Compare our closes with an official or incumbent series, and show where they part."""
    from streamcalc.formats.level_series import read_series
    from streamcalc.replay.comparison import Comparison, lacking

    if not (isfinite(tolerance) and isfinite(step)):
        raise InputError("--tolerance and --step must be numbers of basis points")
    own, other = read_series(ours, reading), read_series(theirs, reading, column)
    causes, beyond = _causes((ours if ours.is_dir() else ours.parent) / "adjustments.csv", reading), []
    for name, their_name in _pairs(own, other, index, their_index, rebase=rebase):
        within = {d: level for d, level in own[name].items() if (first or d) <= d <= (last or d)}
        found = Comparison.of(within, other[their_name], rebase=rebase)
        if not found.gaps:
            raise InputError(
                f"no day to compare{' between --from and --to' if first or last else ''}: {ours} runs "
                f"{_period(own[name])}, and {theirs} {_period(other[their_name])}"
            )
        label = name or ours.name
        print(plain(f"{label} against {their_name or theirs.name}{', rebased' if rebase else ''}"))
        lacked = [d for d in lacking(own[name], other[their_name]) if (first or d) <= d <= (last or d)]
        _print(found, lacked, Decimal(str(step)), None if causes is None else causes.get(name, {}))
        if days := [day for day, gap in found.gaps.items() if abs(gap) > Decimal(str(tolerance))]:
            beyond.append(
                f"{label} is past the tolerance of {tolerance:g} bp on {counted(len(days), 'day')}, "
                f"first on {days[0]}"
            )
        if lacked:
            beyond.append(f"{label} lacks {counted(len(lacked), 'day')} that they have, first {lacked[0]}")
    if beyond:
        raise StreamcalcError("\n".join(beyond))
    print(f"ok: within the tolerance of {tolerance:g} bp")


def _pairs(
    own: dict[str, "Series"],
    other: dict[str, "Series"],
    index: str | None,
    their_index: str | None,
    *,
    rebase: bool,
) -> Iterator[tuple[str, str]]:
    """By name where names agree. A provider's names seldom do, so otherwise by the nearest levels."""
    from streamcalc.formats.level_series import one_of
    from streamcalc.replay.comparison import nearest

    if index:
        own = {(name := one_of(list(own), index, "--index")): own[name]}
    if their_index:
        other = {(name := one_of(list(other), their_index, "--their-index")): other[name]}
    if shared := [name for name in own if name in other]:
        if unmatched := [name for name in other if name not in own and not index]:
            print(plain(f"Not compared, because we have no index of that name: {', '.join(unmatched)}"))
        yield from zip(shared, shared, strict=True)
        return
    their_name = one_of(list(other), None, "--their-index")
    name = nearest(own, other[their_name], rebase=rebase)
    if len(own) > 1:
        print(plain(f"Of our {len(own)} indices, {name} is nearest to theirs; --index names another."))
    yield name, their_name


def _causes(path: Path, reading: "Reading") -> Causes | None:
    from streamcalc.formats.tables.whole_table import read_table

    if not path.is_file():
        return None
    table, causes = read_table(path, ("date", "index", "why"), reading), Causes()
    for index, day, why in zip(table.text("index"), table.dates("date"), table.text("why"), strict=True):
        if day:
            causes.setdefault(index, {}).setdefault(date.fromisoformat(day), {}).update(
                dict.fromkeys(why.split("; "))
            )
    return causes


def _period(series: "Series") -> str:
    return f"from {min(series)} to {max(series)}"


def _print(
    found: "Comparison", lacked: list[date], least: Decimal, causes: dict[date, dict[str, None]] | None
) -> None:
    from streamcalc.review.decisions import listed

    gaps, worst = found.gaps, found.worst
    print(f"{counted(len(gaps), 'day')} {_period(gaps)}")
    print(f"median gap {found.median:.3f} bp, worst {abs(gaps[worst]):.3f} bp on {worst}")
    for whose, missing in (("ours", lacked), ("theirs", found.missing_from_theirs)):
        if missing:
            print(f"{counted(len(missing), 'day')} missing from {whose}: {listed(list(map(str, missing)))}")
    if not (steps := sorted(found.steps(least), key=lambda step: -abs(step.size))):
        print(f"The gap never stepped by more than {least:g} bp.")
        return
    largest = f" The largest {_MOST_STEPS}:" if len(steps) > _MOST_STEPS else ""
    print(f"The gap stepped on {counted(len(steps), 'day')}.{largest}")
    rows = []
    for step in sorted(steps[:_MOST_STEPS], key=lambda step: step.day):
        whys = [why for day, own in (causes or {}).items() if step.after < day <= step.day for why in own]
        told = "unknown: no adjustments.csv" if causes is None else listed(whys) or "none"
        levels = found.ours[step.day], found.theirs[step.day]
        rows.append((step.day, *levels, f"{step.size:+.2f}", f"{gaps[step.day]:+.2f}", told))
    print_table(("Date", ">Ours", ">Theirs", ">Step bp", ">Gap bp", "Our adjustments"), rows)
