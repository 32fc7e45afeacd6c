"""An equity family's baskets at the close of its start date."""

from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from functools import cache, partial
from itertools import repeat
from operator import mul, truediv
from typing import TypeVar

import numpy as np

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Column, Rows
from streamcalc.core.equity.baskets.family_state import ClosingMarket
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, rounded
from streamcalc.core.instants import day_end
from streamcalc.core.model.definitions import Family, Index, Rounding
from streamcalc.core.model.members import BaseMembers, BaseRow, Packed, Security, ones, pack, unpack
from streamcalc.core.numbering import Numbering

_V = TypeVar("_V")


class _ByRow(dict[BaseRow, _V]):
    """Makes each value when it is first looked up."""

    def __init__(self, make: Callable[[BaseRow], _V]) -> None:
        self._make = make

    def __missing__(self, row: BaseRow) -> _V:
        self[row] = made = self._make(row)
        return made


class BaseDate:
    """Starts the families of one group, from their members `files`. What they share is worked out once."""

    def __init__(
        self, rules: Family, started_at: int, closing: ClosingMarket, files: Mapping[str, BaseMembers]
    ) -> None:
        self._files, self._rate = files, closing.fx
        self._priced = priced = Numbering[tuple[Security, str]]()
        self._place_of = _ByRow(lambda row: priced[row.security, row.price])
        self._places = {name: self._places_of(members) for name, members in files.items()}
        carried = [_carried(rules, started_at, *each) for each in priced]
        self._carried = np.fromiter(carried, object, len(carried))
        self._closes = np.fromiter((each.price for each in carried), object, len(carried))
        self._has_a_zero = not self._closes.all()
        self._worth = cache(lambda places, currency: _ByRow(partial(self._worth_of, places, currency)))

    def _places_of(self, members: BaseMembers) -> Rows:
        """Of its members, among the group's prices."""
        if members.rows:
            return np.fromiter(map(self._place_of.__getitem__, members.rows), np.int32, len(members.rows))
        priced = zip(members.securities, members.prices.split(), strict=True)
        return np.fromiter(map(self._priced.__getitem__, priced), np.int32)

    def baskets(self, name: str, family: Family) -> list[Basket]:
        members, places, has_divisor = self._files[name], family.rounding, family.method == "divisor"
        carried = Column[CarriedPrice](self._carried, self._places[name])
        closes = Column[Decimal](self._closes, carried.rows)
        if self._has_a_zero and not all(closes):
            raise CannotCalculate(f"the price of {members.securities[closes.index(ZERO)].symbol} rounds to 0")
        counts = (
            _rounded(members.shares, places.shares if has_divisor else None),
            _rounded(members.free_floats, places.free_float),
            _rounded(members.cap_factors, places.cap_factor),
        )
        basket, baskets = partial(Basket, members.securities, carried, closes), []
        for index in family.index:
            if has_divisor and members.rows:
                worth = map(self._worth(places, index.currency).__getitem__, members.rows)
                baskets.append(basket(*counts, _divisor(family, index, worth)))
                continue
            rates = map(self._rate, [each.currency for each in members.securities], repeat(index.currency))
            prices, held = list(map(mul, closes, rates)), basket(*counts, ONE).index_shares()
            if members.by_weight:
                held = tuple(map(truediv, unpack(members.shares), prices))
            divisor = _divisor(family, index, map(mul, held, prices))
            if has_divisor:
                baskets.append(basket(*counts, divisor))
            elif any(shares := [rounded(each / divisor, places.shares) for each in held]):
                baskets.append(basket(pack(shares), ones(len(held)), ones(len(held)), ONE))
            else:
                raise CannotCalculate(f"the shares of {index.id} all round to 0")
        return baskets

    def _worth_of(self, places: Rounding, currency: str, row: BaseRow) -> Decimal:
        held = (
            rounded(Decimal(row.shares), places.shares)
            * rounded(Decimal(row.free_float), places.free_float)
            * rounded(Decimal(row.cap_factor), places.cap_factor)
        )
        price: Decimal = self._closes[self._place_of[row]] * self._rate(row.security.currency, currency)
        return held * price


def _carried(rules: Family, started_at: int, security: Security, price: str) -> CarriedPrice:
    # A family may close after midnight at the exchange. The price is still that of the start date.
    asof = min(started_at, day_end(rules.start.date, security.timezone))
    return CarriedPrice(security, rounded(Decimal(price), rules.rounding.price), asof, floor=started_at)


def _rounded(packed: Packed, places: int | None) -> Packed:
    return packed if places is None else pack(rounded(number, places) for number in unpack(packed))


def _divisor(family: Family, index: Index, worth: Iterable[Decimal]) -> Decimal:
    places = family.rounding.divisor if family.method == "divisor" else None
    if not (divisor := rounded(sum(worth, ZERO) / index.level, places)):
        raise CannotCalculate(f"the members of {index.id} have no value, or its divisor rounds to 0")
    return divisor
