"""Calendars from exchange_calendars, with what that library lacks."""

import contextlib
import os
from collections import Counter
from datetime import date, time, timedelta
from functools import cache
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any

import msgspec
from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.model.calendars import FRIDAY, WEEKDAYS, Calendar, Hours
from streamcalc.core.model.exchanges import SAME_SESSIONS, TIMEZONES
from streamcalc.formats.files.writing import write_file

_FIRST, _LAST = date(1997, 1, 1), date(2050, 12, 31)
_CACHE_VERSION = 2
# The library lists these exchanges' moving holidays by hand, and gives years past the end of its lists.
_LISTED_HOLIDAYS = ("XBKK", "XIDX", "XIST", "XKAR", "XKLS", "XPHS", "XTAI")

# NSE's special sessions, from public sources and not from its own circulars.
_MUHURAT, _DRILL, _USUAL = "18:15 19:15", "09:15 10:00 11:30 12:30", "09:15 15:30"
_NSE_SESSIONS = {
    "2019-10-27": _MUHURAT,
    "2020-02-01": _USUAL,
    "2020-11-14": _MUHURAT,
    "2021-11-04": _MUHURAT,
    "2022-10-24": _MUHURAT,
    "2023-11-12": _MUHURAT,
    "2024-01-20": _USUAL,
    "2024-03-02": _DRILL,
    "2024-05-18": _DRILL,
    "2024-11-01": "18:00 19:00",
    "2025-02-01": _USUAL,
    "2025-10-21": "13:45 14:45",
    "2026-02-01": _USUAL,
}
# The closing auction of stocks with derivatives, from reports of SEBI's circulars.
_NSE_AUCTIONS = {"2026-08-03": "15:15 15:35", "2026-12-07": "15:30 15:40"}


def exchange_calendar(mic: str) -> Calendar:
    """Of a member's exchange. One that the library lacks has no known days or hours."""
    return library_calendar(mic) or Calendar(mic, frozenset(), timezone=TIMEZONES.get(mic, "UTC"))


@cache
def library_calendar(name: str) -> Calendar | None:
    if name == WEEKDAYS.name:
        return WEEKDAYS
    source = SAME_SESSIONS.get(name, name)
    if not (source.isascii() and source.isalnum() and (calendar := _cached(source))):
        return None
    if source == "XBOM":
        calendar = with_special_hours(calendar, _dated_hours(_NSE_SESSIONS))
        calendar = replace(calendar, closing_auctions=_dated_hours(_NSE_AUCTIONS))
    return replace(calendar, name=name)


def _dated_hours(texts: dict[str, str]) -> dict[date, Hours]:
    return {date.fromisoformat(day): (*map(time.fromisoformat, text.split()),) for day, text in texts.items()}


def with_special_hours(calendar: Calendar, hours: dict[date, Hours]) -> Calendar:
    """Their dates become trading days."""
    return replace(
        calendar,
        holidays=calendar.holidays.difference(hours),
        weekend_days=calendar.weekend_days | {day for day in hours if day.weekday() > FRIDAY},
        special_hours=calendar.special_hours | hours,
    )


def _cached(name: str) -> Calendar | None:
    """Kept on disk for each version of the library, which takes seconds to load."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = (
        home / "streamcalc" / f"calendars-{_CACHE_VERSION}-{version('exchange_calendars')}" / f"{name}.json"
    )
    with contextlib.suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=Calendar | None)
    calendar = _build(name)
    if calendar or name in TIMEZONES:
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
    sessions = set(source.sessions.date)
    days = (first + timedelta(n) for n in range((last - first).days + 1))
    return Calendar(
        name,
        _known_years(source, range(first.year, last.year + 1)),
        frozenset(day for day in days if day.weekday() <= FRIDAY and day not in sessions),
        frozenset(day for day in sessions if day.weekday() > FRIDAY),
        frozenset(source.early_closes.date),
        str(source.tz),
        _regular_hours(source),
    )


def _known_years(source: Any, years: range) -> frozenset[int]:
    if source.name not in _LISTED_HOLIDAYS:
        return frozenset(years)
    listed = Counter(int(str(day)[:4]) for day in source.adhoc_holidays)
    usual = median(listed[year] for year in range(2015, 2025))
    return frozenset(year for year in years if 2 * listed[year] >= usual)


def _regular_hours(source: Any) -> dict[date, Hours]:
    """Each change of hours, early closes too. None for a market that trades through midnight."""
    if source.open_offset or source.close_offset:
        return {}
    columns = (
        source.schedule[name].dt.tz_convert(source.tz).dt.time
        for name in ("open", "break_start", "break_end", "close")
    )
    changes: dict[date, Hours] = {}
    last = None
    for day, opens, pauses, resumes, closes in zip(source.sessions.date, *columns, strict=True):
        has_break = isinstance(pauses, time) and opens < pauses < resumes < closes
        if (
            hours := (opens, pauses, resumes, closes) if has_break else (opens, closes)
        ) != last and opens < closes:
            changes[day] = last = hours
    return changes
