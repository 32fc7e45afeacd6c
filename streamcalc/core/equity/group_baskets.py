"""The baskets of a group's families, and the matrix in which they are valued."""

from collections.abc import Iterable, Mapping
from itertools import chain

from msgspec.structs import replace

from streamcalc.core.equity.baskets import Basket
from streamcalc.core.equity.family_state import ClosingMarket, EquityFamily, Leaving
from streamcalc.core.equity.holdings_matrix import HoldingsMatrix
from streamcalc.core.instants import local_date
from streamcalc.core.market.last_prices import LastPrices, Overridden
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.records import Series


class GroupBaskets:
    """While there is a matrix, it has newer prices than the families' baskets. `settle` hands them back."""

    def __init__(
        self, series: tuple[Series, ...], rows: Mapping[str, slice], prices: LastPrices, rules: Family
    ) -> None:
        self._series, self._rows, self._prices, self._rules = series, rows, prices, rules
        self.families: dict[str, EquityFamily] = {}
        self._matrix: HoldingsMatrix | None = None

    def matrix_of(self, baskets: Iterable[list[Basket]]) -> HoldingsMatrix:
        return HoldingsMatrix(list(chain.from_iterable(baskets)), self._series, self._prices, self._rules)

    @property
    def matrix(self) -> HoldingsMatrix:
        if self._matrix is None:
            self._matrix = self.matrix_of(family.baskets for family in self.families.values())
        return self._matrix

    def changed(self, matrix: HoldingsMatrix | None = None) -> None:
        """The families have new baskets. `matrix` is theirs, if it was laid out beforehand."""
        self._matrix = matrix

    def settle(self) -> None:
        if self._matrix and self._matrix.prices.has_been_refreshed:
            baskets = list(self._matrix.baskets())
            for name, family in self.families.items():
                family.baskets = baskets[self._rows[name]]

    def close(self, closing: ClosingMarket, held: set[str]) -> None:
        """The last cut's prices become the previous close's. A held family keeps the close that it struck."""
        baskets = list(self.matrix.baskets(closing=True))
        for name, family in self.families.items():
            closed = baskets[self._rows[name]]
            if name in held:
                family.baskets = [
                    replace(b, carried=c.carried) for b, c in zip(family.baskets, closed, strict=True)
                ]
            else:
                family.baskets, family.closing = closed, closing
                _count_trading_day(family, self._prices.overrides)
        self.changed()


def _count_trading_day(family: EquityFamily, overrides: Mapping[str, Overridden]) -> None:
    """For each spun-off child that is to leave. An operator's price is no trading."""
    leaving = family.state.leaving
    for carried in family.baskets[0].carried if leaving else ():
        symbol = carried.security.symbol
        is_overridden = symbol in overrides and overrides[symbol].ts == carried.asof
        if (child := leaving.get(symbol)) and carried.asof and not is_overridden:
            traded = local_date(carried.asof, carried.security.timezone)
            leaving[symbol] = Leaving(child.days_left - (traded != child.last_traded), traded)
