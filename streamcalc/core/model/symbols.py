"""Numbers symbols and currency pairs, so that ticks can be arrays."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from streamcalc.core.exact import Ints
from streamcalc.core.limits import MAX_SYMBOLS
from streamcalc.core.model.field_rules import is_name

REFUSED = -1

_Words = NDArray[np.uint64]
_FEW = 500  # names, for which a dict is quicker
_LONGEST = 15  # bytes: a name and its length make two 64-bit words
_MASKS = np.array([(1 << 8 * n) - 1 for n in range(9)], np.uint64)
_MIXERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F)


def _words(text: bytes, starts: Ints, lengths: Ints) -> tuple[_Words, _Words]:
    at_each_byte = np.ndarray(len(text) + 9, "<u8", text + bytes(16), strides=(1,))
    first, second = (
        at_each_byte[starts] & _MASKS[np.minimum(lengths, 8)],
        lengths.astype(np.uint64) << np.uint64(56),
    )
    if lengths.max() > 8:
        second |= at_each_byte[starts + 8] & _MASKS[np.maximum(lengths - 8, 0)]
    return first, second


class _Table:
    """A hash table in arrays. A dict's misses in the processor's cache were a fifth of the cost of a tick."""

    def __init__(self, names: Sequence[str]) -> None:
        encoded = [name.encode(errors="replace") for name in names]
        lengths = np.array(list(map(len, encoded)))
        self.size = len(names)
        self._first, self._second = _words(
            b"".join(encoded), lengths.cumsum() - lengths, lengths.clip(max=16)
        )
        self._bits = (8 * len(names)).bit_length()
        self._slots = np.full(1 << self._bits, REFUSED, np.int32)
        left, places = np.arange(len(names)), self._places(self._first, self._second)
        left, places = left[lengths <= _LONGEST], places[lengths <= _LONGEST]
        while len(left):
            free = self._slots[places] == REFUSED
            self._slots[places[free]] = left[free]
            lost = self._slots[places] != left
            left, places = left[lost], (places[lost] + 1) % len(self._slots)

    def _places(self, first: _Words, second: _Words) -> Ints:
        mixed = (first + second * _MIXERS[1]) * _MIXERS[0]
        mixed ^= mixed >> np.uint64(32)
        return (mixed * _MIXERS[1] >> np.uint64(64 - self._bits)).view(np.int64)

    def find(self, first: _Words, second: _Words) -> Ints:
        places = self._places(first, second)
        slots = self._slots[places].astype(np.int64)
        rows = np.flatnonzero(
            (slots != REFUSED) & ((self._first[slots] != first) | (self._second[slots] != second))
        )
        places = places[rows]
        while len(rows):
            places = (places + 1) % len(self._slots)
            slots[rows] = found = self._slots[places]
            other = (found != REFUSED) & (
                (self._first[found] != first[rows]) | (self._second[found] != second[rows])
            )
            rows, places = rows[other], places[other]
        return slots


class Symbols:
    """Gives each name a slot when it is first looked up; REFUSED if it cannot have one."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._slots: dict[str, int] = {}
        self._table: _Table | None = None
        self._missed = 0  # look-ups since the table was made, of names that it lacks

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, name: str) -> int:
        if (known := self._slots.get(name)) is not None:
            return known
        return self.slot(name) if is_name(name) and len(self) < MAX_SYMBOLS else REFUSED

    def slot(self, name: str) -> int:
        """For members, which are never refused."""
        if name not in self._slots:
            self._slots[name] = len(self.names)
            self.names.append(name)
        return self._slots[name]

    def slots(self, names: Sequence[str]) -> Ints:
        if len(names) > _FEW:
            text = "\n".join([*names, ""]).encode()
            ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
            starts = np.concatenate([[0], ends[:-1] + 1])
            if len(ends) == len(names) and (slots := self.slots_in(text, starts, ends)) is not None:
                return slots
        known = {name: self[name] for name in dict.fromkeys(names)}
        return np.array(itemgetter(*names)(known), np.int64, ndmin=1)

    def slots_in(self, text: bytes, starts: Ints, ends: Ints) -> Ints | None:
        """Of the names between these places in UTF-8 `text`. None where that would be no quicker."""
        lengths = ends - starts
        if not self.names or lengths.max() > _LONGEST:
            return None
        if not self._table or (self._table.size < len(self) and self._missed > len(self) // 8):
            self._table, self._missed = _Table(self.names), 0
        slots = self._table.find(*_words(text, starts, lengths))
        for n in np.flatnonzero(slots == REFUSED).tolist():
            slots[n] = self[text[starts[n] : ends[n]].decode(errors="surrogateescape")]
            self._missed += 1
        return slots
