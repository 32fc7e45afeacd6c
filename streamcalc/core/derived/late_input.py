"""The outside closes, rates and fixings that recent closes used, so that a later version is noticed."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import as_decimal
from streamcalc.core.groups.late_input import Late, dated_prices
from streamcalc.core.groups.publication import Publication
from streamcalc.core.market.interest_rates import InterestRates
from streamcalc.core.model.currencies import may_convert_with
from streamcalc.core.model.events import Fixing

_CLOSES_KEPT = 25


class Used(Struct, frozen=True, omit_defaults=True):
    """By one close of one family. Its fields are a stored format."""

    day: date
    prices: dict[str, float] = {}
    rates: list[tuple[str, date, Decimal]] = []  # each by its name, and the latest date that it could have
    currencies: list[str] = []  # of its hedges
    fixings: dict[str, dict[str, Decimal]] = {}  # by name and pair


class UsedInput:
    def __init__(self, publication: Publication, rates: InterestRates) -> None:
        self._publication, self._rates = publication, rates
        self.by_family: dict[str, tuple[Used, ...]] = {}

    def add(self, family: str, used: Used) -> None:
        if used.prices or used.rates or used.fixings:
            self.by_family[family] = (*self.by_family.get(family, ()), used)[-_CLOSES_KEPT:]

    def _closes(self) -> Iterator[tuple[str, Used]]:
        return ((family, used) for family, own in self.by_family.items() for used in own)

    def take_close(self, symbol: str, day: date, price: float) -> None:
        for family, used in self._closes():
            if used.day == day and symbol in used.prices:
                late = Late(f"close {symbol} {day}", day, dated_prices("official close", [symbol], day))
                self._note(family, late, is_late=price != used.prices[symbol])

    def take_fixing(self, fixing: Fixing) -> None:
        name, pair, day = fixing.name, fixing.pair, fixing.date
        for family, used in self._closes():
            if used.day == day and name in used.fixings and may_convert_with(pair, set(used.currencies)):
                late = Late(f"fixing {name} {pair} {day}", day, dated_prices(f"{name} fixing", [pair], day))
                self._note(family, late, is_late=fixing.rate != used.fixings[name].get(pair))

    def take_rate(self, name: str, dated: date) -> None:
        """`dated` is that of a rate that has just been stored."""
        first: dict[str, date | None] = {}
        for family, used in self._closes():
            for each, day, value in used.rates:
                if each == name and (rate := self._rates.latest(name, day)) and rate.date == dated:
                    first[family] = first.get(family) or (used.day if rate.value != value else None)
        for family, changed in first.items():
            late = Late(f"rate {name} {dated}", changed or dated, f"the {name} rate of {dated}")
            self._note(family, late, is_late=bool(changed))

    def _note(self, family: str, late: Late, *, is_late: bool) -> None:
        if is_late:
            self._publication.late.add(family, late)
        else:
            self._publication.late.remove(family, late.key)

    def late_closes(self, family: str, day: date, official: dict[str, float]) -> dict[str, Decimal]:
        """Those of the `official` closes of `day` that differ from what the family's close used."""
        used = next((each.prices for each in self.by_family.get(family, ()) if each.day == day), {})
        return {s: as_decimal(official[s]) for s, price in used.items() if official.get(s, price) != price}
