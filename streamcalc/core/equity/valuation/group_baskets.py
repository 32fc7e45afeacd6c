"""The baskets of a group's families, and the matrix in which they are valued."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from functools import partial
from itertools import chain, repeat

import numpy as np
from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.family_state import ClosingMarket, EquityFamily, Leaving
from streamcalc.core.equity.baskets.price_sheet import PriceSheet
from streamcalc.core.equity.valuation.holdings_matrix import HoldingsMatrix
from streamcalc.core.equity.valuation.price_vector import PriceVector
from streamcalc.core.instants import local_date
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.last_prices import LastPrices, Overridden
from streamcalc.core.market.price_lookup import MemberLookup
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.members import Security
from streamcalc.core.model.records import ClosedBasket, ClosedBaskets, Series


class GroupBaskets:
    """While there is a matrix, it has newer prices than the families' baskets. `settle` hands them back."""

    def __init__(
        self,
        series: tuple[Series, ...],
        rows: Mapping[str, slice],
        prices: LastPrices,
        barred: BarredTicks,
        rules: Family,
    ) -> None:
        self.rows, self._prices = rows, prices
        self.tick_kind, self._barred, self._rules = rules.tick_kind, barred, rules
        self._lookup: MemberLookup | None = None
        self._securities: list[Security] | None = None
        self._by_symbol: dict[str, Security] | None = None
        self.families: dict[str, EquityFamily] = {}
        self.version = 0  # counts the times that maintenance has changed them
        self._matrix: HoldingsMatrix | None = None
        nothing = PriceSheet([], np.zeros(0), np.zeros(0, np.int64), {}, rules.rounding.price)
        # The one that the baskets' prices came from, and that the next is made from.
        self._settled = HoldingsMatrix(series, PriceVector(nothing, self.lookup_of([]), rules))

    def add(self, family: EquityFamily) -> None:
        self.families[family.name] = family

    def matrix_with(self, new: Mapping[str, list[Basket]]) -> HoldingsMatrix:
        """A matrix of the families' baskets, with the `new` ones in place of those that they replace."""
        baskets = (new.get(name) or family.baskets for name, family in self.families.items())
        return self._settled.holding(list(chain.from_iterable(baskets)), self._prices_of)

    @property
    def matrix(self) -> HoldingsMatrix:
        if self._matrix is None:
            self._matrix = self.matrix_with({})
        return self._matrix

    def _prices_of(self, sheet: PriceSheet, before: PriceVector) -> PriceVector:
        is_same = sheet.securities == before.securities
        return PriceVector(sheet, before.lookup if is_same else self.lookup_of(sheet.securities), self._rules)

    def changed(self, matrix: HoldingsMatrix | None = None, *, same_members: bool) -> None:
        """The families have new baskets. `matrix` is theirs, if it was laid out beforehand."""
        self._matrix = matrix
        self.version += 1
        if not same_members:
            self._securities = self._by_symbol = self._lookup = None

    def learn_members(self, matrix: HoldingsMatrix) -> None:
        """Takes the list of members from a matrix of the present baskets, which is quick."""
        self._securities = self._securities or list(dict.fromkeys(matrix.prices.securities))

    @property
    def securities(self) -> list[Security]:
        """Every member, once. It is the same list until the members change."""
        if self._securities is None:
            members = chain.from_iterable(family.securities for family in self.families.values())
            distinct = dict.fromkeys(self._matrix.prices.securities if self._matrix else members)
            self._securities = list(distinct)
        return self._securities

    @property
    def by_symbol(self) -> Mapping[str, Security]:
        if self._by_symbol is None:
            self._by_symbol = {security.symbol: security for security in self.securities}
        return self._by_symbol

    @property
    def lookup(self) -> MemberLookup:
        """Looks up the prices of `securities`. It works between days, when there is no matrix."""
        if self._lookup is None:
            prices = (self._matrix or self._settled).prices
            is_same = prices.securities == self.securities
            self._lookup = prices.lookup if is_same else self.lookup_of(self.securities)
        return self._lookup

    def lookup_of(self, securities: list[Security]) -> MemberLookup:
        if self._lookup and securities == self._securities:
            return self._lookup
        return MemberLookup(self._prices, securities, self._barred, self.tick_kind)

    def settle(self) -> PriceSheet:
        if self._matrix and self._matrix.prices.has_been_refreshed:
            self._take_back(repeat(False))
        return self._settled.prices.sheet()

    def _take_back(self, closing: Iterable[bool]) -> None:
        self._settled, baskets = self.matrix, self.matrix.settle(closing)
        for name, family in self.families.items():
            family.baskets = baskets[self.rows[name]]

    def close(self, closing: ClosingMarket, held: set[str]) -> Callable[[], Iterator[ClosedBaskets]]:
        """The last cut's prices become the previous close's. A held family keeps the close that it struck.

        The answer gives what the others held, at any later time.
        """
        families = [family for name, family in self.families.items() if name not in held]
        before = [(family.baskets, family.closing) for family in families]
        self._take_back(series.family not in held for series in self.matrix.series)
        for family in families:
            family.close(closing)
            if family.state.leaving or family.state.spun_off:
                _count_trading_day(family, self._prices.overrides)
        self._securities, self._matrix = self.securities, None
        return partial(_as_closed, families, before, [family.baskets for family in families], closing.fx)


def _as_closed(
    families: list[EquityFamily],
    before: list[tuple[list[Basket], ClosingMarket]],
    after: list[list[Basket]],
    fx: Callable[[str, str], Decimal],
) -> Iterator[ClosedBaskets]:
    for family, (old, previous), new in zip(families, before, after, strict=True):
        baskets = [
            ClosedBasket(b.packed_closes(), was.packed_closes(), *b.counts, b.divisor, b.cash)
            for was, b in zip(old, new, strict=True)
        ]
        yield ClosedBaskets(family.name, family.rules, new[0].securities, baskets, fx, previous.fx)


def _count_trading_day(family: EquityFamily, overrides: Mapping[str, Overridden]) -> None:
    """For each spun-off child. An operator's price is no trading."""
    leaving, spun_off, basket = family.state.leaving, family.state.spun_off, family.baskets[0]
    for place, symbol in enumerate(basket.symbols):
        if not (symbol in leaving or symbol in spun_off) or not (carried := basket.carried[place]).asof:
            continue
        if symbol in overrides and overrides[symbol].ts == carried.asof:
            continue
        traded = local_date(carried.asof, carried.security.timezone)
        if child := leaving.get(symbol):
            leaving[symbol] = Leaving(child.days_left - (traded != child.last_traded), traded)
        if (record := spun_off.get(symbol)) and not record.first_traded:
            spun_off[symbol] = replace(record, first_traded=traded)
