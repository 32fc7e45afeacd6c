"""Every member of every index of a group, in flat arrays. A cut is a gather, a multiply and a reduceat.

Sums are made anew at each cut, in float64. The few that land within the float error of a rounding boundary
are made again in Decimal, so every digit is exact, and the same on every processor.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from streamcalc.core.equity.baskets import Basket
from streamcalc.core.equity.carried_price import CarriedPrice
from streamcalc.core.equity.price_vector import PriceVector
from streamcalc.core.exact import EPSILON, ZERO, Floats, Ints, Mask, round_floats, to_units
from streamcalc.core.market.fx_rates import Route
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.records import COVERAGE_PLACES, MAX_UNITS, Series

_T = TypeVar("_T")
_ROUNDINGS = 16  # more than those in one member's value and the division, beside the sum's own


class Numbering(dict[_T, int]):
    """Numbers its keys as it first meets them."""

    def __missing__(self, key: _T) -> int:
        self[key] = number = len(self)
        return number


class HoldingsMatrix:
    """A holding is one member of one index. Each points to a cell: one carried price in one index currency.

    Many holdings share a cell, so a price is converted once, and not once for each index.
    """

    def __init__(
        self, baskets: Sequence[Basket], series: Sequence[Series], table: LastPrices, rules: Family
    ) -> None:
        self._baskets, self.series = list(baskets), series
        self.sizes = sizes = np.array([len(basket.carried) for basket in baskets])
        self._ends = np.cumsum(sizes)
        self._starts = self._ends - sizes
        numbering = Numbering[CarriedPrice]()
        carried = chain.from_iterable(basket.carried for basket in baskets)
        keys = np.fromiter(map(numbering.__getitem__, carried), np.int64, int(self._ends[-1]))
        self.prices = PriceVector(list(numbering), table, rules)
        self._shares = np.concatenate([basket.float_shares() for basket in baskets])
        self._scale = np.array(
            [10**s.decimals / b.divisor for s, b in zip(series, baskets, strict=True)], float
        )
        self._error = (sizes + _ROUNDINGS) * EPSILON

        targets, target_of_index = np.unique([s.currency for s in series], return_inverse=True)
        keys += np.repeat(target_of_index * len(numbering), sizes)
        used = np.bincount(keys) > 0
        self.cell_of_holding = (np.cumsum(used) - 1)[keys]
        target_of_cell, self.price_of_cell = np.divmod(np.flatnonzero(used), len(numbering))

        routes = Numbering[Route]()
        currencies = np.array([each.security.currency for each in numbering])
        ends = zip(currencies[self.price_of_cell].tolist(), targets[target_of_cell].tolist(), strict=True)
        self.route_of_cell = np.array([routes[route] for route in ends])
        cash = [
            (n, routes[currency, series[n].currency], amount)
            for n, basket in enumerate(baskets)
            for currency, amount in basket.cash.items()
        ]
        self._cash = np.array(cash, [("index", np.int64), ("route", np.int64), ("amount", float)])
        self._error[self._cash["index"][self._cash["amount"] < 0]] = 1  # the bound is for positive terms
        self.routes = list(routes)
        self.rates: dict[Route, Decimal] = {}
        self._rates: list[Decimal] | None = None
        self._fx = self._cell_values = self._values = np.zeros(0)

    def set_rates(self, rates: list[Decimal]) -> bool:
        """One for each of `routes`. Returns whether any has changed."""
        if rates == self._rates:
            return False
        self._rates, self.rates = rates, dict(zip(self.routes, rates, strict=True))
        self._fx = np.array(rates, float)
        return True

    def levels(self) -> Ints:
        """In units of their last decimal; MAX_UNITS where a level is too large."""
        self._cell_values = self.prices.price[self.price_of_cell] * self._fx[self.route_of_cell]
        total = self._values = self._sum(self._cell_values)
        if len(self._cash):
            cash = self._cash["amount"] * self._fx[self._cash["route"]]
            total = total + np.bincount(self._cash["index"], cash, len(total))
        nearest, uncertain = round_floats(np.minimum(total * self._scale, MAX_UNITS), self._error)
        units = nearest.astype(np.int64)
        for n in uncertain.nonzero()[0].tolist():
            units[n] = self._exact_level(n)
        return units

    def coverage(self, counted: Mask) -> Ints:
        """The share of each of the last `levels` that is in the `counted` prices, in units."""
        if counted.all():
            return np.full(len(self._values), 10**COVERAGE_PLACES)
        by_cell = counted[self.price_of_cell]
        nearest, uncertain = round_floats(self.weight_of(by_cell) * 10**COVERAGE_PLACES, 2 * self._error)
        coverage = nearest.astype(np.int64)
        for n in uncertain.nonzero()[0].tolist():
            worth = self._exact_worth(n)
            part = sum((w for w, counts in zip(worth, by_cell[self.cells(n)], strict=True) if counts), ZERO)
            coverage[n] = to_units(part / (sum(worth) or 1), COVERAGE_PLACES)
        return coverage

    def weight_of(self, by_cell: Floats | Mask) -> Floats:
        """For each index: the sum of its members' weights at the last `levels`, each times a factor."""
        weight: Floats = self._sum(self._cell_values * by_cell) / np.maximum(self._values, 1e-300)
        return weight

    def _sum(self, by_cell: Floats) -> Floats:
        holdings = by_cell.take(self.cell_of_holding)
        holdings *= self._shares
        return np.add.reduceat(holdings, self._starts)

    def _exact_worth(self, n: int) -> list[Decimal]:
        basket, currency = self.basket(n), self.series[n].currency
        return [
            carried.price * shares * self.rates[carried.security.currency, currency]
            for carried, shares in zip(basket.carried, basket.index_shares(), strict=True)
        ]

    def _exact_level(self, n: int) -> int:
        basket, series = self._baskets[n], self.series[n]
        cash = sum(amount * self.rates[currency, series.currency] for currency, amount in basket.cash.items())
        units = to_units((sum(self._exact_worth(n), ZERO) + cash) / basket.divisor, series.decimals)
        return max(0, min(units, MAX_UNITS))

    def first_of(self, chosen: Mask) -> tuple[Ints, Ints]:
        """The indices that hold any of the `chosen` cells, and the first such cell of each."""
        holdings = np.flatnonzero(chosen[self.cell_of_holding])
        first = np.searchsorted(holdings, self._starts)
        indices = np.flatnonzero(first < np.searchsorted(holdings, self._ends))
        return indices, self.cell_of_holding[holdings[first[indices]]]

    def cells(self, n: int) -> Ints:
        return self.cell_of_holding[self._starts[n] : self._ends[n]]

    def members(self, n: int) -> tuple[Ints, Floats]:
        """Where one index's members are in `prices`, and the points that a unit of each price is worth."""
        cells, scale = self.cells(n), self._scale[n] / 10 ** self.series[n].decimals
        shares = self._shares[self._starts[n] : self._ends[n]]
        return self.price_of_cell[cells], shares * self._fx[self.route_of_cell[cells]] * scale

    def basket(self, n: int) -> Basket:
        """One index's basket at the prices of the last cut."""
        places = self.price_of_cell[self.cells(n)].tolist()
        return replace(self._baskets[n], carried=tuple(map(self.prices.carried, places)))

    def baskets(self, *, closing: bool = False) -> Iterator[Basket]:
        """Every basket at the prices of the last cut. With `closing`, those become the previous close's."""
        count = len(self.prices.price)
        carried = np.fromiter(map(self.prices.carried, range(count)), object, count)[self.price_of_cell]
        prices = np.fromiter((each.price for each in carried), object, len(carried))
        for n, basket in enumerate(self._baskets):
            cells = self.cells(n)
            basket = replace(basket, carried=tuple(carried[cells].tolist()))
            yield (
                replace(basket, closes=tuple(prices[cells].tolist()), kept_level=None) if closing else basket
            )
