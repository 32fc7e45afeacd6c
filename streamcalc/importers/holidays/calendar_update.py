"""Adds holidays to a calendar file. It removes nothing, so a list that is partial cannot reopen a day."""

import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import tomlkit

from streamcalc.core.errors import InputError
from streamcalc.core.model.calendars import FRIDAY, Calendar
from streamcalc.core.model.exchanges import TIMEZONES
from streamcalc.formats.definitions.calendar_file import CalendarFile, files_of, load_calendar
from streamcalc.formats.definitions.calendar_library import exchange_calendar, library_calendar
from streamcalc.formats.files.encodings import read_text
from streamcalc.formats.files.toml import read_toml
from streamcalc.formats.files.writing import write_file
from streamcalc.formats.tables.typed_words import keyword
from streamcalc.importers.holidays.holiday_list import Holiday

log = logging.getLogger(__name__)

_FEWEST = 6  # holidays in a year's whole list
_STRAY = 4  # a year with this many times fewer than another of the same list is only touched on


def add_holidays(holidays: list[Holiday], exchange: str, folder: Path) -> list[str]:
    """Writes the exchange's file, and any of exchanges with the same sessions. Returns what it did."""
    name = _known(exchange, folder)
    files = files_of(name, folder)
    is_new = not files or files[0].stem.upper() != name.upper()
    own = folder / "calendars" / f"{name}.toml" if is_new else files[0]
    before = _calendar(name, folder)
    days = [holiday.day for holiday in holidays]
    whole = _whole_years(days)
    # The new file hides the one that served this exchange until now, so it begins as a copy of that.
    sources = {own: files[0] if files else None} | {file: file for file in files}
    texts = {path: _updated(source, before.name, days, whole) for path, source in sources.items()}
    for path, text in texts.items():
        write_file(path, text.encode())
    after = load_calendar(name, folder)
    for warning in _warnings(holidays, whole, before, after, own):
        log.warning("%s", warning)
    shut = [day for day in days if day.weekday() <= FRIDAY and not after.is_open(day)]
    weekends = sum(day.weekday() > FRIDAY for day in days)
    lines = [
        f"{own}: holidays on weekdays: {len(shut)}, of which new: {sum(map(before.is_open, shut))}; "
        f"on weekends, which need no entry: {weekends}"
    ]
    lines += [f"{path}: has them too, since it keeps the same sessions" for path in texts if path != own]
    if gained := sorted(after.years - before.years):
        lines.append(f"{name} now covers {', '.join(map(str, gained))}. Restart the workers to use it.")
    return lines


def _known(exchange: str, folder: Path) -> str:
    name = exchange.strip().upper()
    if name in TIMEZONES or library_calendar(name) or files_of(name, folder):
        return name
    near = get_close_matches(name, TIMEZONES, 3)
    hint = f"; the nearest: {', '.join(near)}" if near else ""
    raise InputError(f"--exchange: must be a known MIC such as XNSE, or have a file, got {exchange!r}{hint}")


def _calendar(name: str, folder: Path) -> Calendar:
    return load_calendar(name, folder) if files_of(name, folder) else exchange_calendar(name)


def _whole_years(days: list[date]) -> set[int]:
    counts = Counter(day.year for day in days)
    most = max(counts.values())
    return {year for year, count in counts.items() if most < _FEWEST or count * _STRAY > most}


def _updated(source: Path | None, name: str, days: list[date], whole: Collection[int]) -> str:
    """Days of a year that the library has are added singly, so that its special sessions stay."""
    had = read_toml(CalendarFile, source) if source else CalendarFile()
    document = tomlkit.parse(read_text(source) if source else "")
    library, singles = exchange_calendar(name), set[date]()
    for year in sorted({day.year for day in days}):
        own = {day for day in days if day.year == year and day.weekday() <= FRIDAY}
        if str(year) in had.years or (year in whole and year not in library.years):
            years = document.setdefault(_key(document, "years"), tomlkit.table())
            _extend(years, str(year), own - had.years.get(str(year), frozenset()))
        else:
            singles |= own.difference(library.holidays, library.special_hours, had.open_days, had.hours)
    if singles := singles - had.closed_days:
        _extend(document, _key(document, "closed_days"), singles)
    return tomlkit.dumps(document)


def _key(document: tomlkit.TOMLDocument, name: str) -> str:
    """As the file spells it."""
    return next((key for key in document if keyword(key) == name), name)


def _extend(table: Any, key: str, days: Iterable[date]) -> None:
    if key not in table:
        table[key] = tomlkit.array().multiline(True)
    table[key].extend(sorted(days))


def _warnings(
    holidays: list[Holiday], whole: Collection[int], before: Calendar, after: Calendar, path: Path
) -> Iterator[str]:
    listed = {holiday.day for holiday in holidays}
    for year in sorted({day.year for day in listed}):
        own = sorted(day for day in listed if day.year == year)
        if year not in after.years:
            yield f"the list only touches on {year}, so that year is still not covered"
        elif year not in before.years and (len(own) < _FEWEST or own[-1].month < 7 or own[0].month > 6):
            yield (
                f"the list looks partial: it has {len(own)} for {year}, from {own[0]} to {own[-1]}. Every "
                f"other weekday of {year} now counts as a trading day, so import the rest, if there is more"
            )
        elif year in whole and (kept := sorted(d for d in after.holidays - listed if d.year == year)):
            yield (
                f"the list lacks {', '.join(map(str, kept))}, which stay holidays; to open one, add it to "
                f"open_days in {path}"
            )
    for day, has_session in holidays:
        if after.is_open(day) and not has_session:
            yield f"{day} is on the list, but stays a trading day, since the calendar has a session on it"
        elif has_session and not after.is_open(day):
            yield (
                f"{day} is marked for a special session, such as Muhurat trading. It counts as shut until "
                f"you give its hours under [hours] in {path}"
            )
    first = min(listed).year
    if (last := max((year for year in after.years if year < first), default=first)) < first - 1:
        yield f"{after.name} does not cover {last + 1}: import that year's list too"
