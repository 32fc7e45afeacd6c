"""Records to columns.

A record is read in two steps, since its type may come last: its values go into `cells`, a row for each row
of a frame; then the type says which of them make a tick. One doubt leaves the whole record to slower readers.
"""

import numpy as np

from streamcalc.core.exact import Floats, Ints
from streamcalc.formats.events.scanner import layout
from streamcalc.formats.events.scanner.kernels import tokens
from streamcalc.formats.events.scanner.kernels.names import Places, is_pair, read_name
from streamcalc.formats.events.scanner.kernels.tokens import (
    FAILED,
    Bytes,
    Word,
    after_space,
    byte,
    compiled,
    piece,
    word,
    word_of,
)
from streamcalc.formats.events.scanner.kernels.values import (
    as_float,
    is_zero,
    read_date,
    read_decimal,
    read_id,
    read_time,
)
from streamcalc.formats.events.scanner.layout import CELLS_A_ROW

_FIELDS = b'"type" "ts" "symbol" "price" "size" "rate" "bid" "ask" "pair" "id" "block" "date" "early"'.split()
_TYPE, _TS, _SYMBOL, _PRICE, _SIZE, _RATE, _BID, _ASK, _PAIR, _ID, _BLOCK, _DATE, _EARLY, _UNKNOWN = range(14)
_KEYS, _KEY_LENGTHS = np.array(list(map(word_of, _FIELDS))), np.array(list(map(len, _FIELDS)))
_TAGS = b'"trade" "quote" "fx" "close" "cancel" "heartbeat"'.split()
_TYPES, _TYPE_LENGTHS = np.array(list(map(word_of, _TAGS))), np.array(list(map(len, _TAGS)))
_HEARTBEAT_END = word_of(_TAGS[-1][8:])
_KINDS = np.array([layout.TRADE, layout.QUOTE, layout.FX, layout.CLOSE, layout.CANCEL, layout.HEARTBEAT])
_NULL, _ODD = layout.NO_ID, -2  # in a cell: no value; and JSON that its field's reader did not take
_OPEN, _SHUT, _OPEN_ARRAY, _SHUT_ARRAY = b"{}[]"


@compiled
def _match(text: Bytes, at: int, words: Word, lengths: Ints) -> tuple[int, int]:
    """The place after whichever of `words` is here, and its number. Unlike a search for the closing quote,
    this lets the processor guess the place and read on.
    """
    eight = word(text, at)
    for n in range(len(words)):
        if tokens.first(eight, lengths[n]) == words[n]:
            return at + lengths[n], n
    return FAILED, len(words)


@compiled
def _read_type(text: Bytes, at: int) -> tuple[int, int]:
    end, n = _match(text, at, _TYPES, _TYPE_LENGTHS)
    if end == FAILED or (end > at + 8 and piece(text, at + 8, 3) != _HEARTBEAT_END):
        return FAILED, 0
    return end, _KINDS[n]


@compiled
def _read_value(
    text: Bytes, at: int, field: int, origin: int, places: Places, names: Bytes, bounds: Ints
) -> tuple[int, int]:
    end, cell = FAILED, 0
    if field == _TS:
        end, cell = read_time(text, at)
    elif _PRICE <= field <= _ASK:
        end, cell = read_decimal(text, at)
    elif field == _SYMBOL or (field == _PAIR and is_pair(text, at) and byte(text, at + 7) == tokens.QUOTE):
        end, cell = read_name(text, at, places, names, bounds)
    elif field == _TYPE:
        end, cell = _read_type(text, at)
    elif field == _ID:
        end, cell = read_id(text, at, origin)
    elif field == _DATE:
        end, cell = read_date(text, at)
    elif field == _BLOCK and piece(text, at, 4) == tokens.TRUE_WORD:
        end, cell = at + 4, 1
    elif field == _BLOCK and piece(text, at, 5) == tokens.FALSE_WORD:
        end, cell = at + 5, 0
    if end != FAILED:
        return end, cell
    return tokens.scalar_end(text, at), _NULL if piece(text, at, 4) == tokens.NULL_WORD else _ODD


@compiled
def _read_object(
    text: Bytes, origin: int, cells: Ints, places: Places, names: Bytes, bounds: Ints
) -> tuple[int, int]:
    """The rows of a frame, or 0 for a single event, or FAILED; and a bit for each field that has a value."""
    at, seen, given, rows = after_space(text, 0), 0, 0, FAILED
    mark = tokens.COMMA if byte(text, at) == _OPEN else 0
    while mark == tokens.COMMA:
        at = after_space(text, at + 1)
        end, field = _match(text, at, _KEYS, _KEY_LENGTHS)
        if end == FAILED:
            end = tokens.string_end(text, at)
        if end == FAILED:
            return FAILED, 0
        at = after_space(text, end)
        if byte(text, at) != tokens.COLON or seen >> field & 1:
            return FAILED, 0
        at = after_space(text, at + 1)

        is_array, count, cell, more = byte(text, at) == _OPEN_ARRAY, 0, _NULL, True
        if is_array:
            at = after_space(text, at + 1)
            more = byte(text, at) != _SHUT_ARRAY
        while more:
            at, cell = _read_value(text, at, field, origin, places, names, bounds)
            if at == FAILED or count * CELLS_A_ROW == len(cells):
                return FAILED, 0
            if field < _EARLY:
                cells[np.uint64(count * CELLS_A_ROW + field)] = cell
            at, count = after_space(text, at), count + 1
            more = is_array and byte(text, at) == tokens.COMMA
            if more:
                at = after_space(text, at + 1)
        if is_array:
            if byte(text, at) != _SHUT_ARRAY:
                return FAILED, 0
            at = after_space(text, at + 1)
        mark = byte(text, at)

        if field == _UNKNOWN:
            continue
        seen |= 1 << field
        if is_array or cell != _NULL:
            given |= 1 << field
            own = count if is_array else 0
            if count == 0 or (is_array if field == _TYPE else rows != FAILED and rows != own):
                return FAILED, 0
            rows = rows if field == _TYPE else own
    return (rows if mark == _SHUT and after_space(text, at + 1) == len(text) else FAILED), given


@compiled
def _cell(cells: Ints, given: int, row: int, field: int) -> int:
    return cells[np.uint64(row * CELLS_A_ROW + field)] if given >> field & 1 else _NULL


@compiled
def _tick(cells: Ints, given: int, row: int, kind: int, ts: int) -> tuple[int, int, float, float, int]:
    """Its kind, or FAILED; its slot, low and high; and its id."""
    failed = FAILED, 0, 0.0, 0.0, _NULL
    if kind == layout.HEARTBEAT:
        return failed if given >> _EARLY & 1 else (kind, 0, 0.0, 0.0, _NULL)
    slot = _cell(cells, given, row, _PAIR if kind == layout.FX else _SYMBOL)
    trade_id = _cell(cells, given, row, _ID)
    if slot < 0:
        return failed
    if kind == layout.CANCEL:
        return failed if trade_id < 0 else (kind, slot, 0.0, 0.0, trade_id)
    if kind == layout.QUOTE:
        bid, ask = _cell(cells, given, row, _BID), _cell(cells, given, row, _ASK)
        if bid < 0 or ask < 0:
            return failed
        low, high = as_float(bid), as_float(ask)
        if max(low, high) > layout.LARGEST:
            return failed
        return (kind if layout.SMALLEST <= low <= high else layout.OTHER), slot, low, high, _NULL
    written = _cell(cells, given, row, _RATE if kind == layout.FX else _PRICE)
    price = as_float(max(written, 0))
    if not layout.SMALLEST <= price <= layout.LARGEST:
        return failed
    if kind == layout.TRADE:
        size, block = _cell(cells, given, row, _SIZE), _cell(cells, given, row, _BLOCK)
        if size == _ODD or block == _ODD or trade_id == _ODD:
            return failed
        is_empty = size != _NULL and is_zero(size)
        return (
            (layout.BLOCK if block == 1 else layout.ZERO_SIZE if is_empty else kind),
            slot,
            price,
            price,
            trade_id,
        )
    if kind == layout.CLOSE:
        day = _cell(cells, given, row, _DATE)
        if day < 0 or day * layout.DAY > ts + layout.EARLIEST_ZONE:
            return failed
        return kind, slot, price, float(day + layout.EPOCH_DAY), _NULL
    return kind, slot, price, price, _NULL


def scan(
    text: Bytes,
    starts: Ints,
    ends: Ints,
    numbers: Ints,
    places: Places,
    names: Bytes,
    bounds: Ints,
    cells: Ints,
    taken: Bytes,
    ts: Ints,
    kinds: Bytes,
    slots: Ints,
    lows: Floats,
    highs: Floats,
    positions: Ints,
    ids: Ints,
) -> int:
    """Fills the columns from `ts` on, and returns how far. `taken` marks the records that are in them."""
    count = 0
    for n in range(len(starts)):
        taken[n] = 0
        if ends[n] - starts[n] > layout.MAX_RECORD_BYTES:
            continue
        rows, given = _read_object(text[starts[n] : ends[n]], starts[n], cells, places, names, bounds)
        written = _cell(cells, given, 0, _TYPE)
        is_framed = written == layout.TRADE or written == layout.QUOTE or written == layout.FX
        if rows == FAILED or written < 0 or (rows and not is_framed):
            continue
        row = 0
        while row < max(rows, 1):
            time = _cell(cells, given, row, _TS)
            kind, slot, low, high, trade_id = _tick(cells, given, row, written, time)
            if kind == FAILED or time < 0:
                break
            at, row = np.uint64(count + row), row + 1
            ts[at], kinds[at], slots[at], lows[at], highs[at] = time, kind, slot, low, high
            positions[at] = (numbers[n] << layout.ROW_BITS) + (row if rows else 0)
            if len(ids):
                ids[at] = trade_id
        if row == max(rows, 1):
            taken[n], count = 1, count + row
    return count
