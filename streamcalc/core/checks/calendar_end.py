"""A family has reached a year whose holidays its calendar lacks. It is told on the first such day."""

from collections.abc import Iterator

from streamcalc.core.checks.findings import (
    Cut,
    Finding,
    Note,
)
from streamcalc.core.model.calendars import calendar_warnings
from streamcalc.core.ordering.timetable import Timetable


def guessed_days(timetable: Timetable) -> list[str]:
    day, last_day = timetable.day, timetable.last_day
    if day.year == last_day.year and last_day != timetable.start:
        return []
    return calendar_warnings([c for c in timetable.days.calendars if day.year not in c.years], day)


def check(cut: Cut) -> Iterator[Finding]:
    for text in guessed_days(cut.timetable):
        yield from (Note("calendar_end", name, text) for name in cut.baskets.families)
