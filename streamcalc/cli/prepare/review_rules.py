"""Joins a family's `[review]` table and calendars to the review package, which reads no files."""

from pathlib import Path
from typing import Any

from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Family
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.files.validation import read_fields, shown
from streamcalc.review.rules import Rules
from streamcalc.review.shipped.table import RULEBOOKS


def review_problems(family: Family, path: Path) -> list[str]:
    """What is wrong with the `[review]` table, if any, of the family that `path` defines."""
    try:
        if family.review and (calendar := read_rules(family, path).calendar):
            counted_days(family, path, calendar)
    except InputError as error:
        return list(error.args)
    return []


def read_rules(family: Family, path: Path) -> Rules[Any]:
    if family.method == "futures":
        raise InputError(f"{path}: review: a futures family has none; `streamcalc schedule` lists its rolls")
    if not family.review:
        raise InputError(f"{path}: review: is missing; `streamcalc init` writes a definition with that table")
    name = next((value for key, value in family.review.items() if key.lower() == "rulebook"), None)
    if (kind := RULEBOOKS.get(str(name).strip().lower())) is None:
        raise InputError(f"{path}: review.rulebook: must be one of {', '.join(RULEBOOKS)}, got {shown(name)}")
    try:
        return read_fields(kind, family.review, key="review", typed_by_hand=True)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.args)) from None


def counted_days(family: Family, path: Path, review_calendar: str | None = None) -> TradingDays:
    """The trading days by which review and roll dates are counted."""
    schedule = replace(family.schedule, calendar=review_calendar or family.schedule.calendar)
    try:
        calendars = {name: load_calendar(name, path.parent) for name in schedule.calendar_names}
    except InputError as error:
        key = "review.calendar" if review_calendar else "schedule.calendar"
        raise InputError(*(f"{path}: {key}: {problem}" for problem in error.args)) from None
    return schedule.days(calendars, counting=True)


def uncovered(days: TradingDays, year: int) -> list[str]:
    """A warning for each calendar that does not know the holidays of `year`."""
    return [
        f"calendar {calendar.name} does not cover {year}, so these dates allow for none of its holidays: "
        f"list them in calendars/{calendar.name}.toml beside the definition"
        for calendar in days.calendars
        if year not in calendar.years
    ]
