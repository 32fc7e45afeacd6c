"""The part of a `[review]` table that says when reviews are held. The engine reads no other part."""

from collections.abc import Mapping
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import Any

from streamcalc.core.errors import InputError
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.reviews.timetables import TIMETABLES, ReviewTimetable
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.files.validation import read_fields, shown


def rulebook_of(table: Mapping[str, Any]) -> str:
    name = next((value for key, value in table.items() if key.lower() == "rulebook"), None)
    if (rulebook := str(name).strip().lower()) not in TIMETABLES:
        raise InputError(f"review.rulebook: must be one of {', '.join(TIMETABLES)}, got {shown(name)}")
    return rulebook


@lru_cache(maxsize=1024)
def is_of_timetable(rulebook: str, key: str) -> bool:
    """So is a misspelling of such a key, which must not leave the default in force."""
    return bool(get_close_matches(key.lower(), TIMETABLES[rulebook].__struct_fields__, 1, 0.8))


def read_timetable(table: Mapping[str, Any]) -> ReviewTimetable:
    """Raises InputError."""
    rulebook = rulebook_of(table)
    own = {key: value for key, value in table.items() if is_of_timetable(rulebook, key)}
    return read_fields(TIMETABLES[rulebook], own, key="review", typed_by_hand=True)


def watched_reviews(
    families: Mapping[str, Family], folder: Path, calendars: dict[str, Calendar]
) -> dict[str, ReviewTimetable]:
    """By family. It adds the calendars that they name to `calendars`.

    A table that cannot be read is left out, since earlier releases ran with any. `warnings` tells of it.
    """
    found = {}
    for name, family in families.items():
        if family.review and family.method != "futures":
            try:
                timetable = read_timetable(family.review)
                if timetable.calendar and timetable.calendar not in calendars:
                    zone = family.schedule.timezone
                    calendars[timetable.calendar] = load_calendar(timetable.calendar, folder, zone)
            except InputError:
                continue
            found[name] = timetable
    return found
