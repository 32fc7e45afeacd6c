"""Event files in CSV as a program writes them, read a column at a time.

Each row becomes the very JSON that `csv_rows` would make of it, and by the same readers of cells. At the
first block of lines that has anything out of the ordinary, that module takes over, and words any complaint.
"""

import codecs
import re
from collections.abc import Generator, Sequence

import numpy as np

from streamcalc.core.exact import Ints
from streamcalc.core.limits import MAX_UNPACKED_BYTES
from streamcalc.formats.event_files.csv_rows import NUMBERS, EventRows, Read
from streamcalc.formats.event_files.jsonl import lines_of
from streamcalc.formats.files.compression import open_unpacked
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Ambiguous
from streamcalc.formats.tables.delimited import plain_cells, tidy
from streamcalc.formats.tables.footnotes import may_be_note
from streamcalc.formats.tables.typed_numbers import are_plain_numbers
from streamcalc.formats.tables.typed_words import keyword

_BLOCK = 1 << 18
_REMEMBERED = 1 << 20  # characters in the distinct cells of a column
_CELL_BYTES = bytes(set(range(ord(" "), ord("~") + 1)) - set(b","))
_PRICE_TYPES = ("trade", "quote", "fx", "close")
_has_three_places = re.compile(r"\.\d\d\d\b").search


def _content(cell: str) -> str:
    """Raises ValueError if its quotes may hold a comma, a quote or a line's end."""
    if '"' in cell:
        if cell.count('"') != 2 or cell[0] != '"' or cell[-1] != '"':
            raise ValueError(cell)
        cell = cell[1:-1]
    return tidy(cell)


class _Column(dict[str, str]):
    """From a cell to its part of a JSON object. Most cells repeat an earlier one.

    Any cell may be empty but the type, so each of the others has its comma on the side nearer to that.
    """

    def __init__(self, name: str, read: Read, after_type: int) -> None:
        self._name, self._read, self._size = name, read, 0
        self._before = f"{',' * (after_type > 0)}{as_json(name).decode()}:"
        self._after = "," * (after_type < 0)

    def __missing__(self, cell: str) -> str:
        if not (content := _content(cell)) and self._name == "type":
            raise ValueError("the row may be blank")
        if self._size > _REMEMBERED:
            self.clear()
            self._size = 0
        part = ""
        if content and self._name:
            part = self._before + as_json(self._read(content)).decode() + self._after
        self[cell], self._size = part, self._size + len(cell) + 1
        return part

    def parts(self, cells: list[str]) -> tuple[str, list[str]]:
        """A %-format, and what each row fills it with."""
        if self._name in NUMBERS and self._stand_as_written(cells):
            return f'{self._before}"%s"{self._after}', cells
        if not self._name and are_plain_numbers(cells):  # pandas writes its index so
            return "%.0s", cells
        return "%s", list(map(self.__getitem__, cells))

    def _stand_as_written(self, cells: list[str]) -> bool:
        if not (all(cells) and are_plain_numbers(cells)):
            return False
        return not _has_three_places(",".join(cells)) or self._read("1.234") == "1.234"  # and not 1,234


def plain_records(rows: EventRows) -> Generator[tuple[Sequence[bytes], Ints], None, int | None]:
    """Runs of records with their rows' numbers. Returns the last of those, or None at the file's end."""
    table, done, size = rows.table, 0, 0
    if table.separator != "," or table.reading.encoding or not table.names[-1]:
        return done
    columns = [_Column(*each, n) for n, each in enumerate(rows.readers, -table.names.index("type"))]
    with open_unpacked(table.path) as stream:
        try:
            header = _cells(stream.readline(_BLOCK).removeprefix(codecs.BOM_UTF8), len(columns))
            if [keyword(_content(cell)) for cell in header] != table.names:
                return done
        except ValueError:
            return done
        done = 1
        while block := stream.read(_BLOCK):
            block += stream.readline(_BLOCK)
            if (size := size + len(block)) > MAX_UNPACKED_BYTES or len(block) == 2 * _BLOCK:
                return done
            if not stream.peek(1) and not (block := block.rstrip(b"\r\n")):
                break  # blank lines at the end
            try:
                records = lines_of(_json(_cells(block, len(columns)), columns))
            except (ValueError, Ambiguous):
                return done
            yield records, np.arange(done + 1, done + 1 + len(records))
            done += len(records)
    return None


def _cells(lines: bytes, width: int) -> list[str]:
    """Row after row. Raises ValueError unless they are printable ASCII, and every line has `width` cells."""
    lines = lines.replace(b"\r\n", b"\n") if b"\r" in lines else lines
    if not (cells := plain_cells(lines, width, _CELL_BYTES)):
        raise ValueError("not plain")
    return cells


def _json(cells: list[str], columns: list[_Column]) -> bytes:
    """A line for each row."""
    width = len(columns)
    last = list(map(_content, cells[-width:]))
    if may_be_note(last, width) and last[0] not in _PRICE_TYPES:
        raise ValueError("the table may end above this row")
    row = "{"
    for n, column in enumerate(columns):
        form, cells[n::width] = column.parts(cells[n::width])
        row += form
    return ("\n".join([row + "}"] * (len(cells) // width)) % tuple(cells)).encode()
