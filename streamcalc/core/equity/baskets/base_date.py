"""An equity family's baskets at the close of its start date."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial
from operator import mul, truediv
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Column
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, rounded
from streamcalc.core.instants import day_end
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.model.definitions import Family, Index, Rounding
from streamcalc.core.model.members import BaseMembers, BaseRow, Packed, Security, ones, pack, unpack

_K = TypeVar("_K")
_V = TypeVar("_V")
_Columns = tuple[Packed, Packed, Packed]  # shares, free floats and cap factors


class _Once(dict[_K, _V]):
    """Makes each value when it is first looked up."""

    def __init__(self, make: Callable[[_K], _V]) -> None:
        self._make = make

    def __missing__(self, key: _K) -> _V:
        self[key] = made = self._make(key)
        return made


class _Valued(Struct, frozen=True, gc=False):
    carried: CarriedPrice
    worth: Decimal  # in the index's currency


class BaseDate:
    """Starts the families of one group. What they have in common is worked out once."""

    def __init__(self, rules: Family, started_at: int, rates: Rates) -> None:
        self._rate = cache(lambda source, target: rates.rate(source, target).value)
        self._carried = _Once(partial(_carried, rules, started_at))
        value = partial(_valued, self._carried, self._rate)
        self._valued = cache(
            lambda places, currency: _Once[BaseRow, _Valued](partial(value, places, currency))
        )

    def baskets(self, family: Family, members: BaseMembers) -> list[Basket]:
        places, has_divisor = family.rounding, family.method == "divisor"
        columns = (
            _rounded(members.shares, places.shares if has_divisor else None),
            _rounded(members.free_floats, places.free_float),
            _rounded(members.cap_factors, places.cap_factor),
        )
        if has_divisor and members.rows:
            with suppress(CannotCalculate):  # the long way says what is wrong
                return self._by_row(family, members, columns)
        return self._by_column(family, members, columns)

    def _by_row(self, family: Family, members: BaseMembers, columns: _Columns) -> list[Basket]:
        by_index = [
            list(map(self._valued(family.rounding, i.currency).__getitem__, members.rows))
            for i in family.index
        ]
        basket = _basket(members, [each.carried for each in by_index[0]], columns)
        return [
            replace(basket, divisor=_divisor(family, index, [each.worth for each in valued]))
            for index, valued in zip(family.index, by_index, strict=True)
        ]

    def _by_column(self, family: Family, members: BaseMembers, columns: _Columns) -> list[Basket]:
        priced = zip(members.securities, members.prices.split(), strict=True)
        basket = _basket(members, list(map(self._carried.__getitem__, priced)), columns)
        index_shares, whole = basket.index_shares(), ones(len(members.securities))
        currencies = [security.currency for security in members.securities]
        baskets = []
        for index in family.index:
            fx = {currency: self._rate(currency, index.currency) for currency in dict.fromkeys(currencies)}
            prices = list(map(mul, basket.closes, map(fx.__getitem__, currencies)))
            held = tuple(map(truediv, unpack(members.shares), prices)) if members.by_weight else index_shares
            divisor = _divisor(family, index, map(mul, held, prices))
            if family.method == "divisor":
                baskets.append(replace(basket, divisor=divisor))
            else:
                x = pack(rounded(each / divisor, family.rounding.shares) for each in held)
                baskets.append(replace(basket, shares=x, free_floats=whole, cap_factors=whole))
        return baskets


def _basket(members: BaseMembers, carried: list[CarriedPrice], columns: _Columns) -> Basket:
    closes = [each.price for each in carried]
    return Basket(members.securities, Column.of(carried), Column.of(closes), *columns, ONE)


def _carried(rules: Family, started_at: int, priced: tuple[Security, str]) -> CarriedPrice:
    security, written = priced
    if not (price := rounded(Decimal(written), rules.rounding.price)):
        raise CannotCalculate(f"the price of {security.symbol} rounds to 0")
    # A family may close after midnight at the exchange. The price is still that of the start date.
    asof = min(started_at, day_end(rules.start.date, security.timezone))
    return CarriedPrice(security, price, asof, floor=started_at)


def _valued(
    prices: Mapping[tuple[Security, str], CarriedPrice],
    rate: Callable[[str, str], Decimal],
    places: Rounding,
    currency: str,
    row: BaseRow,
) -> _Valued:
    carried = prices[row.security, row.price]
    held = (
        rounded(Decimal(row.shares), places.shares)
        * rounded(Decimal(row.free_float), places.free_float)
        * rounded(Decimal(row.cap_factor), places.cap_factor)
    )
    return _Valued(carried, held * (carried.price * rate(row.security.currency, currency)))


def _rounded(packed: Packed, places: int | None) -> Packed:
    return packed if places is None else pack(rounded(number, places) for number in unpack(packed))


def _divisor(family: Family, index: Index, worth: Iterable[Decimal]) -> Decimal:
    places = family.rounding.divisor if family.method == "divisor" else None
    if not (divisor := rounded(sum(worth, ZERO) / index.level, places)):
        raise CannotCalculate(f"the members of {index.id} have no value, or its divisor rounds to 0")
    return divisor
