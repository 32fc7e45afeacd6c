"""A basket in which some members change, and the others are not looked at."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.equity.maintenance.divisor_adjustment import DivisorAdjustment
from streamcalc.core.exact import ZERO
from streamcalc.core.model.definitions import Family, Index
from streamcalc.core.model.records import Adjustment


class Change(Struct, frozen=True):
    """What one action does to one holding. Its worth is in the member's currency."""

    why: str
    carried: CarriedPrice
    close: Decimal
    worth_before: Decimal
    worth_after: Decimal
    cash: Decimal | None  # taken as points
    paid: Decimal | None  # taken as a dividend, in any way
    numbers: list[tuple[str, str]]  # each of the basket's packed columns that changes, with its new entry
    adjustments: list[Adjustment]  # of no index


class ClosingValues:
    """What each index's members were worth at the previous close. It can be found before any action comes."""

    def __init__(self) -> None:
        self._known: dict[str, tuple[list[Basket], list[Decimal]]] = {}

    def of(self, family: EquityFamily) -> list[Decimal]:
        baskets, values = self._known.get(family.name, (None, []))
        if baskets is not family.baskets:
            rate = family.closing.rates.rate
            values = [
                sum((amount * rate(c, index.currency).value for c, amount in basket.worth().items()), ZERO)
                for index, basket in zip(family.rules.index, family.baskets, strict=True)
            ]
            self._known[family.name] = family.baskets, values
        return values


class PatchedBasket(DivisorAdjustment):
    def __init__(
        self,
        family: Family,
        index: Index,
        basket: Basket,
        fx: Callable[[str], Decimal],
        day: date,
        members_value: Decimal,
    ) -> None:
        self._members_value = members_value
        self._carried, self._closes = list(basket.carried), list(basket.closes)
        self._columns: dict[str, list[str]] = {}  # those that have changed
        super().__init__(family, index, basket, fx, day)

    def value(self) -> Decimal:
        return self._members_value + self._cash_value() if self.cash else self._members_value

    def patch(self, place: int, change: Change) -> None:
        self._carried[place], self._closes[place] = change.carried, change.close
        for column, number in change.numbers:
            if column not in self._columns:
                self._columns[column] = getattr(self._opened, column).split()
            self._columns[column][place] = number
        for each in change.adjustments:
            self.adjustments.append(replace(each, index=self.index.id))
        currency = change.carried.security.currency
        rate = self.fx(currency)
        before, after = change.worth_before * rate, change.worth_after * rate
        part = self._part_with_cash(before)
        if change.cash is not None:
            self._add_cash(currency, change.cash)
        if change.paid:
            self.paid.append((change.carried.security.symbol, change.paid * rate))
        self._steps.append((change.why, self._part_with_cash(after) - part))
        self._members_value += after - before

    def closed(self) -> Basket:
        columns: dict[str, Any] = {name: " ".join(numbers) for name, numbers in self._columns.items()}
        return replace(
            self._opened,
            carried=tuple(self._carried),
            closes=tuple(self._closes),
            divisor=self._last_divisor(),
            cash=self.cash,
            kept_level=self.kept_level,
            **columns,
        )
