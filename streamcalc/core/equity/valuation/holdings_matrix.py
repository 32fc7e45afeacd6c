"""Every member of every index of a group, in flat arrays. A cut is a gather, a multiply and a reduceat.

Sums are made anew at each cut, in float64. The few that land within the float error of a rounding boundary
are made again in Decimal, so every digit is exact, and the same on every processor.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from decimal import Decimal
from functools import cached_property
from itertools import compress, zip_longest
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Column, Rows
from streamcalc.core.equity.baskets.price_sheet import ClosesOn, PriceSheet
from streamcalc.core.equity.valuation.price_rows import PriceRows
from streamcalc.core.equity.valuation.price_vector import PriceVector
from streamcalc.core.exact import EPSILON, ZERO, Floats, Ints, Mask, round_floats, to_units
from streamcalc.core.market.fx_rates import Route
from streamcalc.core.model.members import Security
from streamcalc.core.model.records import COVERAGE_PLACES, MAX_UNITS, Series
from streamcalc.core.numbering import Numbering

_N = TypeVar("_N", bound=np.generic)
_CASH = np.dtype([("index", np.int64), ("route", np.int64), ("amount", float)])
_ROUNDINGS = 16  # more than those in one member's value and the division, beside the sum's own


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.maximum(whole, 1e-300)


class HoldingsMatrix:
    """A holding is one member of one index. Each points to a cell: one carried price in one index currency.

    Many holdings share a cell, so a price is converted once, and not once for each index.
    """

    def __init__(self, series: Sequence[Series], prices: PriceVector) -> None:
        """It holds nothing yet: see `holding`."""
        self.series, self.prices, self._baskets = series, prices, list[Basket]()
        self._targets, self._target_of_index = np.unique([s.currency for s in series], return_inverse=True)
        self.sizes = self._starts = self._ends = np.zeros(len(series), np.int64)
        self._price_of_holding: Rows = np.zeros(0, np.int32)
        self._shares, self._scale, self._has_repeats = np.zeros(0), np.zeros(len(series)), False
        self._forget_cuts()

    def holding(
        self, baskets: list[Basket], prices_of: Callable[[PriceSheet, PriceVector], PriceVector]
    ) -> "HoldingsMatrix":
        """A matrix of `baskets`, which goes on from this one's prices and shares what has not changed."""
        twin, sheet = copy(self), self.prices.sheet()
        changed = [n for n, (new, old) in enumerate(zip_longest(baskets, self._baskets)) if new is not old]
        twin._baskets = baskets
        if changed or self._has_repeats:
            sheet = twin._take_in(changed, self._baskets, sheet)
        twin.prices = prices_of(sheet, self.prices)
        twin._forget_cuts()
        return twin

    def _take_in(self, changed: list[int], before: list[Basket], sheet: PriceSheet) -> PriceSheet:
        numbering, rows, shares, done = PriceRows(sheet), [], [], 0
        new, sizes = [self._baskets[n] for n in changed], self.sizes.copy()
        spans = self._starts[changed].tolist(), self._ends[changed].tolist()
        for n, basket, start, end in zip(changed, new, *spans, strict=True):
            if done < start:
                rows.append(self._price_of_holding[done:start])
                shares.append(self._shares[done:start])
            is_same = before and before[n].counts == basket.counts
            rows.append(numbering.of(basket.carried))
            shares.append(self._shares[start:end] if is_same else basket.float_shares())
            done = end
        self._shares = np.concatenate([*shares, self._shares[done:]])
        sheet, price_of_holding = numbering.distinct(np.concatenate([*rows, self._price_of_holding[done:]]))
        sizes[changed] = [len(basket.securities) for basket in new]
        self._scale = self._scale.copy()
        self._scale[changed] = [10 ** self.series[n].decimals / self._baskets[n].divisor for n in changed]
        if not (
            sheet.securities == self.prices.securities
            and np.array_equal(sizes, self.sizes)
            and np.array_equal(price_of_holding, self._price_of_holding)
        ):
            self._lay_out(sheet.securities, sizes, price_of_holding)
        self._lay_out_cash()
        return sheet

    def _lay_out(self, securities: list[Security], sizes: Ints, price_of_holding: Rows) -> None:
        self.sizes, self._price_of_holding, self._ends = sizes, price_of_holding, np.cumsum(sizes)
        self._starts, self._has_repeats = self._ends - sizes, len(set(securities)) < len(securities)
        keys = price_of_holding + np.repeat(self._target_of_index * len(securities), sizes)
        used = np.bincount(keys) > 0
        self.cell_of_holding = (np.cumsum(used) - 1)[keys]
        target_of_cell, self.price_of_cell = np.divmod(np.flatnonzero(used), len(securities))

        self._routes = Numbering[Route]()
        currencies = np.array([security.currency for security in securities], object)
        ends = zip(currencies[self.price_of_cell], self._targets.astype(object)[target_of_cell], strict=True)
        self.route_of_cell = np.fromiter(map(self._routes.__getitem__, ends), np.int64)
        for cached in "market_of_holding", "market_sizes":
            vars(self).pop(cached, None)

    def _lay_out_cash(self) -> None:
        routes = Numbering[Route](self._routes)
        cash = [
            (n, routes[currency, self.series[n].currency], amount)
            for n, basket in enumerate(self._baskets)
            for currency, amount in basket.cash.items()
        ]
        self._cash, self.routes = np.array(cash, _CASH), list(routes)
        self._error = (self.sizes + _ROUNDINGS) * np.float64(EPSILON)
        self._error[self._cash["index"][self._cash["amount"] < 0]] = 1  # the bound is for positive terms

    def _forget_cuts(self) -> None:
        self.rates: dict[Route, Decimal] = {}
        self._latest: dict[str, tuple[Ints, Ints]] = {}
        self.fx = self._cell_values = self._values = np.zeros(0)

    def set_rates(self, rates: list[Decimal]) -> None:
        """Takes a rate for each of `routes`. `rates` and `fx` are made anew, so a view may keep them."""
        self.rates, self.fx = dict(zip(self.routes, rates, strict=True)), np.array(rates, float)

    def levels(self) -> Ints:
        """In units of their last decimal; MAX_UNITS where a level is too large."""
        self._cell_values = self.prices.price[self.price_of_cell] * self.fx[self.route_of_cell]
        total = self._values = self._sum(self._cell_values)
        if len(self._cash):
            cash = self._cash["amount"] * self.fx[self._cash["route"]]
            total = total + np.bincount(self._cash["index"], cash, len(total))
        nearest, uncertain = round_floats(np.minimum(total * self._scale, MAX_UNITS), self._error)
        units = nearest.astype(np.int64)
        for n in uncertain.nonzero()[0].tolist():
            units[n] = self._exact_level(n)
        return units

    def coverage(self, counted: Mask, but: Mask | None = None) -> Ints:
        """The share of each of the last `levels` that is in the `counted` prices, `but` some holdings."""
        if not (count := np.count_nonzero(counted)) or (count == len(counted) and but is None):
            return np.full(len(self._values), 10**COVERAGE_PLACES if count else 0)
        by_cell = counted[self.price_of_cell]
        share = self.weight_of(by_cell, None if but is None else ~but)
        nearest, uncertain = round_floats(share * 10**COVERAGE_PLACES, 2 * self._error)
        coverage = nearest.astype(np.int64)
        for n in uncertain.nonzero()[0].tolist():
            worth, counts = self._exact_worth(n), by_cell[self.cells(n)]
            if but is not None:
                counts &= ~but[self._starts[n] : self._ends[n]]
            coverage[n] = to_units(sum(compress(worth, counts), ZERO) / (sum(worth) or 1), COVERAGE_PLACES)
        return coverage

    def weight_of(self, by_cell: Floats | Mask, among: Mask | None = None) -> Floats:
        """For each index: the sum of its members' weights at the last `levels`, each times a factor."""
        return _share(self._sum(self._cell_values * by_cell, among), self._values)

    def weight_at(self, fx: Floats, chosen: Mask) -> Floats:
        """Each index's weight in the `chosen` prices, at a rate for each route. It needs no cut."""
        values = self.prices.price[self.price_of_cell] * fx[self.route_of_cell]
        return _share(self._sum(values * chosen[self.price_of_cell]), self._sum(values))

    def by_holding(self, by_price: NDArray[_N]) -> NDArray[_N]:
        return by_price.take(self.price_of_cell).take(self.cell_of_holding)

    @cached_property
    def market_of_holding(self) -> Ints:
        """A market is one index's members on one exchange: its number is index * exchanges + exchange."""
        lookup = self.prices.lookup
        first = np.arange(len(self.sizes), dtype=np.int32) * len(lookup.mics)
        return np.repeat(first, self.sizes) + self.by_holding(lookup.exchange_of.astype(np.int32))  # type: ignore[return-value]

    def latest_by_market(self, by_price: Ints) -> Ints:
        """The greatest of some times, as indices by exchanges; -1 where an index has no member there."""
        latest = np.full(len(self.sizes) * len(self.prices.lookup.mics), -1)
        np.maximum.at(latest, self.market_of_holding, self.by_holding(by_price))
        return latest.reshape(len(self.sizes), -1)

    def none_after(self, name: str, times: Ints, wanted: Ints) -> Mask:
        """The markets in which no member's time is after `wanted`, which is by exchange or by market.

        Times seldom go back, so the last answer of that `name` serves for as long as it shows no such market.
        """
        if name in self._latest:
            seen, latest = self._latest[name]
            found: Mask = (latest >= 0) & (latest <= wanted)
            if (times >= seen).all() and (not found.any() or (times == seen).all()):
                return found
        _, latest = self._latest[name] = times, self.latest_by_market(times)
        return (latest >= 0) & (latest <= wanted)

    def count_by_market(self, chosen: Mask) -> Ints:
        """How many of the `chosen` holdings there are, as indices by exchanges."""
        markets = len(self.sizes) * len(self.prices.lookup.mics)
        return np.bincount(self.market_of_holding[chosen], minlength=markets).reshape(len(self.sizes), -1)

    @cached_property
    def market_sizes(self) -> Ints:
        return self.count_by_market(np.ones(len(self.cell_of_holding), bool))

    def of_markets(self, chosen: Mask) -> Mask:
        """The holdings in the `chosen` markets."""
        return chosen.ravel()[self.market_of_holding]

    def _sum(self, by_cell: Floats, among: Mask | None = None) -> Floats:
        holdings = by_cell.take(self.cell_of_holding)
        holdings *= self._shares
        if among is not None:
            holdings *= among
        return np.add.reduceat(holdings, self._starts)

    def _exact_worth(self, n: int) -> list[Decimal]:
        currency = self.series[n].currency
        return [
            carried.price * shares * self.rates[carried.security.currency, currency]
            for carried, shares in zip(self.carried_by(n), self._baskets[n].index_shares(), strict=True)
        ]

    def _exact_level(self, n: int) -> int:
        basket, series = self._baskets[n], self.series[n]
        cash = sum(amount * self.rates[currency, series.currency] for currency, amount in basket.cash.items())
        units = to_units((sum(self._exact_worth(n), ZERO) + cash) / basket.divisor, series.decimals)
        return max(0, min(units, MAX_UNITS))

    def first_of(self, chosen: Mask) -> tuple[Ints, Ints]:
        """The indices that hold any of the `chosen` cells, and the first such cell of each."""
        holdings = chosen[self.cell_of_holding].nonzero()[0]
        first = holdings.searchsorted(self._starts)
        indices = (first < holdings.searchsorted(self._ends)).nonzero()[0]
        return indices, self.cell_of_holding[holdings[first[indices]]]

    def each_of(self, chosen: Mask) -> Iterator[tuple[int, Ints]]:
        """Each index that has any of the `chosen` holdings, with the places of their prices."""
        holdings = np.flatnonzero(chosen)
        places = self.price_of_cell[self.cell_of_holding[holdings]]
        first, end = np.searchsorted(holdings, self._starts), np.searchsorted(holdings, self._ends)
        return ((n, places[first[n] : end[n]]) for n in np.flatnonzero(first < end).tolist())

    def cells(self, n: int) -> Ints:
        return self.cell_of_holding[self._starts[n] : self._ends[n]]

    def members(self, n: int, fx: Floats) -> tuple[Ints, Floats]:
        """Where one index's members are in `prices`, and the points that a unit of each is worth at `fx`."""
        cells, scale = self.cells(n), self._scale[n] / 10 ** self.series[n].decimals
        shares = self._shares[self._starts[n] : self._ends[n]]
        return self.price_of_cell[cells], shares * fx[self.route_of_cell[cells]] * scale

    def carried_by(self, n: int) -> Column[CarriedPrice]:
        """One index's prices at the last cut."""
        return Column.of(list(map(self.prices.carried, self.price_of_cell[self.cells(n)].tolist())))

    def settle(self, closing: Iterable[bool]) -> list[Basket]:
        """Its baskets at the last cut's prices. For those that are `closing`, these become the closes."""
        sheet, baskets = self.prices.sheet(), []
        closes, spans = ClosesOn(sheet), (self._starts.tolist(), self._ends.tolist())
        for b, is_closing, start, end in zip(self._baskets, closing, *spans, strict=False):
            rows = self._price_of_holding[start:end]
            closed, kept = (Column(closes, rows), None) if is_closing else (b.closes, b.kept_level)
            prices: Column[CarriedPrice] = Column(sheet, rows)
            baskets.append(Basket(b.securities, prices, closed, *b.counts, b.divisor, b.cash, kept))
        self._baskets = baskets
        return baskets
