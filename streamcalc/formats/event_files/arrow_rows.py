"""One batch of rows in Arrow, from Parquet or CSV: its sound ticks as columns, and any row as JSON."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.instants import DAY, MILLISECOND, SECOND, rfc3339
from streamcalc.core.limits import LARGEST, MAX_NAME, SMALLEST
from streamcalc.core.model import ticks as kinds
from streamcalc.core.model.field_rules import is_pair
from streamcalc.core.model.symbols import REFUSED, Symbols
from streamcalc.core.model.ticks import Ticks
from streamcalc.formats.event_files.csv_rows import nested
from streamcalc.formats.events.columns import EPOCH_DAY, can_be_closed, quote_kinds
from streamcalc.formats.events.timestamps import EARLIEST, LATEST, read_times
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Reading

_ALL = slice(None)
_ENDED = object()
_MOST_WORDS = 1 << 16  # whose codes are kept, since each row group has its own dictionary of much the same
_KINDS = {
    "trade": kinds.TRADE,
    "quote": kinds.QUOTE,
    "fx": kinds.FX,
    "heartbeat": kinds.HEARTBEAT,
    "close": kinds.CLOSE,
}
_UNITS = {"s": SECOND, "ms": MILLISECOND, "us": 1000, "ns": 1}
_CODES = ("symbol", "acquirer", "new_symbol", "replaces")
WORD_COLUMNS = ("type", "symbol", "pair", "date")


def ahead(batches: Iterator[Any]) -> Iterator[Any]:
    """Arrow unpacks the next batch on another core while this one is used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, batches, _ENDED)
        while (batch := coming.result()) is not _ENDED:
            coming = pool.submit(next, batches, _ENDED)
            yield batch


def words_of(symbols: Symbols) -> dict[str, "_Words"]:
    """For each of WORD_COLUMNS."""
    return {
        "type": _Words(lambda word: _KINDS.get(word, kinds.BAD), kinds.BAD, np.uint8),
        "symbol": _Words(symbols.__getitem__, REFUSED, np.int64),
        "pair": _Words(lambda pair: symbols[pair] if is_pair(pair) else REFUSED, REFUSED, np.int64),
        "date": _Words(_ordinal, 0, np.int64),
    }


def _ordinal(text: str) -> int:
    """0 unless it is a date as JSON has it."""
    with suppress(msgspec.ValidationError):
        return msgspec.convert(text, date).toordinal()
    return 0


def _values(array: Any, dtype: Any) -> Any:
    """From the buffer, because to_numpy() imports pandas. What is under a null is arbitrary."""
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * np.dtype(dtype).itemsize)


def _given(array: Any) -> Mask:
    if not array.null_count:
        return np.ones(len(array), bool)
    return _bits(array, buffer=0)


def _bits(array: Any, buffer: int = 1) -> Mask:
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


class _Words:
    """Turns a column of words into codes, looking each dictionary up only once."""

    def __init__(self, look_up: Callable[[str], int], missing: int, dtype: type) -> None:
        self._missing, self._dtype = missing, dtype
        self._code_of = lru_cache(_MOST_WORDS)(
            lambda word: look_up(word) if isinstance(word, str) else missing
        )
        self._dictionary = None
        self._codes: Any = None

    def codes(self, column: Any, count: int, rows: Ints | slice = _ALL) -> Any:
        if column is None or not pa.types.is_dictionary(column.type) or column.type.index_type != pa.int32():
            return np.full(count, self._missing, self._dtype)[rows]
        if self._dictionary is None or not column.dictionary.equals(self._dictionary):
            self._dictionary, words = column.dictionary, column.dictionary.to_pylist()
            self._codes = np.fromiter(map(self._code_of, words), self._dtype, len(words))
        found = self._codes.take(_values(column.indices, np.int32)[rows], mode="clip")
        if column.null_count:
            found[~_given(column)[rows]] = self._missing
        return found


class Rows:
    def __init__(self, columns: dict[str, Any], path: Path, reading: Reading) -> None:
        self._count = len(columns["ts"])
        self._columns = {name: column for name, column in columns.items() if column.null_count < len(column)}
        for name, column in self._columns.items():
            if pa.types.is_float32(column.type) or pa.types.is_decimal(column.type):
                # By way of text, so that 981.55 stays 981.55.
                self._columns[name] = column.cast(pa.string())
            elif name in _CODES and pa.types.is_integer(column.type):  # such as BSE's
                self._columns[name] = column.cast(pa.string()).dictionary_encode()
        self._odd = np.zeros(self._count, bool)  # rows with a cell that these columns cannot judge
        self._ts = self._times(columns["ts"], path, reading)

    def _times(self, column: Any, path: Path, reading: Reading) -> Ints:
        """0 where the cell is not a good time."""
        if pa.types.is_timestamp(column.type):
            if not column.type.tz:
                if not reading.timezone:
                    raise InputError(
                        f"{path}, column ts: its times name no zone; give --timezone, such as UTC"
                    )
                import pyarrow.compute as pc

                column = pc.assume_timezone(column, reading.timezone)
            unit = _UNITS[column.type.unit]
        elif pa.types.is_integer(column.type):
            column, unit = (
                column if column.type == pa.int64() else column.cast(pa.int64()),
                _UNITS[reading.epoch or "ms"],
            )
        else:
            return read_times(column.to_pylist())
        counts = _values(column, np.int64)
        if not column.null_count and counts.min() >= EARLIEST // unit and counts.max() < LATEST // unit:
            return counts * unit  # type: ignore[no-any-return]
        good = _given(column) & (counts >= EARLIEST // unit) & (counts < LATEST // unit)
        if not good.any() and not reading.epoch and pa.types.is_integer(column.type):
            raise InputError(
                f"{path}, column ts: {counts[0]} is not epoch milliseconds; --epoch names the unit"
            )
        times: Ints = counts * good * unit
        return times

    def _numbers(self, name: str, rows: Ints | slice = _ALL) -> Floats:
        """NaN where there is none."""
        if (column := self._columns.get(name)) is None:
            return np.broadcast_to(np.nan, self._count)[rows]
        if column.type not in (pa.float64(), pa.int64()):
            try:
                if pa.types.is_boolean(column.type):
                    raise pa.ArrowInvalid
                column = column.cast(pa.float64())
            except pa.ArrowException:
                self._odd |= _given(column)
                return np.broadcast_to(np.nan, self._count)[rows]
        values: Floats = _values(column, np.int64 if column.type == pa.int64() else np.float64)[rows]
        if column.null_count:
            values = values.astype(float)  # a copy
            values[~_given(column)[rows]] = np.nan
        return values.astype(float, copy=False)

    def _ordinals(self, words: _Words) -> Floats:
        """Of the column `date`; 0 where it is not plainly one."""
        column = self._columns.get("date")
        if column is not None and column.type == pa.date32():
            days, whole = _values(column, np.int32).astype(float), _given(column)
        elif column is not None and pa.types.is_timestamp(column.type) and not column.type.tz:
            days, rest = np.divmod(_values(column, np.int64), DAY // _UNITS[column.type.unit])
            whole = _given(column) & (rest == 0)
        else:
            return np.asarray(words.codes(column, self._count), float)
        return np.where(whole, days + EPOCH_DAY, 0.0)

    def ticks(self, words: dict[str, _Words], positions: Ints, *, trade_ids: bool) -> tuple[Ticks, Mask]:
        """Every row as a tick, and which rows that is right for."""
        kind, slot = (words[name].codes(self._columns.get(name), self._count) for name in ("type", "symbol"))
        low = high = self._numbers("price")
        trades, quotes = kind == kinds.TRADE, kind == kinds.QUOTE
        if len(rates := np.flatnonzero(kind == kinds.FX)):
            slot[rates] = words["pair"].codes(self._columns.get("pair"), self._count, rates)
            low = high = low if low.flags.owndata else np.array(low)
            low[rates] = self._numbers("rate", rates)
        if quotes.any():
            low, high = (
                np.where(quotes, self._numbers("bid"), low),
                np.where(quotes, self._numbers("ask"), high),
            )
            kind = np.where(quotes, quote_kinds(low, high), kind)
        sound = (kind != kinds.BAD) & (slot != REFUSED) & (low >= SMALLEST) & (low <= LARGEST)
        if high is not low:
            sound &= (high >= SMALLEST) & (high <= LARGEST)
        if (closes := kind == kinds.CLOSE).any():
            high = np.where(closes, self._ordinals(words["date"]), high)
            sound &= ~closes | can_be_closed(high, self._ts)
        if "size" in self._columns:
            size = self._numbers("size")
            kind[trades & (size == 0)] = kinds.ZERO_SIZE
            sound &= ~((size < 0) | (size > LARGEST))
        if (block := self._columns.get("block")) is not None:
            if pa.types.is_boolean(block.type):
                kind[trades & _given(block) & _bits(block)] = kinds.BLOCK
            else:
                self._odd |= _given(block)
        if (beats := kind == kinds.HEARTBEAT).any():
            sound |= beats
            slot, low, high = np.where(beats, 0, slot), np.where(beats, 0, low), np.where(beats, 0, high)
        ids = self._ids() if trade_ids and "id" in self._columns else None
        return Ticks(self._ts, kind, slot, low, high, positions, ids), sound & (self._ts > 0) & ~self._odd

    def _ids(self) -> Any:
        ids = self._columns["id"].to_pylist()
        self._odd |= [
            not (i is None or type(i) is int or (type(i) is str and 0 < len(i) <= MAX_NAME)) for i in ids
        ]
        return np.fromiter(ids, object, self._count)

    def json(self, rows: Ints) -> list[bytes]:
        taken = pa.Array.from_buffers(pa.int64(), len(rows), [None, pa.py_buffer(rows)])
        cells = {name: column.take(taken) for name, column in self._columns.items()}
        if "ts" in cells and pa.types.is_timestamp(cells["ts"].type):
            cells["ts"] = cells["ts"].view(pa.int64())
        columns = {name: column.to_pylist() for name, column in cells.items()}
        events = []
        for n, ts in enumerate(self._ts[rows].tolist()):
            event = {
                name: _plain(name, column[n]) for name, column in columns.items() if not _is_empty(column[n])
            }
            events.append(as_json(event | {"ts": rfc3339(ts)} if ts else event))
        return events


def _is_empty(cell: object) -> bool:
    return cell is None or cell == "" or cell != cell  # pandas writes NaN for a missing number


def _plain(name: str, cell: Any) -> object:
    if isinstance(cell, datetime) and name != "until" and cell.time() == datetime.min.time():
        return cell.date()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:  # in a column that has gaps
        return str(int(cell)) if name in _CODES else int(cell) if name in ("id", "order") else cell
    return nested(name, cell) if isinstance(cell, str) else cell
