"""The baskets of a group's families, and the matrix in which they are valued."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from datetime import date
from decimal import Decimal
from functools import cache, partial
from itertools import chain

from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket, ClosingPrices
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.family_state import ClosingMarket, EquityFamily, Leaving
from streamcalc.core.equity.valuation.holdings_matrix import HoldingsMatrix
from streamcalc.core.equity.valuation.price_vector import PriceVector
from streamcalc.core.exact import exactly
from streamcalc.core.instants import local_date
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.fx_rates import Rates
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
        self._series, self.rows, self._prices = series, rows, prices
        self.tick_kind, self._barred, self._rules = rules.tick_kind, barred, rules
        self._lookup: MemberLookup | None = None
        self._securities: list[Security] | None = None
        self._by_symbol: dict[str, Security] | None = None
        self.families: dict[str, EquityFamily] = {}
        self.version = 0  # counts the times that maintenance has changed them
        self._matrix: HoldingsMatrix | None = None
        self._of_last_close: HoldingsMatrix | None = None  # serves the next day, if nothing changes

    def add(self, family: EquityFamily) -> None:
        self.families[family.name] = family

    def matrix_with(self, new: Mapping[str, list[Basket]]) -> HoldingsMatrix:
        """A matrix of the families' baskets, with the `new` ones in place of those that they replace."""
        matrix, self._of_last_close = self._of_last_close, None
        if matrix and not new:
            return matrix
        baskets = (new.get(name) or family.baskets for name, family in self.families.items())
        return HoldingsMatrix(list(chain.from_iterable(baskets)), self._series, self._prices_of)

    @property
    def matrix(self) -> HoldingsMatrix:
        if self._matrix is None:
            self._matrix = self.matrix_with({})
        return self._matrix

    def _prices_of(self, carried: list[CarriedPrice]) -> PriceVector:
        return PriceVector(carried, self.lookup_of([each.security for each in carried]), self._rules)

    def changed(self, matrix: HoldingsMatrix | None = None, *, same_members: bool) -> None:
        """The families have new baskets. `matrix` is theirs, if it was laid out beforehand."""
        self._matrix, self._of_last_close = matrix, None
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
            members = (c.security for family in self.families.values() for c in family.contents[0].carried)
            self._securities = list(
                dict.fromkeys(self._matrix.prices.securities if self._matrix else members)
            )
        return self._securities

    @property
    def by_symbol(self) -> Mapping[str, Security]:
        if self._by_symbol is None:
            self._by_symbol = {security.symbol: security for security in self.securities}
        return self._by_symbol

    @property
    def lookup(self) -> MemberLookup:
        """Looks up the prices of `securities`. It works between days, when there is no matrix."""
        self._lookup = self._lookup or self.lookup_of(self.securities)
        return self._lookup

    def lookup_of(self, securities: list[Security]) -> MemberLookup:
        if self._lookup and securities == self._securities:
            return self._lookup
        return MemberLookup(self._prices, securities, self._barred, self.tick_kind)

    def settle(self) -> None:
        if self._matrix and self._matrix.prices.has_been_refreshed:
            carried = self._matrix.all_carried()
            for name, family in self.families.items():
                _carry(family, carried[self.rows[name]])

    def close(self, closing: ClosingMarket, held: set[str]) -> Callable[[], Iterator[ClosedBaskets]]:
        """The last cut's prices become the previous close's. A held family keeps the close that it struck.

        The answer gives what the others held, at any later time.
        """
        matrix, closed = self.matrix, []
        self._of_last_close, prices = matrix.for_next_day(), _ClosedMatrix(matrix)
        for name, family in self.families.items():
            if name in held:
                _carry(family, [carried for carried, _ in prices.of(self.rows[name])])
            else:
                closed.append(copy(family))
                family.close(closing, partial(prices.of, self.rows[name]))
                _count_trading_day(family, self._prices.overrides)
        self._securities, self._matrix = self.securities, None
        return partial(_as_closed, closed, prices, self.rows, closing.rates)


class _ClosedMatrix:
    """Makes every index's exact prices together, when the first family wants its own."""

    def __init__(self, matrix: HoldingsMatrix) -> None:
        self._matrix = matrix
        self._prices: list[ClosingPrices] = []

    def of(self, rows: slice) -> list[ClosingPrices]:
        self._prices = self._prices or self._matrix.closing_prices()
        return self._prices[rows]


def _as_closed(
    families: list[EquityFamily], prices: _ClosedMatrix, rows: Mapping[str, slice], rates: Rates
) -> Iterator[ClosedBaskets]:
    """`families` are as they stood just before the close."""
    fx, earlier = _converter(rates), dict[date, Callable[[str, str], Decimal]]()
    for family in families:
        if (before := family.closing).date not in earlier:
            earlier[before.date] = _converter(before.rates)
        baskets = [
            ClosedBasket(closes, b.closes, b.shares, b.free_floats, b.cap_factors, b.divisor, b.cash)
            for b, (_, closes) in zip(family.baskets, prices.of(rows[family.name]), strict=True)
        ]
        securities = [carried.security for carried in family.baskets[0].carried]
        yield ClosedBaskets(family.name, family.rules, securities, baskets, fx, earlier[before.date])


def _converter(rates: Rates) -> Callable[[str, str], Decimal]:
    return cache(exactly(lambda source, target: rates.rate(source, target).value))


def _carry(family: EquityFamily, prices: Iterable[tuple[CarriedPrice, ...]]) -> None:
    family.baskets = [replace(b, carried=carried) for b, carried in zip(family.baskets, prices, strict=True)]


def _count_trading_day(family: EquityFamily, overrides: Mapping[str, Overridden]) -> None:
    """For each spun-off child. An operator's price is no trading."""
    leaving, spun_off = family.state.leaving, family.state.spun_off
    for carried in family.baskets[0].carried if leaving or spun_off else ():
        symbol = carried.security.symbol
        if not carried.asof or (symbol in overrides and overrides[symbol].ts == carried.asof):
            continue
        if child := leaving.get(symbol):
            traded = local_date(carried.asof, carried.security.timezone)
            leaving[symbol] = Leaving(child.days_left - (traded != child.last_traded), traded)
        if (record := spun_off.get(symbol)) and not record.first_traded:
            spun_off[symbol] = replace(
                record, first_traded=local_date(carried.asof, carried.security.timezone)
            )
