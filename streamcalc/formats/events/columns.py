"""Decoded ticks of one kind, to arrays."""

import struct
from collections.abc import Callable, Sequence
from datetime import date
from functools import reduce
from operator import attrgetter, iadd
from typing import Any

import numpy as np

from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.instants import DAY
from streamcalc.core.limits import SMALLEST
from streamcalc.core.model import ticks as kinds
from streamcalc.core.model.field_rules import is_pair
from streamcalc.core.model.symbols import REFUSED, Symbols
from streamcalc.core.model.ticks import Ticks
from streamcalc.formats.events import wire
from streamcalc.formats.events.single_event import EARLIEST_ZONE
from streamcalc.formats.events.timestamps import read_times

EPOCH_DAY, _FIRST_DAY, _LAST_DAY = (
    date(*day).toordinal() for day in ((1970, 1, 1), (1980, 1, 1), (2199, 12, 31))
)

# Twice as quick as attrgetter, which matters for these alone.
_COMMON: dict[str, Callable[[Sequence[Any]], list[Any]]] = {
    "ts": lambda rows: [row.ts for row in rows],
    "symbol": lambda rows: [row.symbol for row in rows],
    "price": lambda rows: [row.price for row in rows],
    "bid": lambda rows: [row.bid for row in rows],
    "ask": lambda rows: [row.ask for row in rows],
}


class Rows:
    """Single events."""

    def __init__(self, items: Sequence[Any]) -> None:
        self._items = items

    def __getitem__(self, name: str) -> list[Any]:
        return _COMMON[name](self._items) if name in _COMMON else list(map(attrgetter(name), self._items))

    def are_plain_trades(self) -> bool:
        return not [row for row in self._items if row.size == 0.0 or row.block is not None]


class Frames(Rows):
    def __getitem__(self, name: str) -> list[Any]:
        return reduce(iadd, (getattr(frame, name) or [None] * len(frame.ts) for frame in self._items), [])

    def are_plain_trades(self) -> bool:
        return all(frame.block is None and all(frame.size or ()) for frame in self._items)


def _floats(values: Sequence[float]) -> Floats:
    return np.frombuffer(struct.Struct(f"{len(values)}d").pack(*values))


def can_be_closed(ordinals: Floats, ts: Ints) -> Mask:
    """Whether each date is in range, and had begun somewhere by its close's time."""
    begun = np.minimum((ts + EARLIEST_ZONE) // DAY + EPOCH_DAY, _LAST_DAY)
    possible: Mask = (ordinals <= begun) & (ordinals >= _FIRST_DAY)
    return possible


def quote_kinds(bid: Floats, ask: Floats) -> Any:
    """A crossed or one-sided book is no error, but it has no midpoint."""
    return np.where((bid >= SMALLEST) & (bid <= ask), np.uint8(kinds.QUOTE), np.uint8(kinds.OTHER))


def to_ticks(
    kind: type, fields: Rows, positions: Ints, symbols: Symbols, *, trade_ids: bool, ts: Ints | None = None
) -> tuple[Ticks, Mask]:
    """The ticks, and which of them need a closer look."""
    count = len(positions)
    ts = read_times(fields["ts"]) if ts is None else ts
    doubted, high, ids = ts == 0, None, None
    if kind is wire.Heartbeat:
        slot = np.zeros(count, np.int64)
    else:
        slot = symbols.slots(names := fields["pair" if kind is wire.Fx else "symbol"])
        doubted |= slot == REFUSED

    if kind is wire.Trade:
        low, code = _floats(fields["price"]), np.full(count, kinds.TRADE, np.uint8)
        if not fields.are_plain_trades():
            code[np.array(fields["size"], float) == 0] = kinds.ZERO_SIZE
            blocks = fields["block"]
            code[np.array([block is True for block in blocks])] = kinds.BLOCK
            if not set(map(type, blocks)) <= {bool, type(None)}:
                doubted |= np.array([not isinstance(block, bool | None) for block in blocks])
    elif kind is wire.Quote:
        low, high = _floats(fields["bid"]), _floats(fields["ask"])
        code = quote_kinds(low, high)
    elif kind is wire.Fx:
        low, code = _floats(fields["rate"]), np.full(count, kinds.FX, np.uint8)
        if not all(map(is_pair, set(names))):
            doubted |= np.array([not is_pair(name) for name in names])
    elif kind is wire.Close:
        low, high = _floats(fields["price"]), _floats(list(map(date.toordinal, fields["date"])))
        code = np.full(count, kinds.CLOSE, np.uint8)
        doubted |= ~can_be_closed(high, ts)
    else:
        early = fields["early"] if kind is wire.Heartbeat else ()
        low = np.array([each is True for each in early], float) if any(early) else np.zeros(count)
        code = np.full(count, kinds.CANCEL if kind is wire.Cancel else kinds.HEARTBEAT, np.uint8)
        if kind is wire.Heartbeat and any(feeds := fields["feed"]):
            doubted |= np.array(list(map(wire.is_feed_report, feeds)))

    if trade_ids and kind in (wire.Trade, wire.Cancel) and (given := fields["id"]).count(None) < count:
        ids = np.fromiter(given, object, count)
    return Ticks(ts, code, slot, low, low if high is None else high, positions, ids), doubted
