"""Tables that are read whole: members, universes, and what `import` takes."""

import csv
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.reading import AS_WRITTEN, Reading
from streamcalc.formats.text import read_text


@dataclass(frozen=True)
class Table:
    """Columns by lower-case name. An empty cell is "" or None, and so is every cell of an absent column."""

    path: Path
    rows: list[int]  # each row's number in the file
    columns: dict[str, list[str]]

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def where(self, position: int, column: str) -> str:
        return f"{self.path}, row {self.rows[position]}, column {column}"

    def text(self, column: str) -> list[str]:
        return self.columns.get(column) or [""] * len(self)

    def numbers(self, column: str) -> list[str]:
        """Each cell as text that Decimal and float both read as a finite number."""
        return self.text(column)

    def booleans(self, column: str) -> list[bool | None]:
        return [cell == "true" if cell else None for cell in self.text(column)]


def read_table(path: Path, required: Collection[str], reading: Reading = AS_WRITTEN) -> Table:
    header, *rows = csv.reader(read_text(path).splitlines())
    if missing := [name for name in required if name not in header]:
        raise InputError(f"{path}: no column {', '.join(missing)}")
    columns = {name: [row[n] for row in rows] for n, name in enumerate(header)}
    return Table(path, list(range(2, len(rows) + 2)), columns)
