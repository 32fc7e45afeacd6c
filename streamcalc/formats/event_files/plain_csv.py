"""Large event files in CSV as a program writes them, which Arrow splits into columns.

Cells mean what `csv_rows` takes them to, since its readers read each distinct one. That module also reads
any row that is no sound tick, and takes over for good at the first block of lines that is not plain.
"""

import codecs
from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from streamcalc.core.exact import Mask
from streamcalc.core.limits import MAX_UNPACKED_BYTES
from streamcalc.core.model.events import Batch
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.formats.event_files.arrow_rows import WORD_COLUMNS, Rows, ahead, words_of
from streamcalc.formats.event_files.csv_rows import EventRows, Read
from streamcalc.formats.events.decode import Decoder, joined_in_order
from streamcalc.formats.events.timestamps import read_times
from streamcalc.formats.files.compression import open_unpacked
from streamcalc.formats.files.read_options import Ambiguous
from streamcalc.formats.tables.delimited import tidy
from streamcalc.formats.tables.footnotes import may_be_note
from streamcalc.formats.tables.header import Row
from streamcalc.formats.tables.typed_words import keyword

_BLOCK = 1 << 21
_REMEMBERED = 1 << 16  # distinct cells of a column
_NUMBERS = ("price", "size", "bid", "ask", "rate")
_PRICE_TYPES = ("trade", "quote", "fx", "close")
_CELL = r'(?:[ !#-+\--~]*|"[ !#-+\--~]*")'  # printable ASCII, with no comma or quote inside
_DIGITS = r"^\d{1,30}(\.\d{1,30})?$"
_BEYOND_DOUBT = r"^\d{1,30}(\.\d\d?|\.\d{4,30})?$"  # in much of Europe, 1.234 is a thousand and more
_UNREADABLE = object()


def plain_batches(rows: EventRows, decoder: Decoder) -> Generator[Batch, None, int | None]:
    """Returns the number of the last row that it has read, or None at the file's end."""
    table, done, words = rows.table, 1, words_of(decoder.symbols)
    if table.separator != "," or table.reading.encoding or not table.names[-1]:
        return 0
    readers = {name: lru_cache(_REMEMBERED)(partial(_value, read)) for name, read in rows.readers}
    for block in ahead(_blocks(rows)):
        if block is None or _may_be_below_table(block):
            return done if done > 1 else 0
        numbers = np.arange(done + 1, done + 1 + len(block))
        columns, readable = {}, np.ones(len(block), bool)
        for name in filter(None, table.names):
            columns[name], read = _column(name, block[name], readers[name])
            readable &= read
        ticks, sound = Rows(columns, table.path, table.reading).ticks(
            words, numbers << ROW_BITS, trade_ids=decoder.trade_ids
        )
        if (sound := sound & readable).all():
            yield Batch(ticks)
        else:
            others = map(Row, numbers[~sound].tolist(), _cells(block.filter(~sound)))
            rest = rows.as_json(rows.events(row for row in others if any(row.cells)))
            decoded = (part if isinstance(part, Batch) else decoder.decode(*part) for part in rest)
            yield joined_in_order([Batch(ticks[sound]), *decoded])
        done += len(block)
    return None


def _blocks(rows: EventRows) -> Iterator[Any]:
    """Arrow's batches of text, from the second line on. The last is None if the rest is not plain."""
    names, size = rows.table.names, 0
    with open_unpacked(rows.table.path) as stream:
        header = _split(stream.readline(_BLOCK).removeprefix(codecs.BOM_UTF8), names)
        if header is None or list(map(keyword, next(_cells(header)))) != names:
            yield None
            return
        while lines := stream.read(_BLOCK):
            lines += stream.readline(_BLOCK)
            is_too_long = (size := size + len(lines)) > MAX_UNPACKED_BYTES or len(lines) == 2 * _BLOCK
            if stream.peek(1) or (lines := lines.rstrip(b"\r\n")):
                yield (block := None if is_too_long else _split(lines, names))
                if block is None:
                    return


def _split(lines: bytes, names: list[str]) -> Any:
    """None unless each line has a plain cell for each name. Arrow alone would take broken quotes."""
    line = f"{_CELL}(?:,{_CELL})*"
    if not pc.match_substring_regex(pa.scalar(lines), rf"\A(?:{line}\r?\n)*{line}\z").as_py():
        return None
    kinds = {
        name: pa.string() if name in _NUMBERS else pa.dictionary(pa.int32(), pa.string()) for name in names
    }
    try:
        table = pa.csv.read_csv(
            pa.py_buffer(lines),
            pa.csv.ReadOptions(use_threads=False, block_size=len(lines) + 1, column_names=names),
            pa.csv.ParseOptions(ignore_empty_lines=False),
            pa.csv.ConvertOptions(column_types=kinds, null_values=[""], strings_can_be_null=True),
        )
    except pa.ArrowInvalid:
        return None
    return table.combine_chunks().to_batches()[0]


def _cells(block: Any) -> Iterator[list[str]]:
    columns = ([tidy(cell or "") for cell in column.to_pylist()] for column in block.columns)
    return map(list, zip(*columns, strict=True))


def _may_be_below_table(block: Any) -> bool:
    """Notes are known only by there being no row of the table after them."""
    last = next(_cells(block[-1:]))
    return may_be_note(last, len(last)) and last[0] not in _PRICE_TYPES


def _value(read: Read, cell: str) -> object:
    with suppress(ValueError, Ambiguous):
        return read(cell) if (cell := tidy(cell)) else None
    return _UNREADABLE


def _column(name: str, cells: Any, read: Read) -> tuple[Any, Mask]:
    """As Parquet would have it, and which of its cells could be read."""
    if name in _NUMBERS:
        plain = pc.match_substring_regex(cells, _BEYOND_DOUBT)
        if plain.false_count:
            digits = pc.match_substring_regex(cells, _DIGITS)
            plain = digits if digits.true_count > plain.true_count and read("1.234") == "1.234" else plain
            cells = pc.if_else(plain, cells, None)
        return cells.cast(pa.float64()), _mask(plain)
    values = list(map(read, cells.dictionary.to_pylist()))
    readable = np.ones(len(cells), bool)
    if _UNREADABLE in values:
        readable = _mask(pa.array([value is not _UNREADABLE for value in values]).take(cells.indices))
        values = [None if value is _UNREADABLE else value for value in values]
    if name == "ts":
        return pa.array(read_times(values or [0]), pa.timestamp("ns", "UTC")).take(cells.indices), readable
    if name in WORD_COLUMNS:
        return pa.DictionaryArray.from_arrays(cells.indices, pa.array(values, pa.string())), readable
    if name in ("id", "block"):
        return pa.array(values, pa.string() if name == "id" else pa.bool_()).take(cells.indices), readable
    return pa.nulls(len(cells)), readable  # no tick has it


def _mask(flags: Any) -> Mask:
    """An empty cell is fine."""
    mask: Mask = flags.fill_null(True).to_numpy(zero_copy_only=False)
    return mask
