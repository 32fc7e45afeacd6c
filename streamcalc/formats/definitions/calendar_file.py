"""An operator's `calendars/NAME.toml`, which overrides the library's calendar or defines a new one."""

import logging
from collections.abc import Iterable, Iterator
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.definitions import Clock
from streamcalc.core.model.exchanges import SAME_SESSIONS, TIMEZONES
from streamcalc.core.model.field_rules import Day, Timezone, matching
from streamcalc.formats.definitions.calendar_library import (
    exchange_calendar,
    library_calendar,
    with_special_hours,
)
from streamcalc.formats.files.toml import read_toml

log = logging.getLogger(__name__)


class CalendarFile(Struct, frozen=True):
    """`years` lists all of a year's weekday holidays. Single days win over it and over the library."""

    years: dict[Annotated[str, matching("a year", r"(19|20|21)[0-9]{2}")], frozenset[Day]] = {}
    open_days: frozenset[Day] = frozenset()
    closed_days: frozenset[Day] = frozenset()
    early_closes: frozenset[Day] = frozenset()
    hours: dict[Day, tuple[Clock, ...]] = {}
    regular_hours: dict[Day, tuple[Clock, ...]] = {}
    closing_auctions: dict[Day, tuple[Clock, ...]] | None = None
    timezone: Timezone | None = None
    version: Literal[1, 2, 3] = 3

    def problems(self) -> Iterator[str]:
        for year, holidays in self.years.items():
            yield from (
                f"years.{year}: {day} is in another year" for day in holidays if day.year != int(year)
            )
        yield from (f"closed_days: {day} is in open_days too" for day in self.open_days & self.closed_days)
        yield from (f"closed_days: {day} has hours too" for day in self.closed_days.intersection(self.hours))
        for key, table in (("hours", self.hours), ("regular_hours", self.regular_hours)):
            for day, times in table.items():
                if not times or len(times) % 2 or any(a >= b for a, b in pairwise(times)):
                    yield (
                        f"{key}.{day}: must be an open and a close, in order, with any break's start "
                        "and end between"
                    )
        for day, times in (self.closing_auctions or {}).items():
            if times and (len(times) != 2 or times[0] >= times[1]):
                yield f"closing_auctions.{day}: must be a start and an end, in order, or [] for none"


def _files(folder: Path | None) -> dict[str, Path]:
    found = sorted(folder.glob("calendars/*")) if folder else []
    return {file.stem.upper(): file for file in found if file.suffix.lower() == ".toml"}


def files_of(name: str, folder: Path) -> list[Path]:
    """Its own file, and those of exchanges with the same sessions. It is read from the first."""
    return _candidates(name, _files(folder))


def _file_of(name: str, files: dict[str, Path]) -> Path | None:
    return next(iter(_candidates(name, files)), None)


def _candidates(name: str, files: dict[str, Path]) -> list[Path]:
    source = SAME_SESSIONS.get(name, name)
    twins = name, source, *(mic for mic, same in SAME_SESSIONS.items() if same == source)
    return list(dict.fromkeys(filter(None, (files.get(twin.upper()) for twin in twins))))


def calendar_files(names: Iterable[str], folder: Path) -> set[Path]:
    """Those in `folder` that these calendars are read from."""
    files = _files(folder)
    return {path for name in names if (path := _file_of(name, files))}


def load_calendar(name: str, folder: Path | None = None, timezone: str = "UTC") -> Calendar:
    """With the overrides kept beside the definitions in `folder`. `timezone` is for one that has none."""
    path, base = _file_of(name, _files(folder)), library_calendar(name)
    if path is None:
        if base is None:
            raise InputError(
                f'must be "weekdays", a known MIC such as XBOM, or a file in calendars/, got {name!r}'
            )
        return base
    own = read_toml(CalendarFile, path)
    if own == CalendarFile(version=own.version):
        log.warning("%s: overrides no day", path)
    if not (base and base.regular_hours):
        timezone = TIMEZONES.get(name, timezone)
    base = base or Calendar(name, frozenset())
    years = frozenset(map(int, own.years))

    def kept(days: Iterable[date]) -> frozenset[date]:
        return frozenset(day for day in days if day.year not in years)

    calendar = Calendar(
        name,
        base.years | years,
        kept(base.holidays).union(*own.years.values(), own.closed_days) - own.open_days,
        (kept(base.weekend_days) | own.open_days) - own.closed_days,
        kept(base.early_closes) | own.early_closes,
        own.timezone or (base.timezone if base.regular_hours else timezone),
        own.regular_hours or base.regular_hours,
        base.special_hours,
        base.closing_auctions if own.closing_auctions is None else own.closing_auctions,
    )
    for day, auction in (own.closing_auctions or {}).items():
        if auction and not (
            (hours := calendar.usual_hours(day)) and hours[0] < auction[0] <= hours[-1] <= auction[1]
        ):
            raise InputError(
                f"{path}: closing_auctions.{day}: must start within the regular hours, and end no earlier "
                "than they do"
            )
    return with_special_hours(calendar, own.hours)


def load_exchanges(mics: Iterable[str], folder: Path) -> dict[str, Calendar]:
    """Those of `mics`, and every other that the operator overrides, since an event may bring it in."""
    files = _files(folder)
    own = {mic: load_calendar(mic, folder) for mic in TIMEZONES if _file_of(mic, files)}
    return {mic: own.get(mic) or exchange_calendar(mic) for mic in (*sorted(mics), *sorted(own))}
