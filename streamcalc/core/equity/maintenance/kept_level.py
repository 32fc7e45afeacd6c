"""The level that an index keeps through a day's changes, and the divisor that comes of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import date
from decimal import Decimal

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, rounded, trusted
from streamcalc.core.model.definitions import Family, Index
from streamcalc.core.model.records import Adjustment


class KeptLevel(ABC):
    """A subclass holds the members, and can give their `value` before it calls `__init__`."""

    def __init__(
        self, family: Family, index: Index, basket: Basket, fx: Callable[[str], Decimal], day: date
    ) -> None:
        """`fx` gives the closing rate from a currency to the index's."""
        self.family, self.index, self.day, self.fx, self._opened = family, index, day, fx, basket
        self.divisor, self.cash = basket.divisor, dict(basket.cash)
        self.adjustments: list[Adjustment] = []
        self._steps: list[tuple[str, Decimal]] = []  # each change, and by how much it moved the divisor
        self.kept_level = basket.kept_level or self.value() / self.divisor
        if self.cash and not basket.kept_level:
            self._steps.append(("dividend points reinvested", -self._cash_value() / self.kept_level))
            self.cash = {}

    @abstractmethod
    def value(self) -> Decimal:
        """Of the members and the cash, at the previous close."""

    @abstractmethod
    def closed(self) -> Basket: ...

    def check(self) -> Decimal:
        """The value, once it is known that every member has a rate and that something is left."""
        value = self.value()
        if value <= 0 or self.kept_level <= 0 or self._is_empty():
            raise CannotCalculate(f"{self.index.id} would be left with nothing of value")
        return value

    def _is_empty(self) -> bool:
        return False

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

    def _add_cash(self, currency: str, cash: Decimal) -> None:
        self.cash[currency] = self.cash.get(currency, ZERO) + cash

    def _cash_value(self) -> Decimal:
        return sum((amount * self.fx(currency) for currency, amount in self.cash.items()), ZERO)

    def _part_with_cash(self, worth: Decimal) -> Decimal:
        """Of the divisor: what a member of that worth, and the cash, stand for."""
        return (worth + self._cash_value() if self.cash else worth) / self.kept_level
