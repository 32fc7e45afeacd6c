"""Keeps an index's level through a day's changes, and works out the divisor that does so."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, as_decimal, rounded, trusted
from streamcalc.core.model.definitions import Family, Index
from streamcalc.core.model.records import POINTS_PLACES, Adjustment, Points

Fx = Callable[[str], Decimal]  # gives the closing rate from a currency to the index's


class DivisorAdjustment(ABC):
    """A subclass holds the members, and can give their `value` before it calls `__init__`."""

    def __init__(self, family: Family, index: Index, basket: Basket, fx: Fx, day: date) -> None:
        self.family, self.index, self.day, self.fx, self._opened = family, index, day, fx, basket
        self.divisor, self.cash = basket.divisor, dict(basket.cash)
        self.adjustments: list[Adjustment] = []
        self.paid: list[tuple[str, Decimal]] = []  # dividends taken, by symbol, in the index's currency
        self.borne: list[Points] = []  # what has moved the level that is kept
        self._steps: list[tuple[str, Decimal]] = []  # each change, and by how much it moved the divisor
        self.kept_level = basket.kept_level or self.value() / self.divisor
        if self.cash and not basket.kept_level:
            self._steps.append(("dividend points reinvested", -self._cash_value() / self.kept_level))
            self.cash = {}

    @abstractmethod
    def value(self) -> Decimal:
        """Of the members and the cash, at the previous close."""

    @abstractmethod
    def _is_empty(self) -> bool: ...

    def check(self) -> Decimal:
        """The value, once it is known that every member has a rate and that something is left."""
        value = self.value()
        if value <= 0 or self.kept_level <= 0 or self._is_empty():
            raise CannotCalculate(f"{self.index.id} would be left with nothing of value")
        return value

    @property
    def running_divisor(self) -> Decimal:
        """After the changes so far."""
        return self._divisor(self.value())

    def _divisor(self, value: Decimal) -> Decimal:
        if self.family.method == "shares":
            return ONE
        if not (divisor := rounded(value / self.kept_level, self.family.rounding.divisor)):
            raise CannotCalculate(f"the divisor of {self.index.id} rounds to 0")
        return divisor

    def _last_divisor(self) -> Decimal:
        """Once the changes are all made. A new one is noted for adjustments.csv."""
        divisor = self._divisor(self.check())
        if trusted(divisor) == trusted(self.divisor):
            return self.divisor
        why, steps = "; ".join([why for why, _ in self._steps]), tuple(self._steps)
        self.adjustments.append(
            Adjustment(self.day, self.index.id, "", "divisor", self.divisor, divisor, why, steps)
        )
        return divisor

    def points(self, divisor: Decimal) -> list[Points]:
        """A dividend lowers the price that the day's move is measured from, so `price` gives it back."""
        found = [replace(each, points=rounded(each.points, POINTS_PLACES)) for each in self.borne]
        for symbol, cash in self.paid:
            points = rounded(cash / divisor, POINTS_PLACES)
            found += Points(symbol, "dividend", points), Points(symbol, "price", -points)
        return found

    def _add_cash(self, currency: str, cash: Decimal) -> None:
        self.cash[currency] = self.cash.get(currency, ZERO) + cash

    def _cash_value(self) -> Decimal:
        return sum((amount * self.fx(currency) for currency, amount in self.cash.items()), ZERO)


def with_used_jumps_marked(old: Basket, adjusted: DivisorAdjustment, new: Basket) -> Basket:
    """Marks in `new` the jumps at which the day's changes were valued, if that is material.

    Should such a jump prove wrong, the changes are wrong too, and a later price cannot mend the level.
    Only editions that keep no record of built-in errors do this.
    """
    if adjusted.family.checks.switches.records_built_in_errors:
        return new
    after, material = _jumps(new), adjusted.family.checks.material
    if not after or not material or not (both := after.keys() & (before := _jumps(old)).keys()):
        return new
    was, now = (
        _if_undone(b, {s: jumps[s] for s in both}, adjusted) for b, jumps in ((old, before), (new, after))
    )
    if abs(now / was - 1) < material:
        return new
    marked = {n: _marked(new.carried[n]) for n, symbol in enumerate(new.symbols) if symbol in both}
    return replace(new, carried=new.carried.with_own(marked))


def _jumps(basket: Basket) -> dict[str, Decimal]:
    """By symbol: the ratio of each that a price which came back would end."""
    return {
        carried.security.symbol: as_decimal(jump.ratio)
        for carried in basket.carried
        if (jump := carried.watch.jump) and not (jump.confirmed or jump.used_in_adjustment)
    }


def _if_undone(basket: Basket, ratios: Mapping[str, Decimal], adjusted: DivisorAdjustment) -> Decimal:
    """The factor on the basket's value."""
    value = undone = ZERO
    for carried, close, shares in zip(basket.carried, basket.closes, basket.index_shares(), strict=True):
        worth = close * shares * adjusted.fx(carried.security.currency)
        value, undone = value + worth, undone + worth / ratios.get(carried.security.symbol, 1)
    return undone / value


def _marked(carried: CarriedPrice) -> CarriedPrice:
    assert carried.watch.jump
    return replace(
        carried, watch=replace(carried.watch, jump=replace(carried.watch.jump, used_in_adjustment=True))
    )
