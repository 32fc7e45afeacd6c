"""Finds where records start and end: in lines, and in Kafka's record batches of format 2."""

from streamcalc.core.exact import Ints
from streamcalc.formats.events.scanner.kernels.tokens import (
    FAILED,
    Bytes,
    before_mark,
    byte,
    compiled,
    equal_to,
    word,
)
from streamcalc.formats.events.scanner.layout import BATCH_HEADER

# Places in a batch's header.
_BASE_OFFSET, _ATTRIBUTES, _FIRST_TIME, _LAST_TIME, _COUNT = 0, 21, 27, 35, 57
_LOG_APPEND_TIME = 8  # among the attributes: the broker's time stands for every record's
_SHORTEST_RECORD = 7


def split_lines(text: Bytes, ends: Ints) -> int:
    """The places of line feeds, as many as fit, in a text of eight bytes or more. Returns their count."""
    at = count = 0
    while at < len(text) and count < len(ends):
        before = before_mark(equal_to(word(text, at), 10))
        while before == 8 and at < len(text):
            at += 8
            before = before_mark(equal_to(word(text, at), 10))
        if before < 8:
            ends[count] = at + before
            at, count = at + before + 1, count + 1
    return count


@compiled
def _big_endian(text: Bytes, at: int, size: int) -> int:
    value = 0
    for n in range(at, at + size):
        value = value << 8 | byte(text, n)
    return value


@compiled
def _varint(text: Bytes, at: int) -> tuple[int, int]:
    """The place after a zigzag integer, and its value. If it is too long, the place is past the text."""
    value = 0
    for shift in range(0, 63, 7):
        code = byte(text, at)
        at, value = at + 1, value | (code & 127) << shift
        if code < 128:
            return at, (value >> 1) ^ -(value & 1)
    return len(text) + 1, 0


def count_records(text: Bytes, bounds: Ints) -> int:
    """Of the uncompressed batches whose starts and ends take turns in `bounds`; or FAILED."""
    total = 0
    for n in range(0, len(bounds), 2):
        count = _big_endian(text, bounds[n] + _COUNT, 4)
        if count * _SHORTEST_RECORD > bounds[n + 1] - bounds[n] - BATCH_HEADER:
            return FAILED
        total += count
    return total


def walk_batches(text: Bytes, bounds: Ints, starts: Ints, ends: Ints, offsets: Ints, written: Ints) -> int:
    """Fills in where each value is, with its offset and timestamp. FAILED unless every length adds up."""
    row = 0
    for n in range(0, len(bounds), 2):
        batch, at = text[bounds[n] : bounds[n + 1]], BATCH_HEADER
        base_offset = _big_endian(batch, _BASE_OFFSET, 8)
        by_broker = _big_endian(batch, _ATTRIBUTES, 2) & _LOG_APPEND_TIME
        time = _big_endian(batch, _LAST_TIME if by_broker else _FIRST_TIME, 8)
        for _ in range(_big_endian(batch, _COUNT, 4)):
            at, length = _varint(batch, at)
            end = at + length
            at, later = _varint(batch, at + 1)  # after a byte of attributes
            at, further = _varint(batch, at)
            at, key_length = _varint(batch, at)
            at, value_length = _varint(batch, at + max(key_length, 0))
            value_end = at + max(value_length, 0)
            if max(length, key_length, value_length) > len(batch) or not value_end < end <= len(batch):
                return FAILED
            starts[row], ends[row] = bounds[n] + at, bounds[n] + value_end
            offsets[row], written[row] = base_offset + further, time if by_broker else time + later
            at, row = end, row + 1  # past its headers, which we have no use for
        if at != len(batch):
            return FAILED
    return row
