"""Tables that are read whole: members, universes, and what `import` takes."""

import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TypeVar

from streamcalc.core.errors import InputError
from streamcalc.formats.files.compression import IsWorkbook
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.read_options import AS_WRITTEN, Ambiguous, Reading
from streamcalc.formats.tables.ambiguity import Survey
from streamcalc.formats.tables.delimited import SEPARATORS, plain_cells, split_rows
from streamcalc.formats.tables.footnotes import may_be_note
from streamcalc.formats.tables.header import (
    HEADER_WITHIN,
    MAX_CELLS,
    Row,
    find_table,
    likeness,
    require,
    too_many_cells,
)
from streamcalc.formats.tables.typed_dates import TypedDates
from streamcalc.formats.tables.typed_numbers import TypedNumbers, are_plain_numbers
from streamcalc.formats.tables.typed_words import boolean, misnamed

_T = TypeVar("_T")

_MAX_PROBLEMS = 20
_NEVER_PERCENTAGES = ("price", "shares", "usd_rate")
_is_plain_header = re.compile(r"[a-z0-9]+(?:[_,][a-z0-9]+)+").fullmatch
_misnamed = lru_cache(maxsize=256)(misnamed)


@dataclass(frozen=True)
class Table:
    """Columns by lower-case name. An empty cell is "" or None, and so is every cell of an absent column."""

    path: Path
    rows: list[int]  # each row's number in the file
    columns: dict[str, list[str]]
    reading: Reading = AS_WRITTEN
    separator: str | None = ","  # None in a workbook
    plain: bool = False  # comma-separated, and no cell holds a comma
    notes: str = ""  # what stands below the table

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        if column in self.columns:
            return True
        if complaint := _misnamed(column, tuple(self.columns)):
            raise InputError(f"{self.path}: {complaint}")
        return False

    def where(self, position: int, column: str) -> str:
        return f"{self.path}, row {self.rows[position]}, column {column}"

    def text(self, column: str) -> list[str]:
        return self.columns[column] if column in self else [""] * len(self)

    def is_plain(self, column: str) -> bool:
        """Whether its numbers need no reading, so that none depends on the file's other cells."""
        return self.plain and are_plain_numbers(self.text(column))

    def numbers(self, column: str) -> list[str]:
        """Each cell as text that Decimal and float both read as a finite number. 45% is 0.45."""
        cells = self.text(column)
        if self.is_plain(column):
            return cells
        read = self._numerals.amount if column in _NEVER_PERCENTAGES else self._numerals.number
        numbers = self._read(column, read, "")
        if any(cell.endswith("%") for cell in cells):
            for position, cell in enumerate(cells):
                if cell and not cell.endswith("%") and abs(float(numbers[position])) > 1:
                    raise InputError(f"{self.where(position, column)}: {cell} lacks the % that others have")
        return numbers

    def booleans(self, column: str) -> list[bool | None]:
        return self._read(column, boolean, None)

    def dates(self, column: str) -> list[str]:
        """Each cell as YYYY-MM-DD."""
        return self._read(column, TypedDates(self.reading, self._survey).day, "")

    def only(self, positions: list[int]) -> "Table":
        """The table with just these rows."""
        columns = {name: [cells[n] for n in positions] for name, cells in self.columns.items()}
        return replace(self, rows=[self.rows[n] for n in positions], columns=columns)

    def without(self, *placeholders: str) -> "Table":
        """The table with empty cells where its source writes one of these for nothing."""
        columns = {
            name: ["" if cell in placeholders else cell for cell in cells]
            for name, cells in self.columns.items()
        }
        return replace(self, columns=columns)

    @cached_property
    def _numerals(self) -> TypedNumbers:
        return TypedNumbers(self.reading.decimal, self._survey, comma_separated=self.separator == ",")

    @property
    def _survey(self) -> Survey:
        # Not a bound method: cached in `_numerals`, that would keep the table alive until a full collection.
        rows, columns = self.rows, self.columns.values()
        return lambda: (cell for cells in columns for cell in zip(rows, cells, strict=True))

    def _read(self, column: str, read: Callable[[str], _T], empty: _T) -> list[_T]:
        values, problems = [], []
        for position, cell in enumerate(self.text(column)):
            try:
                values.append(read(cell) if cell else empty)
            except (ValueError, Ambiguous) as error:
                problems.append(f"{self.where(position, column)}: {error}")
                if isinstance(error, Ambiguous) or len(problems) == _MAX_PROBLEMS:
                    break
        if problems:
            raise InputError(*problems)
        return values


def read_table(
    path: Path,
    required: Collection[str],
    reading: Reading = AS_WRITTEN,
    usual: Collection[str] = (),
    unheaded: Sequence[str] = (),
    text: str | None = None,
) -> Table:
    """A CSV or xlsx file. `usual` names help to find the header, and may be absent.

    `unheaded` names the columns of a file that may come without a header. `text` is a CSV file's, if it
    has been read already.
    """
    wanted = {*required, *usual}
    if text is None:
        text = text_unless_workbook(path, reading)
    if text is None:
        from streamcalc.formats.tables.xlsx import read_sheet  # openpyxl is slow to import

        separator, rows = None, read_sheet(path, wanted)
    else:
        if len(text) > MAX_CELLS and sum(map(text.count, SEPARATORS)) > MAX_CELLS:
            raise too_many_cells(path)
        if columns := _plain_columns(text, wanted):
            count = len(next(iter(columns.values())))
            return Table(path, list(range(2, count + 2)), columns, reading, plain=True)
        separator, split = split_rows(io.StringIO(text), wanted)
        rows = list(split)
    if unheaded and rows and not any(likeness(row.cells, wanted)[0] for row in rows[:HEADER_WITHIN]):
        rows.insert(0, Row(0, [*unheaded, *[""] * (len(rows[0].cells) - len(unheaded))]))
    names, body = find_table(path, iter(rows), wanted)
    require(path, names, required)
    sound = list(_sound(path, body))
    columns = {name: [row.cells[n] for row in sound] for n, name in enumerate(names) if name}
    notes = " ".join(cell for row in rows if sound and row.line > sound[-1].line for cell in row.cells)
    return Table(path, [row.line for row in sound], columns, reading, separator, notes=notes)


def text_unless_workbook(path: Path, reading: Reading) -> str | None:
    """Content decides, since a download may have any name."""
    try:
        return read_text(path, reading.encoding)
    except IsWorkbook:
        return None
    except InputError:
        if path.suffix.lower() == ".xlsx":  # the reader of workbooks says better what is wrong
            return None
        raise


def _sound(path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        if row.flaw:
            raise InputError(f"{path}, row {row.line}: {row.flaw}")
        yield row


def _plain_columns(text: str, wanted: set[str]) -> dict[str, list[str]] | None:
    """The columns of a file as a program writes it, without a step per cell. None for any other file."""
    header, _, body = text.partition("\n")
    names = header.split(",")
    width = len(names)
    if not _is_plain_header(header) or len(set(names)) < width or not wanted.issubset(names):
        return None
    if not (cells := plain_cells(body.encode(), width)):
        return None
    if not all(cells[::width]) or may_be_note(cells[-width:], width):  # a blank row, or a note
        return None
    return {name: cells[n::width] for n, name in enumerate(names)}
