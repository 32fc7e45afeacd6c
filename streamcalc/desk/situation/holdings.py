"""What each index holds and what is coming to it. Records stay as bytes until someone asks."""

import datetime as dt
import logging
import sys
from collections.abc import Collection
from decimal import Decimal

import msgspec
from msgspec import Struct

from streamcalc.publish.messages import Coming, Members
from streamcalc.publish.status.records import Prices

MOST_SYMBOLS = 20  # that one search finds

log = logging.getLogger(__name__)


class _Symbol(Struct, gc=False):
    symbol: str


class _Listing(Struct, gc=False):
    index: str
    members: list[_Symbol] = []


_decode_listing = msgspec.json.Decoder(_Listing).decode
_decode_members = msgspec.json.Decoder(Members).decode
_decode_coming = msgspec.json.Decoder(Coming, float_hook=Decimal).decode


class Valued(Struct, frozen=True, gc=False):
    """A member at the latest prices, in floats. `points` is its part in the move since the close.

    `fx_points` is the part of that which its currency made.
    """

    symbol: str
    exchange: str
    currency: str
    weight: float
    price: float
    priced_at: dt.datetime | None
    age: int | None  # seconds, at the cut
    change: float
    points: float
    fx_points: float
    points_per_unit: float
    shares: Decimal
    free_float: Decimal
    cap_factor: Decimal


class Valuation(Struct, frozen=True):
    index: str
    decimals: int
    level: float
    divisor: Decimal
    priced_on: dt.date
    ts: dt.datetime | None  # of the cut; None if the prices are those of the close of `priced_on`
    members: list[Valued]
    cash_points: float  # what its cash has gained in other currencies
    previous_close: Decimal | None = None  # the index's, on `priced_on`
    published: Decimal | None = None  # the level of the same cut, if that is at hand


class Holdings:
    def __init__(self) -> None:
        self.unusable: dict[str, Coming] = {}
        self.version = 0
        self._members: dict[str, bytes] = {}
        self._coming: dict[str, bytes] = {}
        self._symbols: dict[str, tuple[str, ...]] = {}
        self._known: set[str] = set()

    def hear_members(self, payload: bytes) -> None:
        try:
            listing = _decode_listing(payload)
        except ValueError as error:
            log.debug("skipped a record: %s", error)
            return
        symbols = tuple([sys.intern(member.symbol) for member in listing.members])
        self.version += self._symbols.get(listing.index) != symbols
        self._members[listing.index], self._symbols[listing.index] = payload, symbols
        self._known.update(symbols)

    def hear_coming(self, payload: bytes) -> None:
        try:
            index = _decode_listing(payload).index
            self.unusable.pop(index, None)
            if b'"action":"unusable"' in payload:
                self.unusable[index] = _decode_coming(payload)
        except ValueError as error:
            log.debug("skipped a record: %s", error)
            return
        self._coming[index] = payload

    def members(self, index: str) -> Members | None:
        return _decode_members(self._members[index]) if index in self._members else None

    def coming(self, index: str) -> Coming | None:
        return _decode_coming(self._coming[index]) if index in self._coming else None

    def holders(self, word: str, among: Collection[str] | None = None) -> dict[str, list[str]]:
        """By symbol, in any case: the one that is `word`, or else some that begin with it."""
        word = word.casefold()
        held, known = self._symbols, self._known
        if among is not None:
            held = {index: symbols for index, symbols in held.items() if index in among}
            known = set().union(*held.values())
        begun = sorted(symbol for symbol in known if word and symbol.casefold().startswith(word))
        found: dict[str, list[str]] = {
            symbol: [] for symbol in [s for s in begun if s.casefold() == word] or begun[:MOST_SYMBOLS]
        }
        wanted = set(found)
        for index, symbols in held.items() if wanted else ():
            for symbol in wanted.intersection(symbols):
                found[symbol].append(index)
        return {symbol: indices for symbol, indices in found.items() if indices}


def valued(basket: Members, cut: Prices | None) -> Valuation:
    """A member that has no later price stands at the basket's own, which allows for its actions."""
    known = cut if cut and cut.date >= basket.priced_on else None
    later = known if known and (known.date > basket.priced_on and known.date >= basket.date) else None
    divisor = float(basket.divisor)

    def fx(currency: str) -> float:
        return (later.rates if later else {}).get(currency + basket.currency) or float(
            basket.fx.get(currency, 0)
        )

    def fx_gain(currency: str) -> float:
        return fx(currency) - float(basket.fx.get(currency, fx(currency)))

    rows = []
    for member in basket.members:
        price, asof = known.prices.get(member.symbol, (None, 0)) if known else (None, 0)
        units = float(member.shares * member.free_float * member.cap_factor) / divisor
        price = price if later and price is not None else float(member.price)
        fx_points = float(member.price) * units * fx_gain(member.currency)
        rows.append((member, price, asof, units * fx(member.currency), fx_points))
    worth = sum(price * per_unit for _, price, _, per_unit, _ in rows)
    members = [
        Valued(
            m.symbol,
            m.exchange,
            m.currency,
            price * per_unit / (worth or 1),
            price,
            dt.datetime.fromtimestamp(asof, dt.UTC) if asof else None,
            int(known.ts.timestamp()) - asof if known and asof else None,
            price / float(m.price) - 1 if m.price else 0,
            (price - float(m.price)) * per_unit + fx_points,
            fx_points,
            per_unit,
            m.shares,
            m.free_float,
            m.cap_factor,
        )
        for m, price, asof, per_unit, fx_points in rows
    ]
    level = worth + sum(float(amount) * fx(currency) for currency, amount in basket.cash.items()) / divisor
    cash = sum(float(amount) * fx_gain(currency) for currency, amount in basket.cash.items()) / divisor
    ts = later.ts if later else None
    return Valuation(
        basket.index, basket.decimals, level, basket.divisor, basket.priced_on, ts, members, cash
    )
