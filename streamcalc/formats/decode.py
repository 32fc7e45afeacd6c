"""JSON records to columns.

Each record is parsed alone, so two broken halves can never pass as one event. Common ticks and frames take a
quick path. Whatever that path doubts is read again by `formats.events`, which has the last word.
"""

import struct
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from itertools import chain, compress
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from streamcalc.core import ticks as kinds
from streamcalc.core.errors import InputError
from streamcalc.core.events import Action, Batch, Reject, Stamped, origin
from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.limits import MAX_FRAME_ROWS, MAX_RECORD_BYTES, MAX_SYMBOLS, SMALLEST
from streamcalc.core.terms import Unusable
from streamcalc.core.ticks import REFUSED, ROW_BITS, Symbols, Ticks, from_columns, joined
from streamcalc.core.times import DAY
from streamcalc.core.values import is_pair
from streamcalc.formats import wire
from streamcalc.formats.events import EARLIEST_ZONE, frame_rows, is_frame, read_event, read_object, summary
from streamcalc.formats.stamps import read_times

Column = Callable[[str], Sequence[Any]]

_REFUSAL = (msgspec.DecodeError, UnicodeError, RecursionError)
# Not strict, because numbers may come as strings.
_decode_tick = msgspec.json.Decoder(wire.Tick, strict=False).decode
_decode_frame = msgspec.json.Decoder(wire.Frame, strict=False).decode
_FRAME_OF = {wire.TradeFrame: wire.Trade, wire.QuoteFrame: wire.Quote, wire.FxFrame: wire.Fx}
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_LAST_ORDINAL = date(2199, 12, 31).toordinal()
_FIRST_ORDINAL = date(1980, 1, 1).toordinal()
_EXCERPT = 300

# Twice as quick as attrgetter, which matters for these alone.
_COMMON: dict[str, Callable[[Sequence[Any]], list[Any]]] = {
    "ts": lambda rows: [row.ts for row in rows],
    "symbol": lambda rows: [row.symbol for row in rows],
    "price": lambda rows: [row.price for row in rows],
    "size": lambda rows: [row.size for row in rows],
    "block": lambda rows: [row.block for row in rows],
}


def excerpt(record: bytes) -> str:
    return record[:_EXCERPT].decode(errors="replace")


def floats(values: Sequence[float]) -> Floats:
    return np.frombuffer(struct.pack(f"{len(values)}d", *values))


def _by_row(rows: Sequence[Any]) -> Column:
    return lambda name: _COMMON[name](rows) if name in _COMMON else list(map(attrgetter(name), rows))


def _by_frame(frames: Sequence[Any]) -> Column:
    def column(name: str) -> list[Any]:
        parts = [getattr(frame, name) or [None] * len(frame.ts) for frame in frames]
        return parts[0] if len(parts) == 1 else list(chain.from_iterable(parts))

    return column


def _is_whole(frame: Any) -> bool:
    lengths = {len(column) for column in msgspec.structs.astuple(frame) if column is not None}
    return len(lengths) == 1 and 0 < len(frame.ts) <= MAX_FRAME_ROWS


class Decoder:
    """`source` names where records come from, such as "ticks.jsonl line". Ids are only of use to futures."""

    def __init__(self, symbols: Symbols, source: str, *, trade_ids: bool = True) -> None:
        self.symbols, self.source, self.trade_ids = symbols, source, trade_ids

    def decode(self, records: Sequence[bytes], numbers: Ints) -> Batch:
        """`numbers` are the records' line numbers or offsets, rising."""
        positions = numbers << ROW_BITS
        rows, others = self._parse(records)
        groups: list[tuple[Any, Column, Ints]] = []
        careful = others
        if rows:
            of_rows = np.delete(positions, others) if others else positions
            groups += _grouped(rows, of_rows)
        if others:
            careful = self._frames(records, others, positions, groups)
        parts = [self._columns(*group) for group in groups]

        batch = Batch(joined([ticks for ticks, _ in parts]))
        if any(doubted.any() for _, doubted in parts):
            doubted = np.concatenate([ticks.position[doubted] for ticks, doubted in parts]) >> ROW_BITS
            batch = Batch(batch.ticks[~np.isin(batch.ticks.position >> ROW_BITS, doubted)])
            careful = sorted({*careful, *np.searchsorted(numbers, doubted).tolist()})
        if careful:
            slow = Careful(self)
            for n in careful:
                slow.read_record(records[n], int(positions[n]))
            batch = slow.batch(batch.ticks)
        return batch if len(groups) <= 1 and not careful else in_position_order(batch)

    def _parse(self, records: Sequence[bytes]) -> tuple[list[Any], list[int]]:
        """The single ticks, and the places of all other records."""
        if max(map(len, records), default=0) > MAX_RECORD_BYTES:
            records = [record if len(record) <= MAX_RECORD_BYTES else b"" for record in records]
        rows: list[Any] = []
        others: list[int] = []
        remaining = iter(records)
        while True:
            try:
                rows.extend(map(_decode_tick, remaining))  # keeps what it took before a refusal
            except _REFUSAL:
                others.append(len(rows) + len(others))
            else:
                return rows, others

    def _frames(
        self,
        records: Sequence[bytes],
        places: list[int],
        positions: Ints,
        groups: list[tuple[Any, Column, Ints]],
    ) -> list[int]:
        """Adds the well-formed frames to `groups`, and returns the places of what is left."""
        frames: dict[Any, list[tuple[Any, int]]] = {}
        left = []
        for n in places:
            try:
                frame = _decode_frame(records[n]) if len(records[n]) <= MAX_RECORD_BYTES else None
            except _REFUSAL:
                frame = None
            if frame and _is_whole(frame):
                frames.setdefault(_FRAME_OF[type(frame)], []).append((frame, n))
            else:
                left.append(n)
        for kind, found in frames.items():
            of_rows = np.concatenate([positions[n] + np.arange(1, len(frame.ts) + 1) for frame, n in found])
            groups.append((kind, _by_frame([frame for frame, _ in found]), of_rows))
        return left

    def _columns(
        self, kind: Any, column: Column, positions: Ints, ts: Ints | None = None
    ) -> tuple[Ticks, Mask]:
        """The rows of one kind of tick, and which of them need a closer look."""
        count = len(positions)
        ts = read_times(column("ts")) if ts is None else ts
        slot, low = np.zeros(count, np.int64), np.zeros(count)
        high, ids, doubted = None, None, ts == 0
        if kind is not wire.Heartbeat:
            names = column("pair" if kind is wire.Fx else "symbol")
            slot = np.frombuffer(struct.pack(f"{count}q", *map(self.symbols.__getitem__, names)), np.int64)
            doubted |= slot == REFUSED
        if kind is wire.Trade:
            low, code = floats(column("price")), np.zeros(count, np.uint8)
            if 0 in (sizes := column("size")):
                code[np.array(sizes, float) == 0] = kinds.ZERO_SIZE
            if (blocks := column("block")).count(None) < count:
                code[np.array([block is True for block in blocks])] = kinds.BLOCK
                doubted |= np.array([not isinstance(block, bool | None) for block in blocks])
        elif kind is wire.Quote:
            low, high = floats(column("bid")), floats(column("ask"))
            code = quote_kinds(low, high)
        elif kind is wire.Fx:
            low, code = floats(column("rate")), np.full(count, kinds.FX, np.uint8)
            if not all(map(is_pair, set(names))):
                doubted |= np.array([not is_pair(name) for name in names])
        elif kind is wire.Close:
            low, high = floats(column("price")), floats(list(map(date.toordinal, column("date"))))
            code = np.full(count, kinds.CLOSE, np.uint8)
            doubted |= is_misdated(high, ts)
        else:
            code = np.full(count, kinds.CANCEL if kind is wire.Cancel else kinds.HEARTBEAT, np.uint8)
        if (
            self.trade_ids
            and kind in (wire.Trade, wire.Cancel)
            and (given := column("id")).count(None) < count
        ):
            ids = np.fromiter(given, object, count)
        return Ticks(ts, code, slot, low, low if high is None else high, positions, ids), doubted


def quote_kinds(bid: Floats, ask: Floats) -> Any:
    """A crossed or one-sided book is no error, but it has no midpoint."""
    return np.where((bid >= SMALLEST) & (bid <= ask), np.uint8(kinds.QUOTE), np.uint8(kinds.OTHER))


def is_misdated(ordinals: Floats, ts: Ints) -> Mask:
    latest = np.minimum((ts + EARLIEST_ZONE) // DAY + _EPOCH_ORDINAL, _LAST_ORDINAL)
    misdated: Mask = (ordinals > latest) | (ordinals < _FIRST_ORDINAL)
    return misdated


def _grouped(rows: list[Any], positions: Ints) -> list[tuple[Any, Column, Ints]]:
    types = list(map(type, rows))
    if types.count(types[0]) == len(types):
        return [(types[0], _by_row(rows), positions)]
    groups = []
    for kind in dict.fromkeys(types):
        chosen = bytes([each is kind for each in types])
        groups.append((kind, _by_row(list(compress(rows, chosen))), positions[np.frombuffer(chosen, bool)]))
    return groups


def in_position_order(batch: Batch) -> Batch:
    ticks = batch.ticks[np.argsort(batch.ticks.position, kind="stable")]
    return Batch(ticks, batch.events, sorted(batch.rejects, key=attrgetter("position")))


class Careful:
    """Gathers the records that are read one at a time."""

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._ticks: list[tuple[Any, int, int]] = []
        self._places: list[tuple[int, int, int]] = []  # ts, kind and position of the rows that are no ticks
        self._events: list[Stamped] = []
        self._rejects: list[Reject] = []

    def read_record(self, record: bytes, position: int) -> None:
        try:
            data = read_object(record)
            if not is_frame(data):
                return self.read(data, position, record)
            for n, row in enumerate(frame_rows(data), 1):
                self.read(row, position + n)
        except InputError as error:
            self.refuse(position, summary(error), excerpt(record))
        return None

    def read(self, data: Mapping[str, Any], position: int, record: bytes | None = None) -> None:
        try:
            ts, event = read_event(data)
            name = getattr(event, "symbol", None) or getattr(event, "pair", None)
            if name and isinstance(event, wire.Tick) and self._decoder.symbols[name] == REFUSED:
                raise InputError(f"symbol: there are already {MAX_SYMBOLS:,} symbols, which is the limit")
        except InputError as error:
            self.refuse(position, summary(error), excerpt(record or as_json(data)))
            return
        if isinstance(event, wire.Tick):
            self._ticks.append((event, ts, position))
            return
        where = origin(self._decoder.source, position)
        self._places.append((ts, kinds.OTHER, position))
        self._events.append(Stamped(ts, ts, event, where, position))
        if isinstance(event, Action) and isinstance(event.terms, Unusable):
            self._rejects.append(
                Reject(where, event.terms.problem, excerpt(record or as_json(data)), position=position)
            )

    def refuse(self, position: int, reason: str, text: str) -> None:
        self._places.append((0, kinds.BAD, position))
        self._rejects.append(Reject(origin(self._decoder.source, position), reason, text, position=position))

    def batch(self, beside: Ticks) -> Batch:
        """Not yet in order of position."""
        parts = [beside]
        for kind in dict.fromkeys(type(tick) for tick, _, _ in self._ticks):
            rows, ts, positions = zip(*(each for each in self._ticks if type(each[0]) is kind), strict=True)
            parts.append(self._decoder._columns(kind, _by_row(rows), np.array(positions), np.array(ts))[0])
        if self._places:
            ts, codes, positions = zip(*self._places, strict=True)
            nothing = np.zeros(len(ts))
            parts.append(from_columns((ts, codes, nothing, nothing, nothing, positions)))
        return Batch(joined(parts), self._events, self._rejects)


as_json = msgspec.json.Encoder(decimal_format="number", enc_hook=str).encode
