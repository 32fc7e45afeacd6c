"""An index's members at a close, from its family's records of that day."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from itertools import repeat

from msgspec import Struct

from streamcalc.core.exact import ONE, ZERO, exactly, rounded
from streamcalc.core.model.members import unpack
from streamcalc.history.ledger import standing
from streamcalc.publish.messages import ClosedBasket, ClosedDerived, Closing, LedgerRecord

_WEIGHT_PLACES = 10


class MemberRow(Struct, frozen=True):
    """`weight` is a part of the members' value. A parent has only its level, and the exposure to it."""

    date: date
    index: str
    symbol: str
    exchange: str | None
    currency: str | None
    price: Decimal
    fx: Decimal | None
    shares: Decimal | None
    free_float: Decimal | None
    cap_factor: Decimal | None
    weight: Decimal
    divisor: Decimal | None


class Held(Struct, frozen=True, gc=False):
    """A member through one day."""

    symbol: str
    exchange: str
    currency: str
    price: Decimal
    previous: Decimal
    shares: Decimal
    free_float: Decimal
    cap_factor: Decimal
    fx: Decimal
    previous_fx: Decimal

    @property
    def index_shares(self) -> Decimal:
        return self.shares * self.free_float * self.cap_factor


def entries_of(index: str, parts: Iterable[Closing]) -> list[tuple[Closing, ClosedBasket | ClosedDerived]]:
    """A large family's members may be spread over several parts."""
    return [(part, each) for part in parts for each in part.indices if each.index == index]


def rates_of(part: Closing, place: int | None) -> dict[str, Decimal]:
    """Into an index's currency."""
    return dict(zip(part.quoted, repeat(ONE) if place is None else unpack(part.rates[place]), strict=False))


def held_in(part: Closing, basket: ClosedBasket) -> Iterator[Held]:
    markets = map(part.markets.__getitem__, part.market or [0] * len(part.symbols))
    exchanges, currencies = zip(*markets, strict=True)
    places = basket.prices, basket.previous, basket.shares, basket.free_floats, basket.cap_factors
    columns = (repeat(ONE) if place is None else unpack(part.columns[place]) for place in places)
    rates = (map(rates_of(part, place).__getitem__, currencies) for place in (basket.fx, basket.previous_fx))
    return map(Held, part.symbols, exchanges, currencies, *columns, *rates)


@exactly
def members(index: str, records: Iterable[LedgerRecord]) -> list[MemberRow]:
    """At the latest close among `records`. Empty if they have no close of the index."""
    if not (entries := entries_of(index, (r for r in standing(records) if isinstance(r, Closing)))):
        return []
    day, last = entries[-1][0].date, entries[-1][1]
    if isinstance(last, ClosedDerived):
        return [
            MemberRow(day, index, name, None, None, level, None, None, None, None, weight, None)
            for name, (level, worth) in last.parents.items()
            for weight in [_part(level * worth, last.level)]
        ]
    held = [
        each
        for part, basket in entries
        if part.date == day and isinstance(basket, ClosedBasket)
        for each in held_in(part, basket)
    ]
    values = [each.price * each.index_shares * each.fx for each in held]
    total = sum(values, ZERO)
    return [
        MemberRow(
            *(day, index, h.symbol, h.exchange, h.currency, h.price, h.fx),
            *(h.shares, h.free_float, h.cap_factor, _part(value, total), last.divisor),
        )
        for h, value in zip(held, values, strict=True)
    ]


def _part(value: Decimal, whole: Decimal) -> Decimal:
    return rounded(value / whole, _WEIGHT_PLACES) if whole else ZERO
