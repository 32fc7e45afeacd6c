"""Which days are trading days."""

from collections.abc import Iterable
from datetime import date, timedelta

from msgspec import Struct

from streamcalc.core.instants import ONE_DAY

FRIDAY = 4


class Calendar(Struct, frozen=True):
    """An exchange's departures from Monday to Friday. Outside `years` they are unknown: weekdays stand in."""

    name: str
    years: frozenset[int]
    holidays: frozenset[date] = frozenset()
    weekend_days: frozenset[date] = frozenset()
    early_closes: frozenset[date] = frozenset()

    def is_open(self, day: date) -> bool:
        return day in self.weekend_days if day.weekday() > FRIDAY else day not in self.holidays

    def known_until(self, day: date) -> date:
        """The end of the run of known years that holds `day`; earlier than `day` if its year is unknown."""
        if day.year not in self.years:
            return date(max((y for y in self.years if y < day.year), default=day.year - 1), 12, 31)
        year = day.year
        while year + 1 in self.years:
            year += 1
        return date(year, 12, 31)


WEEKDAYS = Calendar("weekdays", frozenset(range(1970, 2263)))


class TradingDays(Struct, frozen=True):
    """The days on which any of some calendars is open, with a family's own exceptions."""

    calendars: tuple[Calendar, ...]
    open_days: frozenset[date] = frozenset()
    closed_days: frozenset[date] = frozenset()
    weekdays_only: bool = False
    full_days_only: bool = False

    def __contains__(self, day: date) -> bool:
        if day in self.open_days or day in self.closed_days:
            return day in self.open_days
        if self.weekdays_only and day.weekday() > FRIDAY:
            return False
        return any(
            calendar.is_open(day) and not (self.full_days_only and day in calendar.early_closes)
            for calendar in self.calendars
        )

    def shift(self, day: date, count: int) -> date:
        """The trading day `count` trading days after `day`, or before it if `count` is negative."""
        step = ONE_DAY if count > 0 else -ONE_DAY
        for _ in range(abs(count)):
            day += step
            while day not in self:
                day += step
        return day

    def on_or_after(self, day: date) -> date:
        return day if day in self else self.shift(day, 1)

    def on_or_before(self, day: date) -> date:
        return day if day in self else self.shift(day, -1)


def nth_friday(year: int, month: int, n: int) -> date:
    first = date(year, month, 1)
    return first + timedelta(days=(FRIDAY - first.weekday()) % 7 + 7 * (n - 1))


def calendar_warnings(calendars: Iterable[Calendar], today: date, notice_days: int = 30) -> list[str]:
    """A line for each calendar that has run out, or soon will."""
    warnings = []
    for calendar in calendars:
        end = calendar.known_until(today)
        year = max(today.year, end.year + 1)
        remedy = f"list its holidays in calendars/{calendar.name}.toml under the definitions"
        if end < today:
            warnings.append(
                f"calendar {calendar.name} does not cover {year}, so every weekday is calculated: {remedy}"
            )
        elif (end - today).days <= notice_days:
            warnings.append(f"calendar {calendar.name} ends on {end}: for {year}, {remedy}")
    return warnings
