"""`streamcalc review`: from a universe file to the next basket."""

import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.options import date_option, with_reading
from streamcalc.cli.common.printing import plain

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.review.candidates import Candidate
    from streamcalc.review.outcome import Outcome
    from streamcalc.review.repricing import Price


@with_reading
def review(
    family: Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped rulebook.")],
    universe: Annotated[Path, typer.Option(metavar="FILE", help="One row for each security.")],
    day: Annotated[date, date_option("date", "The selection day.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the pro-forma, decisions and event.")],
    reading: "Reading",
    prices: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The weighting day's symbol,price,usd_rate, or its bhavcopy."),
    ] = None,
    actions: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Events. The selection is taken through those up to the weighting day."
        ),
    ] = None,
) -> None:
    """Select and weight the next basket, and write the event that brings it in."""
    from streamcalc.core.model.field_rules import Day
    from streamcalc.core.model.symbols import Symbols
    from streamcalc.formats.event_files.data_folder import event_files, read_whole
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.formats.files.writing import staged
    from streamcalc.review.rulebook import Rulebook

    read_fields(Day, day, key="--date")
    book = Rulebook.read(family, reading.encoding)
    stocks = book.universe(book.read_universe(universe, reading))
    weighting = max(day, book.timetable.next_review(day, book.days).weighting)
    later_prices, of_prices = _read_prices(prices, reading, stocks, weighting) if prices else (None, [])
    events = (
        read_whole(event_files([actions]), Symbols(), reading, keep_unusable=True).events if actions else []
    )
    held = book.review(stocks, day, later_prices, events)
    with staged(out) as folder:
        for name, content in book.files(held):
            (folder / name).write_bytes(content)

    warnings = [*of_prices, *held.outcome.decisions.warnings]
    if actions and not prices:
        warnings.append(
            "--actions changes nothing without --prices: the calculator applies those after as_of"
        )
    for warning in warnings:
        print(plain(f"streamcalc: warning: {warning}"), file=sys.stderr)
    print(
        f"{book.name}: selected on {day}, weighted on {held.weighting}, "
        f"effective after the close of {held.effective}"
    )
    print(*map(plain, _summary(held.outcome)), sep="\n")
    print(f"Wrote proforma.csv, decisions.csv and rebalance.jsonl in {out}")


def _read_prices(
    path: Path, reading: "Reading", universe: "list[Candidate]", day: date
) -> "tuple[list[Price], list[str]]":
    """With warnings. A bhavcopy has no rate, so the universe's for rupees serves."""
    from streamcalc.core.errors import InputError
    from streamcalc.formats.review_files import read_securities
    from streamcalc.importers.bhavcopy_file import is_bhavcopy, read_bhavcopy
    from streamcalc.review.repricing import Price

    if not is_bhavcopy(path, reading):
        return read_securities(Price, path, reading), []
    _, days, warnings = read_bhavcopy(path, reading)
    if not (rate := next((s.usd_rate for s in universe if s.currency == "INR" and s.usd_rate), None)):
        raise InputError(f"{path}: is a bhavcopy, but the universe has no security in INR with a usd_rate")
    if day not in days:
        warnings.append(f"{path}: is the bhavcopy of {max(days)}, but the weighting day is {day}")
    abroad = {stock.symbol for stock in universe if stock.currency != "INR"}
    closes = (days.get(day) or days[max(days)]).items()
    return [Price(symbol=s, price=price, usd_rate=rate) for s, price in closes if s not in abroad], warnings


def _summary(outcome: "Outcome") -> Iterator[str]:
    additions, deletions, reasons = outcome.additions, outcome.deletions, outcome.decisions.reasons
    width = max(map(len, reasons))
    yield f"Members: {len(outcome.members)} of {len(outcome.universe)}; reserves: {len(outcome.reserves)}"
    yield f"Additions: {len(additions)}"
    yield from (
        f"  {m.symbol:{width}}  {m.weight:6.2%}  {reasons[outcome.selected_as(m)]}" for m in additions
    )
    yield f"Deletions: {len(deletions)}"
    yield from (f"  {stock.symbol:{width}}  {reasons[stock.symbol]}" for stock in deletions)
    if (turnover := outcome.turnover) is None:
        added = sum(member.weight or 0 for member in additions)
        yield f"One-way turnover: at least {added:.2%} (the additions; current_weight gives the rest)"
    else:
        yield f"One-way turnover: {turnover:.2%}"
