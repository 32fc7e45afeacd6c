"""The table of securities: what no market file can tell."""

import logging
import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from typing import Any

from streamcalc.backtest.universes import universe_files
from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Day
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.review_files import typed_columns
from streamcalc.formats.tables.whole_table import read_table
from streamcalc.importers.cells import checked
from streamcalc.review.rulebook import Rulebook

log = logging.getLogger(__name__)

_is_negative = re.compile(r"-[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?").fullmatch


class Securities:
    """One table, whose symbols and share counts are those of `day`."""

    def __init__(self, book: Rulebook, path: Path, day: date, reading: Reading) -> None:
        self.path, self.day = path, day
        self._table = read_table(path, ("symbol",), reading, usual=book.columns)
        # Read as the rules will read them, so that 45% or 1.234,5 means the same in the universe.
        self.columns: dict[str, list[Any]] = typed_columns(book.rules.row, self._table, book.rules.extras())
        for name, cells in self._table.columns.items():
            if name == "listing_date":
                self.columns[name] = checked(self._table, name, Day, self._table.dates(name), optional=True)
            elif name not in self.columns:
                self.columns[name] = list(map(_passed_on, cells))
        self.columns = {name: self.columns[name] for name in self._table.columns}

    def cells(self, column: str) -> list[Any]:
        return self.columns[column] if column in self._table else [None] * len(self._table)

    def where(self, position: int, column: str) -> str:
        return self._table.where(position, column)


def _passed_on(cell: str) -> str | Decimal:
    """A negative number is no text, which would be guarded against spreadsheets."""
    return Decimal(cell) if _is_negative(cell) else cell


def tables_for(
    book: Rulebook, path: Path, days: Sequence[date], last: date, reading: Reading
) -> dict[date, Securities]:
    """For each day. A file is of `last`; in a folder, each day takes the latest DATE.csv that it can know."""
    if not path.is_dir():
        return dict.fromkeys(days, Securities(book, path, last, reading))
    files = universe_files(path, partial(log.warning, "%s"))
    read = cache(lambda dated: Securities(book, files[dated], dated, reading))
    if (first := min(days)) < min(files):
        raise InputError(f"{path}: has no table dated {first} or earlier; its first is of {min(files)}")
    return {day: read(max(dated for dated in files if dated <= day)) for day in days}
