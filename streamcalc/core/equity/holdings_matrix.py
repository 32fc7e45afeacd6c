"""All the baskets of a session in flat arrays. A cut is a gather, a multiply and a reduceat.

Sums are made anew at each cut, in float64. The few that land within the float error of a rounding boundary
are made again in Decimal, so every digit is exact, and the same on every processor.
"""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import chain
from typing import TypeVar

import numpy as np
from msgspec import Struct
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


class Sums(Struct, frozen=True):
    units: Ints  # levels, in units of their last decimal; MAX_UNITS where a level is too large
    coverage: Ints


class HoldingsMatrix:
    """A row is one member of one index. A cell is one line in one index currency: many rows share it."""

    def __init__(
        self, baskets: Sequence[Basket], series: Sequence[Series], table: LastPrices, rules: Family
    ) -> None:
        self._baskets, self._series = list(baskets), series
        sizes = np.array([len(basket.marks) for basket in baskets])
        self._ends = np.cumsum(sizes)
        self._starts = self._ends - sizes
        numbering = Numbering[CarriedPrice]()
        marks = chain.from_iterable(basket.marks for basket in baskets)
        line_of_row = np.fromiter(map(numbering.__getitem__, marks), np.int64, int(self._ends[-1]))
        self.lines = PriceVector(list(numbering), table, rules)
        self._shares = np.concatenate([basket.float_shares() for basket in baskets])
        self._scale = np.array(
            [10**s.decimals / b.divisor for s, b in zip(series, baskets, strict=True)], float
        )
        self._error = (sizes + _ROUNDINGS) * EPSILON

        targets, target_of_index = np.unique([s.currency for s in series], return_inverse=True)
        line_of_row += np.repeat(target_of_index * len(numbering), sizes)
        used = np.bincount(line_of_row) > 0
        self._cell_of_row = (np.cumsum(used) - 1)[line_of_row]
        target_of_cell, self._line_of_cell = np.divmod(np.flatnonzero(used), len(numbering))

        self._routes = Numbering[Route]()
        currencies = np.array([mark.security.currency for mark in numbering])
        routes = zip(currencies[self._line_of_cell].tolist(), targets[target_of_cell].tolist(), strict=True)
        self._route_of_cell = np.array([self._routes[route] for route in routes])
        cash = [
            (n, self._routes[currency, series[n].currency], amount)
            for n, basket in enumerate(baskets)
            for currency, amount in basket.cash.items()
        ]
        self._cash = np.array(cash, [("index", np.int64), ("route", np.int64), ("amount", float)])
        self._error[self._cash["index"][self._cash["amount"] < 0]] = 1  # the bound is for positive terms
        self.routes = list(self._routes)
        self.rates: dict[Route, Decimal] = {}
        self._fx = np.zeros(0)

    def set_rates(self, rates: Sequence[Decimal]) -> None:
        """One for each of `routes`."""
        self.rates = dict(zip(self._routes, rates, strict=True))
        self._fx = np.array(rates, float)

    def sums(self, fresh: Mask) -> Sums:
        """Levels, and the share of each that is in `fresh` lines."""
        in_currency = self.lines.price[self._line_of_cell] * self._fx[self._route_of_cell]
        value = total = self._sum(in_currency)
        if len(self._cash):
            cash = self._cash["amount"] * self._fx[self._cash["route"]]
            total = value + np.bincount(self._cash["index"], cash, len(value))
        units, uncertain = round_floats(np.minimum(total * self._scale, MAX_UNITS), self._error)

        if fresh.all():
            coverage = np.full(len(value), 10**COVERAGE_PLACES)
        else:
            share = self._sum(in_currency * fresh[self._line_of_cell]) / np.maximum(value, 1e-300)
            nearest, unsure = round_floats(share * 10**COVERAGE_PLACES, 2 * self._error)
            coverage = nearest.astype(np.int64)
            uncertain |= unsure

        sums = Sums(units.astype(np.int64), coverage)
        for n in uncertain.nonzero()[0].tolist():
            sums.units[n], sums.coverage[n] = self._exact_sums(n, fresh)
        return sums

    def _sum(self, by_cell: Floats) -> Floats:
        rows = by_cell.take(self._cell_of_row)
        rows *= self._shares
        return np.add.reduceat(rows, self._starts)

    def _exact_sums(self, n: int, fresh_lines: Mask) -> tuple[int, int]:
        basket, series = self.basket(n), self._series[n]
        value = fresh = ZERO
        are_fresh = fresh_lines[self._line_of_cell[self._cells(n)]]
        for mark, shares, is_fresh in zip(basket.marks, basket.index_shares(), are_fresh, strict=True):
            worth = mark.price * shares * self.rates[mark.security.currency, series.currency]
            value += worth
            fresh += worth if is_fresh else 0
        cash = sum(amount * self.rates[currency, series.currency] for currency, amount in basket.cash.items())
        units = to_units((value + cash) / basket.divisor, series.decimals)
        return max(0, min(units, MAX_UNITS)), to_units(fresh / (value or 1), COVERAGE_PLACES)

    def doubts(self, of_routes: dict[Route, str]) -> dict[int, str]:
        """For each index with an input in doubt: its first such price, and its first such rate."""
        reasons: dict[int, str] = {}
        if self.lines.guard.watching:
            kept_out, guard = self.lines.guard.strikes > 0, self.lines.guard
            self._add(
                reasons, kept_out, self._line_of_cell, lambda line: guard.reason(self.lines.symbol(line))
            )
        if of_routes:
            texts = [of_routes.get(route, "") for route in self._routes]
            self._add(reasons, np.array(texts) != "", self._route_of_cell, texts.__getitem__)
        return reasons

    def _add(self, reasons: dict[int, str], doubted: Mask, of_cell: Ints, text: Callable[[int], str]) -> None:
        rows = np.flatnonzero(doubted[of_cell][self._cell_of_row])
        first = np.searchsorted(rows, self._starts)
        indices = np.flatnonzero(first < np.searchsorted(rows, self._ends))
        causes = of_cell[self._cell_of_row[rows[first[indices]]]]
        for n, cause in zip(indices.tolist(), causes.tolist(), strict=True):
            reasons[n] = f"{reasons[n]}; {text(cause)}" if n in reasons else text(cause)

    def _cells(self, n: int) -> Ints:
        return self._cell_of_row[self._starts[n] : self._ends[n]]

    def members(self, n: int) -> tuple[Ints, Floats]:
        """The lines of one index, and the points that a unit of each line's price is worth."""
        cells, scale = self._cells(n), self._scale[n] / 10 ** self._series[n].decimals
        shares = self._shares[self._starts[n] : self._ends[n]]
        return self._line_of_cell[cells], shares * self._fx[self._route_of_cell[cells]] * scale

    def basket(self, n: int) -> Basket:
        """One index's basket at the prices of the last cut."""
        lines = self._line_of_cell[self._cells(n)].tolist()
        return replace(self._baskets[n], marks=tuple(map(self.lines.mark, lines)))

    def baskets(self, *, closing: bool = False) -> Iterator[Basket]:
        """Every basket at the prices of the last cut. With `closing`, those become the previous close's."""
        count = len(self.lines.price)
        marks = np.fromiter(map(self.lines.mark, range(count)), object, count)[self._line_of_cell]
        prices = np.fromiter((mark.price for mark in marks), object, len(marks))
        for n, basket in enumerate(self._baskets):
            cells = self._cells(n)
            basket = replace(basket, marks=tuple(marks[cells].tolist()))
            yield replace(basket, closes=tuple(prices[cells].tolist()), anchor=None) if closing else basket
