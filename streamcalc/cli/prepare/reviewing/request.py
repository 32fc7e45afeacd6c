"""The files that a review is given, and those that it writes."""

import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from pathlib import Path

from streamcalc.cli.common.printing import plain
from streamcalc.core.errors import InputError
from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.definitions.catalog import find_definition
from streamcalc.formats.event_files.data_folder import event_files, read_whole
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.writing import staged
from streamcalc.formats.review_files import read_securities
from streamcalc.formats.tables.whole_table import read_table
from streamcalc.importers.bhavcopy_file import is_bhavcopy, read_bhavcopy
from streamcalc.review.candidates import Candidate
from streamcalc.review.outcome import Outcome
from streamcalc.review.repricing import Price
from streamcalc.review.rulebook import Review, Rulebook

PROVISIONAL = "provisional.txt"


def warn(warning: str) -> None:
    print(plain(f"streamcalc: warning: {warning}"), file=sys.stderr)


@dataclass(frozen=True)
class Standing:
    """What a running index adds to the summary."""

    members: Collection[str]
    weights: Mapping[str, Decimal]
    provisional: str | None  # why the files are


@dataclass(frozen=True)
class Request:
    family: str
    universe: Path
    day: date
    out: Path
    reading: Reading
    prices: Path | None
    actions: Path | None

    def has_definition(self) -> bool:
        try:
            return bool(find_definition(self.family))
        except InputError:
            return False

    def names_members(self) -> bool:
        """Whether the files are enough for a review."""
        return self.has_definition() and any(
            read_table(self.universe, ["symbol"], self.reading).text("member")
        )

    def read_actions(self) -> list[TimedEvent]:
        if not self.actions:
            return []
        return read_whole(event_files([self.actions]), Symbols(), self.reading, keep_unusable=True).events

    def read_prices(
        self, universe: list[Candidate], day: date, *, has_rates: bool = False
    ) -> tuple[list[Price] | None, list[str]]:
        """With warnings. A bhavcopy has no rate, so the universe's for rupees serves, or the run's."""
        if not (path := self.prices):
            return None, []
        if not is_bhavcopy(path, self.reading):
            return read_securities(Price, path, self.reading), []
        _, days, warnings, _ = read_bhavcopy(path, self.reading)
        if not (rate := next((s.usd_rate for s in universe if s.currency == "INR" and s.usd_rate), None)):
            raise InputError(
                f"{path}: is a bhavcopy, but the universe has no security in INR with a usd_rate"
            )
        if day not in days:
            warnings.append(f"{path}: is the bhavcopy of {max(days)}, but the weighting day is {day}")
        abroad = {stock.symbol for stock in universe if stock.currency != "INR"}
        closes = ((s, price) for s, price in (days.get(day) or days[max(days)]).items() if s not in abroad)
        return [Price(symbol=s, price=p, usd_rate=None if has_rates else rate) for s, p in closes], warnings

    def publish(
        self, book: Rulebook, held: Review, warnings: Iterable[str], standing: Standing | None = None
    ) -> None:
        provisional = standing.provisional if standing else None
        with staged(self.out, [PROVISIONAL]) as folder:
            for name, content in book.files(held):
                (folder / name).write_bytes(content)
            if provisional:
                (folder / PROVISIONAL).write_text(f"{provisional}\n", encoding="utf-8")
        for warning in warnings:
            warn(warning)
        days = f"selected on {held.selection}, weighted on {held.weighting}"
        lines = [f"{book.name}: {days}, effective after the close of {held.effective}"]
        lines += _summary(held.outcome, standing)
        lines.append(f"Wrote proforma.csv, decisions.csv and rebalance.jsonl in {self.out}")
        print(*map(plain, lines + ([provisional] if provisional else [])), sep="\n", flush=True)


def _summary(outcome: Outcome, standing: Standing | None) -> Iterator[str]:
    additions, reasons = outcome.additions, outcome.decisions.reasons
    deletions = {stock.symbol: reasons[stock.symbol] for stock in outcome.deletions}
    if standing:
        known = {stock.symbol for stock in outcome.universe} | {member.symbol for member in outcome.members}
        unlisted = set(standing.members) - known
        deletions |= dict.fromkeys(sorted(unlisted), "not in the universe")
    width = max(map(len, (*reasons, *deletions)))
    yield f"Members: {len(outcome.members)} of {len(outcome.universe)}; reserves: {len(outcome.reserves)}"
    yield f"Additions: {len(additions)}"
    yield from (
        f"  {m.symbol:{width}}  {m.weight:6.2%}  {reasons[outcome.selected_as(m)]}" for m in additions
    )
    yield f"Deletions: {len(deletions)}"
    yield from (f"  {symbol:{width}}  {why}" for symbol, why in deletions.items())
    if (turnover := outcome.turnover_from(standing.weights) if standing else outcome.turnover) is None:
        added = sum(member.weight or 0 for member in additions)
        yield f"One-way turnover: at least {added:.2%} (the additions; current_weight gives the rest)"
    else:
        yield f"One-way turnover: {turnover:.2%}"
