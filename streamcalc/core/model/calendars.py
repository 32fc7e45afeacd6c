"""Which days are trading days, and at what hours."""

from collections.abc import Iterable
from datetime import date, time, timedelta

from msgspec import Struct

from streamcalc.core.instants import ONE_DAY, at_local
from streamcalc.core.model.exchanges import SAME_SESSIONS

FRIDAY = 4
WARNING_DAYS = 60  # before a calendar ends

Hours = tuple[time, ...]  # the open and the close, with the start and the end of any break between them


class Calendar(Struct, frozen=True):
    """An exchange's departures from Monday to Friday. Outside `years` they are unknown: weekdays stand in."""

    name: str
    years: frozenset[int]
    holidays: frozenset[date] = frozenset()
    weekend_days: frozenset[date] = frozenset()
    early_closes: frozenset[date] = frozenset()
    timezone: str = "UTC"
    regular_hours: dict[date, Hours] = {}  # each holds from its date until the next; empty if not known
    special_hours: dict[date, Hours] = {}
    closing_auctions: dict[date, Hours] = {}  # a start and an end, or none; each from its date until the next

    def usual_hours(self, day: date) -> Hours:
        hours = self.regular_hours
        return hours[_in_force(hours, day) or min(hours)] if hours else ()

    def closing_auction(self, day: date) -> Hours:
        """Its start and end. A session that ends at an unusual time has none."""
        since, special = _in_force(self.closing_auctions, day), self.special_hours.get(day)
        ends_as_usual = special is None or special[-1:] == self.usual_hours(day)[-1:]
        return self.closing_auctions[since] if since and ends_as_usual else ()

    def instants(self, day: date, hours: Hours) -> list[int]:
        return [at_local(day, clock, self.timezone) for clock in hours]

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


def _in_force(changes: Iterable[date], day: date) -> date | None:
    return max(filter(day.__ge__, changes), default=None)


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
        for calendar in self.calendars:
            if calendar.is_open(day) and not (self.full_days_only and day in calendar.early_closes):
                return True
        return False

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


def distinct_calendars(of_schedules: Iterable[Calendar], of_exchanges: Iterable[Calendar]) -> list[Calendar]:
    """One of those that share sessions and years, and none of an exchange whose days were never known."""
    found: dict[tuple[str, frozenset[int]], Calendar] = {}
    for calendar in (*of_schedules, *(each for each in of_exchanges if each.years)):
        found.setdefault((SAME_SESSIONS.get(calendar.name, calendar.name), calendar.years), calendar)
    return list(found.values())


def calendar_warnings(calendars: Iterable[Calendar], today: date, *, offers_import: bool = True) -> list[str]:
    """A line for each calendar that has run out, or soon will. Earlier editions offer no import."""
    warnings = []
    for calendar in calendars:
        end = calendar.known_until(today)
        year = max(today.year, end.year + 1)
        remedy = (
            (
                f"download the exchange's list of holidays for {year}, and run "
                f"`streamcalc import holidays FILE --exchange {calendar.name} --out DIR` "
                "on the folder of definitions"
            )
            if offers_import
            else (
                f'add the lines "[years]" and "{year} = [{year}-01-01, ...]", with all of its weekday '
                f"holidays, to calendars/{calendar.name}.toml under the definitions"
            )
        )
        if end < today:
            warnings.append(
                f"calendar {calendar.name} does not cover {year}, so its days are guessed: {remedy}"
            )
        elif (end - today).days <= WARNING_DAYS:
            warnings.append(f"calendar {calendar.name} ends on {end}: {remedy}")
    return warnings
