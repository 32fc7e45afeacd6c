"""A group's distinct carried prices at one moment, in columns that its baskets point into. It is stored."""

from collections.abc import Collection
from decimal import Decimal
from functools import cached_property
from itertools import repeat

import numpy as np
from msgspec import Struct

from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Rows, Shared
from streamcalc.core.exact import Floats, Ints, Objects, as_decimal, as_decimals, rounded
from streamcalc.core.model.field_rules import Lasting
from streamcalc.core.model.members import Security


class PriceSheet(Struct, frozen=True, eq=False, dict=True):
    """Most rows are just a tick, which `price` and `asof` give in full. `special` has the others.

    It is a shared column of carried prices, and makes an object only for what is read.
    """

    securities: Lasting[list[Security]]
    price: Floats
    asof: Ints
    special: dict[int, CarriedPrice]
    places: int | None  # to which prices are rounded

    def extended(self, more: Collection[CarriedPrice]) -> "PriceSheet":
        return PriceSheet(
            self.securities + [each.security for each in more],
            np.concatenate([self.price, np.array([each.price for each in more], float)]),
            np.concatenate([self.asof, np.array([each.asof for each in more], np.int64)]),
            self.special | dict(enumerate(more, len(self.price))),
            self.places,
        )

    def only(self, rows: Ints) -> "PriceSheet":
        """Those rows, in that order."""
        is_special = np.zeros(len(self.price), bool)
        is_special[list(self.special)] = True
        special = {n: self.special[rows.item(n)] for n in is_special[rows].nonzero()[0].tolist()}
        securities = list(map(self.securities.__getitem__, rows.tolist()))
        return PriceSheet(securities, self.price[rows], self.asof[rows], special, self.places)

    def __len__(self) -> int:
        return len(self.price)

    def take(self, rows: Rows) -> Objects:
        return self._all_carried.take(rows)

    def item(self, n: int) -> CarriedPrice:
        if not (carried := self._made.get(n)):
            tick, asof = self.price.item(n), self.asof.item(n)
            price = rounded(as_decimal(tick), self.places)
            carried = self._made[n] = CarriedPrice(self.securities[n], price, asof, 0, tick, tick)
        return carried

    @cached_property
    def _made(self) -> dict[int, CarriedPrice]:
        return self.special.copy()

    @cached_property
    def all_exact(self) -> Objects:
        prices = as_decimals(self.price.tolist())
        if self.places is not None:
            prices = map(rounded, prices, repeat(self.places))
        found = np.fromiter(prices, object, len(self.price))
        found[list(self.special)] = [each.price for each in self.special.values()]
        return found

    @cached_property
    def all_written(self) -> Objects:
        return np.fromiter(map(str, self.all_exact.tolist()), object, len(self.price))

    @cached_property
    def _all_carried(self) -> Objects:
        ticks, asof = self.price.tolist(), self.asof.tolist()
        carried = map(CarriedPrice, self.securities, self.all_exact.tolist(), asof, repeat(0), ticks, ticks)
        found = np.fromiter(carried, object, len(ticks))
        found[list(self.special)] = np.fromiter(self.special.values(), object, len(self.special))
        return found


class ClosesOn(Struct, frozen=True, eq=False):
    """A sheet's prices alone, as a shared column."""

    sheet: PriceSheet

    def __len__(self) -> int:
        return len(self.sheet)

    def item(self, row: int) -> Decimal:
        return self.sheet.item(row).price

    def take(self, rows: Rows) -> Objects:
        return self.sheet.all_exact.take(rows)


def securities_on(carried: Shared) -> list[Security]:
    if isinstance(carried, PriceSheet):
        return carried.securities
    return [carried.item(n).security for n in range(len(carried))]
