"""Calls the kernels: makes room for what they write, and keeps their table of symbols up to date."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, overload
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from streamcalc.core.exact import Ints
from streamcalc.core.limits import MAX_FRAME_ROWS, MAX_RECORD_BYTES
from streamcalc.core.model.field_rules import is_name
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import DTYPES, Ticks, from_columns
from streamcalc.formats.events.scanner.layout import CELLS_A_ROW, NO_ID
from streamcalc.formats.events.schema_registry import PREFIX_BYTES

if TYPE_CHECKING:
    from streamcalc.formats.events.scanner.kernels.compiling import Kernels

Scanned = tuple[Ticks, Ints]  # the ticks of the records that were taken, and the places of the others

_SHORTEST_ROW = 19  # bytes of a frame: 315532800000, "A", and 1,


class Spans(Sequence[bytes]):
    """Records that lie in one text, and become objects only if they are asked for."""

    def __init__(self, text: bytes, starts: Ints, ends: Ints) -> None:
        self.text, self.starts, self.ends = text, starts, ends

    @classmethod
    def of(cls, records: Sequence[bytes]) -> "Spans":
        if isinstance(records, Spans):
            return records
        bounds = np.zeros(len(records) + 1, np.int64)
        np.fromiter(map(len, records), np.int64, len(records)).cumsum(out=bounds[1:])
        return cls(b"".join(records), bounds[:-1], bounds[1:])

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, which: int) -> bytes: ...
    @overload
    def __getitem__(self, which: slice | Ints) -> "Spans": ...
    def __getitem__(self, which: int | slice | Ints) -> "bytes | Spans":
        if isinstance(which, slice | np.ndarray):
            return Spans(self.text, self.starts[which], self.ends[which])
        return self.text[self.starts[which] : self.ends[which]]

    def __iter__(self) -> Iterator[bytes]:
        text = self.text
        return iter([text[a:b] for a, b in zip(self.starts.tolist(), self.ends.tolist(), strict=True)])


def size_of(records: Sequence[bytes]) -> int:
    return (
        int((records.ends - records.starts).sum()) if isinstance(records, Spans) else sum(map(len, records))
    )


def split_lines(kernels: "Kernels", text: bytes) -> Spans:
    """Like `text.split(b"\\n")`."""
    ends = np.empty(len(text) // 32 + 1, np.int64)
    count = kernels.split_lines(_bytes(text), ends)
    if count == len(ends) or len(text) < 8:  # lines too short to be events
        ends = np.flatnonzero(_bytes(text) == ord("\n"))
        count = len(ends)
    return Spans(text, np.append(0, ends[:count] + 1), np.append(ends[:count], len(text)))


def walk_batches(kernels: "Kernels", text: bytes, bounds: list[int]) -> tuple[Spans, Ints, Ints] | None:
    """The values, offsets and timestamps in uncompressed Kafka batches. None if any is not well formed."""
    given = _bytes(text), np.array(bounds, np.int64)
    if (count := kernels.count_records(*given)) < 0:
        return None
    starts, ends, offsets, written = np.empty((4, count), np.int64)
    if kernels.walk_batches(*given, starts, ends, offsets, written) != count:
        return None
    return Spans(text, starts, ends), offsets, written


class Names(NamedTuple):
    """The table of `kernels.names`. It is never changed, so that other threads can scan with it."""

    places: NDArray[np.int32]
    text: NDArray[np.uint8]
    bounds: Ints


_NO_NAMES = Names(np.full(8, -1, np.int32), np.zeros(8, np.uint8), np.array([8]))  # a word must fit
_NAMES: WeakKeyDictionary[Symbols, Names] = WeakKeyDictionary()


def names_of(kernels: "Kernels", symbols: Symbols) -> Names:
    """This relies on a name's never losing its slot."""
    known = _NAMES.get(symbols, _NO_NAMES)
    first = len(known.bounds) - 1
    if new := [name.encode() if is_name(name) else b"" for name in symbols.names[first:]]:
        text = np.append(known.text, _bytes(b"".join(new)))
        bounds = np.append(known.bounds, len(known.text) + np.cumsum(list(map(len, new))))
        count = first + len(new)
        if 4 * count <= len(known.places):
            places = known.places.copy()
        else:
            places, first = np.full(1 << (4 * count).bit_length(), -1, np.int32), 0
        kernels.enter_names(places, text, bounds, np.arange(first, count))
        known = _NAMES[symbols] = Names(places, text, bounds)
    return known


def scan(kernels: "Kernels", records: Spans, numbers: Ints, names: Names, *, trade_ids: bool) -> Scanned:
    room = size_of(records) // _SHORTEST_ROW + 1
    cells = np.empty(min(room, MAX_FRAME_ROWS) * CELLS_A_ROW, np.int64)
    taken = np.empty(len(records), np.uint8)
    columns, ids = [np.empty(room, dtype) for dtype in DTYPES], np.empty(room if trade_ids else 0, np.int64)
    places = (np.ascontiguousarray(each, np.int64) for each in (records.starts, records.ends, numbers))
    count = kernels.scan(_bytes(records.text), *places, *names, cells, taken, *columns, ids)
    for column in columns:
        column.resize(count, refcheck=False)
    return from_columns(columns, _ids(records.text, ids[:count])), np.flatnonzero(taken == 0)


def scan_past_prefixes(
    kernels: "Kernels", records: Spans, numbers: Ints, names: Names, *, trade_ids: bool
) -> Scanned:
    """`scan` leaves a record of Schema Registry's at its first byte. If there are any, this scans again."""
    ticks, left = scan(kernels, records, numbers, names, trade_ids=trade_ids)
    if not len(left):
        return ticks, left
    sizes = records.ends[left] - records.starts[left]
    possible = left[(sizes > PREFIX_BYTES) & (sizes <= MAX_RECORD_BYTES)]
    if not len(prefixed := possible[_bytes(records.text)[records.starts[possible]] == 0]):
        return ticks, left
    starts = records.starts.copy()
    starts[prefixed] += PREFIX_BYTES
    return scan(kernels, Spans(records.text, starts, records.ends), numbers, names, trade_ids=trade_ids)


def _ids(text: bytes, codes: Ints) -> list[Any] | None:
    if (codes == NO_ID).all():
        return None
    return [
        None if n == NO_ID else text[n >> 9 : (n >> 9) + (n >> 1 & 255)].decode() if n & 1 else n >> 1
        for n in codes.tolist()
    ]


def _bytes(text: bytes) -> NDArray[np.uint8]:
    return np.frombuffer(text, np.uint8)
