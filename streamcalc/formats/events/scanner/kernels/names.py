"""Symbols to slots, by a hash table in arrays.

Slot n's name is `names[bounds[n] : bounds[n + 1]]`. `places` holds slots, or -1, in a power of 2 cells.
"""

import numpy as np
from numpy.typing import NDArray

from streamcalc.core.exact import Ints
from streamcalc.formats.events.scanner.kernels.tokens import FAILED, Bytes, byte, compiled, piece, string_end

Places = NDArray[np.int32]

_MIXER, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)
_MOST_PROBES = 64  # so that names made to collide only lose the scanner's speed
_A, _Z = b"AZ"


@compiled
def _hash(text: Bytes, at: int, length: int) -> int:
    mixed = piece(text, at, length) * _MIXER
    for n in range(8, length, 8):
        mixed = (mixed ^ (mixed >> _HALF) ^ piece(text, at + n, length - n)) * _MIXER
    return np.int64((mixed ^ (mixed >> _HALF)) * _MIXER >> _HALF)  # type: ignore[return-value]


def enter_names(places: Places, names: Bytes, bounds: Ints, slots: Ints) -> int:
    for slot in slots:
        first = _hash(names, bounds[slot], bounds[slot + 1] - bounds[slot])
        for place in range(first, first + _MOST_PROBES):
            if places[place & (len(places) - 1)] < 0:
                places[place & (len(places) - 1)] = slot
                break
    return 0


@compiled
def read_name(text: Bytes, at: int, places: Places, names: Bytes, bounds: Ints) -> tuple[int, int]:
    """The place after a string, and its slot. It fails on a name that has none yet."""
    end = string_end(text, at)
    at, length = at + 1, end - at - 2
    if length <= 0:
        return FAILED, 0
    first, head = _hash(text, at, length), piece(text, at, length)
    for place in range(first, first + _MOST_PROBES):
        slot = places[np.uint64(place & (len(places) - 1))]
        if slot < 0:
            break
        start, n = bounds[slot], 8
        if bounds[slot + 1] - start == length and piece(names, start, length) == head:
            while n < length and piece(text, at + n, length - n) == piece(names, start + n, length - n):
                n += 8
            if n >= length:
                return end, slot
    return FAILED, 0


@compiled
def is_pair(text: Bytes, at: int) -> bool:
    """Of the string here: whether it starts with two different runs of three capitals."""
    capitals = 0
    for n in range(1, 7):
        capitals += _A <= byte(text, at + n) <= _Z
    return capitals == 6 and piece(text, at + 1, 3) != piece(text, at + 4, 3)
