"""Trading calendars: from exchange_calendars, under the operator's own `calendars/NAME.toml`."""

import contextlib
import logging
import os
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.core.model.calendars import FRIDAY, WEEKDAYS, Calendar
from streamcalc.core.model.field_rules import Day, matching
from streamcalc.formats.files.toml import read_toml
from streamcalc.formats.files.writing import write_file

log = logging.getLogger(__name__)

# The two Indian exchanges keep the same days, and the library has only Bombay's.
_SAME_DAYS = {"XNSE": "XBOM"}
_FIRST, _LAST = date(1997, 1, 1), date(2050, 12, 31)


class Overrides(Struct, frozen=True):
    """`years` lists all of a year's weekday holidays. Single days win over it and over the library."""

    years: dict[Annotated[str, matching("a year", r"(19|20|21)[0-9]{2}")], frozenset[Day]] = {}
    open_days: frozenset[Day] = frozenset()
    closed_days: frozenset[Day] = frozenset()
    early_closes: frozenset[Day] = frozenset()
    version: Literal[1] = 1

    def problems(self) -> Iterator[str]:
        for year, holidays in self.years.items():
            yield from (
                f"years.{year}: {day} is in another year" for day in holidays if day.year != int(year)
            )
        yield from (f"closed_days: {day} is in open_days too" for day in self.open_days & self.closed_days)


def load_calendar(name: str, folder: Path | None = None) -> Calendar:
    """The calendar `name`, with the overrides kept beside the definitions in `folder`."""
    library_name = _SAME_DAYS.get(name, name)
    twins = [name, library_name, *(alias for alias, same in _SAME_DAYS.items() if same == name)]
    files = {file.name.lower(): file for file in sorted(folder.glob("calendars/*"))} if folder else {}
    path = next(filter(None, (files.get(f"{twin.lower()}.toml") for twin in twins)), None)
    base = _from_library(library_name)
    if base is None and path is None:
        raise InputError(
            f'must be "weekdays", a known MIC such as XBOM, or a file in calendars/, got {name!r}'
        )
    base = base or Calendar(name, frozenset())
    own = read_toml(Overrides, path) if path else Overrides()
    if path and own == Overrides():
        log.warning("%s: overrides no day", path)
    years = frozenset(map(int, own.years))

    def kept(days: frozenset[date]) -> frozenset[date]:
        return frozenset(day for day in days if day.year not in years)

    return Calendar(
        name,
        base.years | years,
        kept(base.holidays).union(*own.years.values(), own.closed_days) - own.open_days,
        (kept(base.weekend_days) | own.open_days) - own.closed_days,
        kept(base.early_closes) | own.early_closes,
    )


@cache
def _from_library(name: str) -> Calendar | None:
    """Kept on disk for each version of the library, which takes seconds to load."""
    if name == WEEKDAYS.name:
        return WEEKDAYS
    if not (name.isascii() and name.isalnum()):
        return None
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = home / "streamcalc" / f"calendars-{version('exchange_calendars')}" / f"{name}.json"
    with contextlib.suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=Calendar)
    calendar = _build(name)
    if calendar:
        with contextlib.suppress(OSError, InputError):
            write_file(path, msgspec.json.encode(calendar))
    return calendar


def _build(name: str) -> Calendar | None:
    import exchange_calendars

    if name not in exchange_calendars.get_calendar_names():
        return None
    kind = type(exchange_calendars.get_calendar(name))
    first = max(_FIRST, kind.bound_min().date()) if kind.bound_min() else _FIRST
    last = min(_LAST, kind.bound_max().date()) if kind.bound_max() else _LAST
    source = kind(start=first, end=last)
    groups = set(source.groups.date)
    days = (first + timedelta(n) for n in range((last - first).days + 1))
    return Calendar(
        name,
        frozenset(range(first.year, last.year + 1)),
        frozenset(day for day in days if day.weekday() <= FRIDAY and day not in groups),
        frozenset(day for day in groups if day.weekday() > FRIDAY),
        frozenset(source.early_closes.date),
    )
