"""The dated universes of a back-test."""

from bisect import bisect_right
from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from pathlib import Path

from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.whole_table import Table
from streamcalc.review.candidates import Candidate
from streamcalc.review.rulebook import Rulebook

_ENDINGS = (".csv", ".csv.gz", ".xlsx")


class Universe(Struct, frozen=True):
    date: date
    table: Table
    stocks: list[Candidate]


class Universes:
    """Each is read only when a review takes it, so one that is later cannot even fail an earlier review."""

    def __init__(self, book: Rulebook, tables: Mapping[date, Callable[[], Table]], place: str) -> None:
        self._book, self._tables, self._place = book, tables, place
        self.dates = sorted(tables)
        self.taken: list[date] = []  # by reviews
        self._last: Universe | None = None

    @classmethod
    def in_files(cls, book: Rulebook, files: Mapping[date, Path], reading: Reading) -> "Universes":
        tables = {day: partial(book.read_universe, path, reading) for day, path in files.items()}
        return cls(book, tables, str(next(iter(files.values())).parent))

    def table(self, day: date) -> Table:
        return self._last.table if self._last and self._last.date == day else self._tables[day]()

    def stocks(self, day: date) -> list[Candidate]:
        """Of one of `dates`, which no review need take."""
        return (
            self._last.stocks
            if self._last and self._last.date == day
            else self._book.universe(self.table(day))
        )

    def latest(self, day: date) -> Universe:
        if not (count := bisect_right(self.dates, day)):
            raise InputError(
                f"{self._place}: has no universe dated {day} or earlier; its first is of {self.dates[0]}, "
                "so add one, or move start.date later"
            )
        if not self._last or self._last.date != self.dates[count - 1]:
            self._last = None  # so that the next can have its memory
            table = self.table(dated := self.dates[count - 1])
            self._last = Universe(dated, table, self._book.universe(table))
            self.taken.append(dated)
        return self._last


def date_in_name(path: Path) -> date | None:
    try:
        return date.fromisoformat(path.name.partition(".")[0])
    except ValueError:
        return None


def universe_files(folder: Path, warn: Callable[[str], None]) -> dict[date, Path]:
    if not folder.is_dir():
        raise InputError(f"--universes: {folder} is no folder; it is to hold files such as 2024-01-19.csv")
    files: dict[date, Path] = {}
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$")) or not path.name.lower().endswith(_ENDINGS):
            continue
        if not (day := date_in_name(path)):
            warn(f"{path}: is passed over, because its name is no date such as 2024-01-19.csv")
            continue
        if files.setdefault(day, path) != path:
            raise InputError(f"{path}: is a second universe of {day}, beside {files[day].name}")
    if not files:
        raise InputError(
            f"{folder}: has no universe, which is a file named by its date, such as 2024-01-19.csv"
        )
    return files
