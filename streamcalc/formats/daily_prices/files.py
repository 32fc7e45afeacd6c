"""Reads daily prices from CSV, a workbook, Parquet or an Arrow table."""

import codecs
import re
from collections.abc import Iterator, Sequence
from itertools import chain, dropwhile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from streamcalc.core.errors import InputError
from streamcalc.formats.daily_prices.cells import Cells
from streamcalc.formats.daily_prices.header import (
    Header,
    header_among,
    header_of_text,
    is_date,
    is_parquet_of_events,
    rows_of,
    title_of,
)
from streamcalc.formats.daily_prices.layout import HEADINGS, Heading, layout_of
from streamcalc.formats.daily_prices.prices import DailyPrices, prices_of
from streamcalc.formats.files.compression import is_parquet, is_workbook, open_unpacked, too_large
from streamcalc.formats.files.read_options import AS_WRITTEN, Reading
from streamcalc.formats.tables.delimited import split_rows
from streamcalc.formats.tables.footnotes import may_be_note
from streamcalc.formats.tables.header import HEADER_WITHIN, Row, find_table
from streamcalc.formats.tables.typed_numbers import Stored

_PAIR = re.compile(r"\('([^']*)', '([^']*)'\)")  # how Arrow names a column of pandas that has two levels
_BLOCK = 1 << 20
_MOST_BYTES = 2_000_000_000  # a table is held whole, and a column of text in Arrow is under 2 GiB
_NOT_ONE_ROW = re.compile(rb"\r(?!\n)")


def read_daily_prices(
    path: Path, reading: Reading = AS_WRITTEN, *, traded: bool = True
) -> DailyPrices | None:
    """None if the file holds something else. Raises InputError if it could be read two ways.

    Volumes and values are read only if `traded`.
    """
    if is_workbook(path):
        from streamcalc.formats.tables.xlsx import read_sheet  # openpyxl is slow to import

        rows = read_sheet(path, HEADINGS)
        if not (header := header_among(rows[:HEADER_WITHIN], path)):
            return None
        return prices_of(_row_by_row(path, header, iter(rows), reading, None), header.layout, traded=traded)
    if is_parquet(path):
        return _of_parquet(path, reading, traded=traded)
    separator, header = header_of_text(path, reading)
    if not header:
        return None
    cells = _plain(path, header, reading, separator)
    cells = cells or _row_by_row(path, header, rows_of(path, reading)[1], reading, separator)
    return prices_of(cells, header.layout, traded=traded)


def daily_prices_of(
    table: Any, source: Path | str, reading: Reading = AS_WRITTEN, *, traded: bool = True
) -> DailyPrices | None:
    """The same, of an Arrow table."""
    headings = _headings(table.column_names)
    order = _index_first(table.column_names)
    headings, columns = [headings[n] for n in order], [table.column(n) for n in order]
    begins_with_date = bool(table.num_rows and columns) and is_date(str(columns[0][0].as_py()))
    if not (layout := layout_of(headings, source, begins_with_date=begins_with_date)):
        return None
    used, rows = {n: _unpacked(columns[n]) for n in layout.used}, np.arange(1, table.num_rows + 1)
    return prices_of(Cells(source, list(map(title_of, headings)), used, rows, reading), layout, traded=traded)


def _headings(names: Sequence[str]) -> list[Heading]:
    return [(pair[1], pair[2]) if (pair := _PAIR.fullmatch(name)) else name for name in names]


def _index_first(names: Sequence[str]) -> list[int]:
    """Arrow puts the index of a data frame last."""
    return sorted(range(len(names)), key=lambda n: names[n] != "__index_level_0__")


def _unpacked(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        parts = [each.dictionary.cast(pa.string()).take(each.indices) for each in column.chunks]
        return pa.chunked_array(parts, pa.string())
    is_text = pa.types.is_large_string(column.type) or pa.types.is_string_view(column.type)
    return column.cast(pa.string()) if is_text else column


def _of_parquet(path: Path, reading: Reading, *, traded: bool) -> DailyPrices | None:
    if is_parquet_of_events(path):
        return None
    try:
        with pq.ParquetFile(path) as file:
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            if sum(group.total_byte_size for group in groups) > _MOST_BYTES:
                raise too_large(path, _MOST_BYTES)
            table = file.read()
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as Parquet: {error}") from None
    return daily_prices_of(table, path, reading, traded=traded)


def _body(path: Path, header: Header, rows: Iterator[Row]) -> Iterator[Row]:
    """Without the titles above and the notes below."""
    names = [f"c{n}" if title else "" for n, title in enumerate(header.titles)]
    names[header.layout.date] = "date"
    below = dropwhile(lambda row: row.line <= header.line, rows)
    return find_table(path, chain(header.above, [Row(header.line, names)], below), set(names) - {""})[1]


def _row_by_row(
    path: Path, header: Header, rows: Iterator[Row], reading: Reading, separator: str | None
) -> Cells:
    columns: dict[int, list[str]] = {n: [] for n in header.layout.used}
    numbers = []
    for row in _body(path, header, rows):
        if row.flaw:
            raise InputError(f"{path}, row {row.line}: {row.flaw}")
        numbers.append(row.line)
        for n, column in columns.items():
            column.append(row.cells[n])
    arrays = {n: pa.chunked_array([_array(column)]) for n, column in columns.items()}
    return Cells(path, header.titles, arrays, np.array(numbers, np.int64), reading, separator)


def _array(cells: list[str]) -> Any:
    if all(isinstance(cell, Stored) or not cell for cell in cells):
        return pa.array([float(cell) if cell else None for cell in cells], pa.float64())
    return pa.array(cells, pa.string())


def _plain(path: Path, header: Header, reading: Reading, separator: str) -> Cells | None:
    """Split by Arrow. None unless each line is a whole row, in ASCII, and no quote is out of place."""
    with open_unpacked(path) as stream:
        above = b"".join(stream.readline() for _ in range(header.line)).removeprefix(codecs.BOM_UTF8)
        lines = bytearray()
        while block := stream.read(_BLOCK):
            lines += block
            if len(lines) > _MOST_BYTES:
                raise too_large(path, _MOST_BYTES)
    while lines.endswith((b"\r", b"\n")):
        lines.pop()
    if header.above or not header.titles[-1] or not lines.isascii() or b"\0" in above:
        return None
    if _NOT_ONE_ROW.search(above) or (b'"' in lines and not _has_sound_quotes(lines, separator)):
        return None
    last = next(split_rows([lines[lines.rfind(b"\n") + 1 :].decode() + "\n"], ())[1]).cells
    if may_be_note(last, len(header.titles)) and not is_date(last[min(header.layout.date, len(last) - 1)]):
        return None
    names, used = list(map(str, range(len(header.titles)))), list(map(str, header.layout.used))
    try:
        table = pa.csv.read_csv(
            pa.py_buffer(lines),
            pa.csv.ReadOptions(column_names=names, block_size=1 << 23),
            pa.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pa.csv.ConvertOptions(
                column_types=dict.fromkeys(used, pa.string()),
                include_columns=used,
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except pa.ArrowInvalid:
        return None
    rows = np.arange(table.num_rows) + header.line + 1
    return Cells(path, header.titles, {int(name): table[name] for name in used}, rows, reading, separator)


def _has_sound_quotes(lines: bytearray, separator: str) -> bool:
    cell = f'(?:[^"{separator}\\n]*|"[^"\\n]*")'
    pattern = rf"\A{cell}(?:(?:[{separator}]|\r?\n){cell})*\z"
    return bool(pc.match_substring_regex(pa.scalar(bytes(lines), pa.large_binary()), pattern).as_py())
