"""Where a group stands in its run of calculation days, and when it next cuts."""

from collections.abc import Callable
from datetime import date
from itertools import islice

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.instants import ONE_DAY, SECOND, local_date
from streamcalc.core.model.calendars import FRIDAY, TradingDays
from streamcalc.core.model.definitions import DayHours, Schedule


class SavedTimetable(Struct, frozen=True, omit_defaults=True):
    day: date
    is_open: bool
    last_day: date
    added: tuple[date, ...] = ()


class Timetable:
    """`day` is the day that is open, or else the next to open. `last_day` is the last that closed."""

    def __init__(self, schedule: Schedule, days: TradingDays, start: date) -> None:
        self.schedule, self.days, self._usual_days = schedule, days, days
        self._added: tuple[date, ...] = ()  # calculation days that the schedule's calendars lack
        self._is_wanted: Callable[[date], bool] | None = None
        self.last_day, self.is_open = start, False
        self.start, self.started_at = start, self.hours(start).closes_at
        self._turn_to(days.shift(start, 1))

    def add_days(self, is_wanted: Callable[[date], bool]) -> None:
        """Also calculates on each weekday that `is_wanted`, as judged at the close before it."""
        self._is_wanted = is_wanted
        if not self.is_open:
            self._turn_to(self.day_after(self.last_day))

    def day_after(self, day: date) -> date:
        """`day` is the last to have opened. Its successor joins `days`, if it is an added one."""
        if self._is_wanted:
            usual = self._usual_days
            between = (day + n * ONE_DAY for n in range(1, (usual.shift(day, 1) - day).days))
            free = (each for each in between if each.weekday() <= FRIDAY and each not in usual.closed_days)
            wanted = islice(filter(self._is_wanted, free), 1)
            self._set_added(*(each for each in self._added if each <= day), *wanted)
        return self.days.shift(day, 1)

    def _set_added(self, *added: date) -> None:
        if added != self._added:
            self._added, usual = added, self._usual_days
            self.days = replace(usual, open_days=usual.open_days.union(added))

    def _turn_to(self, day: date, last_close_at: int = 0) -> None:
        self.day, hours = day, self.hours(day)
        self.opens_at, self.closes_at = hours.opens_at, hours.closes_at
        self.cuts = range(hours.opens_at, hours.until + 1, self.schedule.every * SECOND)
        self.last_close_at = last_close_at or self.hours(self.last_day).closes_at

    def hours(self, day: date) -> DayHours:
        return self.schedule.hours(day, self.days.calendars)

    def begin_day(self) -> None:
        self.is_open = True

    def end_day(self) -> None:
        self.last_day, self.is_open = self.day, False
        self._turn_to(self.day_after(self.day), self.closes_at)

    def skip_to(self, now: int) -> None:
        """Passes over the days that had closed by `now`."""
        if self.closes_at <= now:
            day = self.days.on_or_after(local_date(now, self.schedule.timezone))
            day = day if self.hours(day).closes_at > now else self.days.shift(day, 1)
            self.last_day = self.days.shift(day, -1)
            self._turn_to(day)

    def next_after(self, now: int) -> int:
        """The next cut, or the close."""
        done = max(0, (now - self.cuts.start) // self.cuts.step + 1)
        return self.cuts[done] if done < len(self.cuts) else self.closes_at

    def was_cutting(self, since: int, until: int) -> bool:
        """Whether some time between these lies within the day's cuts."""
        return self.opens_at < until and since < self.cuts.stop - 1

    def saved(self) -> SavedTimetable:
        return SavedTimetable(self.day, self.is_open, self.last_day, self._added)

    def restore(self, saved: SavedTimetable, now: int) -> None:
        self.is_open, self.last_day = saved.is_open, saved.last_day
        self._set_added(
            *(day for day in saved.added if day <= (saved.day if self.is_open else self.last_day))
        )
        self._turn_to(saved.day if self.is_open else self.day_after(self.last_day))
        self.skip_to(now)  # only a changed calendar leaves anything to skip
