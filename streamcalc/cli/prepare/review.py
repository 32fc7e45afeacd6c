"""`streamcalc review`: from a universe file to the next basket."""

import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.options import date_option, with_reading

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.review.outcome import Outcome


@with_reading
def review(
    family: Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped rulebook.")],
    universe: Annotated[Path, typer.Option(metavar="FILE", help="One row for each security.")],
    day: Annotated[date, date_option("date", "The selection day.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the pro-forma, decisions and event.")],
    reading: "Reading",
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The weighting day's symbol,price,usd_rate.")
    ] = None,
    actions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Events. Splits, bonuses and rights move share counts."),
    ] = None,
) -> None:
    """Select and weight the next basket, and write the event that brings it in."""
    from streamcalc.cli.prepare.review_rules import counted_days, read_rules, uncovered
    from streamcalc.core.model.field_rules import Day
    from streamcalc.core.model.symbols import Symbols
    from streamcalc.formats.definitions.catalog import find_definition, read_family
    from streamcalc.formats.event_files.data_folder import event_files, read_whole
    from streamcalc.formats.files.validation import read_fields
    from streamcalc.formats.files.writing import csv_bytes, staged
    from streamcalc.formats.review_files import proforma_csv, read_securities, rebalance_jsonl
    from streamcalc.review.outcome import decide
    from streamcalc.review.repricing import Price
    from streamcalc.review.share_counts import issues_between

    read_fields(Day, day, key="--date")
    path = find_definition(family)
    definition = read_family(path, reading.encoding)
    rules = read_rules(definition, path)
    days = counted_days(definition, path, rules.calendar)
    dates = rules.next_review(day, days)
    as_of = max(day, dates.weighting) if prices else day

    stocks = read_securities(rules.row, universe, reading)
    later_prices = read_securities(Price, prices, reading) if prices else None
    events = read_whole(event_files([actions]), Symbols(), reading).events if actions else []
    outcome = decide(
        definition, rules, stocks, day, later_prices, issues_between(events, path.stem, day, as_of)
    )
    # Stamped when its prices were known, so the event on the weighting day's replaces a provisional one.
    ts = definition.schedule.closes_at(as_of)
    with staged(out) as folder:
        (folder / "proforma.csv").write_bytes(proforma_csv(outcome.members))
        (folder / "decisions.csv").write_bytes(csv_bytes(outcome.decision_rows()))
        (folder / "rebalance.jsonl").write_bytes(
            rebalance_jsonl(path.stem, ts, as_of, dates.effective, outcome.members, outcome.reserves)
        )

    warnings = uncovered(days, dates.effective.year) + outcome.decisions.warnings
    if actions and not prices:
        warnings.append(
            "--actions changes nothing without --prices: the calculator applies those after as_of"
        )
    if day != dates.selection:
        warnings.append(f"{day} is not a selection day: that for {dates.effective} is {dates.selection}")
    for warning in warnings:
        print(f"streamcalc: warning: {warning}", file=sys.stderr)
    print(
        f"{path.stem}: selected on {day}, weighted on {as_of}, effective after the close of {dates.effective}"
    )
    print(*_summary(outcome), f"Wrote proforma.csv, decisions.csv and rebalance.jsonl in {out}", sep="\n")


def _summary(outcome: "Outcome") -> Iterator[str]:
    additions, deletions, reasons = outcome.additions, outcome.deletions, outcome.decisions.reasons
    width = max(map(len, reasons))
    yield f"Members: {len(outcome.members)} of {len(outcome.universe)}; reserves: {len(outcome.reserves)}"
    yield f"Additions: {len(additions)}"
    yield from (f"  {m.symbol:{width}}  {m.weight:6.2%}  {reasons[m.symbol]}" for m in additions)
    yield f"Deletions: {len(deletions)}"
    yield from (f"  {stock.symbol:{width}}  {reasons[stock.symbol]}" for stock in deletions)
    if (turnover := outcome.turnover) is None:
        added = sum(member.weight or 0 for member in additions)
        yield f"One-way turnover: at least {added:.2%} (the additions; current_weight gives the rest)"
    else:
        yield f"One-way turnover: {turnover:.2%}"
