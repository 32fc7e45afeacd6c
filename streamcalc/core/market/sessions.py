"""Exchange sessions: when each exchange trades."""

from collections.abc import Iterator, Mapping
from datetime import date, timedelta
from functools import lru_cache
from itertools import islice

from msgspec import Struct

from streamcalc.core.instants import HOUR, ONE_DAY, day_end, day_start, local_date
from streamcalc.core.model.calendars import WEEKDAYS, Calendar
from streamcalc.core.model.catalog import Library
from streamcalc.core.model.definitions import Schedule
from streamcalc.core.model.exchanges import SAME_SESSIONS, TIMEZONES

_KEPT = 64  # answers of each kind
_LONGEST_CLOSURE = 400  # days; bounds a search through a calendar that an operator has shut for good


class Session(Struct, frozen=True):
    """`spans` are its hours of trading, without breaks. A closing `auction` may overlap them, or follow."""

    date: date
    spans: tuple[tuple[int, int], ...]
    auction: tuple[int, int] | None = None

    @property
    def opens(self) -> int:
        return self.spans[0][0]

    @property
    def begins(self) -> int:
        """An hour before the open, so that a pre-open auction belongs to it."""
        return self.opens - HOUR

    @property
    def ends(self) -> int:
        return self.spans[-1][1]

    def traded(self, since: int, until: int) -> int:
        """For how long it traded between two times."""
        return sum(max(0, min(end, until) - max(start, since)) for start, end in self.spans)

    def last_stretch(self, length: int, now: int) -> int | None:
        """When the latest `length` of trading began. None if there has been less by `now`."""
        for start, end in reversed(self.spans):
            run = max(0, min(end, now) - start)
            if run >= length:
                return start + run - length
            length -= run
        return None


class Sessions:
    """One exchange's sessions. If its hours are unknown it has none, and its dates begin at midnight."""

    def __init__(self, calendar: Calendar, timezone: str, open_days: frozenset[date] = frozenset()) -> None:
        self.calendar, self.timezone, self._open_days = calendar, timezone, open_days
        self.are_known = bool(calendar.regular_hours)
        # Every check asks for these, and nearly always about the present.
        self.on = lru_cache(_KEPT)(self._on)
        self.last_two = lru_cache(_KEPT)(self._last_two)
        self.date_begins = lru_cache(_KEPT)(self._date_begins)

    def _on(self, day: date) -> Session | None:
        calendar = self.calendar
        if not (self.are_known and (calendar.is_open(day) or day in self._open_days)):
            return None
        times = calendar.instants(day, calendar.special_hours.get(day) or calendar.usual_hours(day))
        spans = tuple(zip(times[::2], times[1::2], strict=True))
        auction = calendar.instants(day, calendar.closing_auction(day))
        follows = auction and times[0] < auction[0] <= times[-1] <= auction[1]
        return Session(day, spans, (auction[0], auction[1]) if follows else None)

    def is_shut_on(self, day: date) -> bool:
        return self.are_known and not self.on(day)

    def _from(self, day: date, step: timedelta) -> Iterator[Session]:
        for _ in range(_LONGEST_CLOSURE if self.are_known else 0):
            if session := self.on(day):
                yield session
            day += step

    def _last_two(self, now: int) -> tuple[Session, ...]:
        """The last two sessions to have opened, the latest first."""
        sessions = self._from(local_date(now, self.timezone), -ONE_DAY)
        return tuple(islice((each for each in sessions if each.opens <= now), 2))

    def last_opened(self, now: int) -> Session | None:
        return last[0] if (last := self.last_two(now)) else None

    def last_ended(self, now: int) -> Session | None:
        for session in self.last_two(now):
            if session.ends <= now:
                return session
        return None

    def to_close_on(self, now: int) -> Session | None:
        """The last whose official closes can be out by `now`. Unknown hours are taken to end at noon."""
        if self.are_known:
            return self.last_ended(now)
        today = local_date(now - 12 * HOUR, self.timezone)
        days = (today - n * ONE_DAY for n in range(_LONGEST_CLOSURE))
        if not (day := next(filter(self.calendar.is_open, days), None)):
            return None
        midnight = day_start(day, self.timezone)
        return Session(day, ((midnight + HOUR, midnight + 12 * HOUR),))

    def on_or_after(self, day: date) -> Session | None:
        return next(self._from(day, ONE_DAY), None)

    def next_to_open(self, now: int) -> Session | None:
        return next((s for s in self._from(local_date(now, self.timezone), ONE_DAY) if s.opens > now), None)

    def _date_begins(self, day: date) -> int:
        """The time from which a price is of `day` or later, and so is ex an action of that ex-date.

        Shut days take the last instants before the next session, so that a close of one keeps its place.
        """
        session = self.on_or_after(day)
        return session.begins - (session.date - day).days if session else day_start(day, self.timezone)

    def until_next_begins(self, ts: int) -> int:
        day = local_date(ts, self.timezone)
        begins = next((s.begins for s in self._from(day, ONE_DAY) if s.begins > ts), None)
        return begins - 1 if begins else day_end(day, self.timezone)


NO_SESSIONS = Sessions(WEEKDAYS, "UTC")  # for a symbol whose exchange is not known


class ExchangeCalendars(dict[str, Calendar]):
    """Those in use, by MIC. They are stored with the state, so that an upgrade cannot change a past day."""

    def __init__(self, known: Mapping[str, Calendar], library: Library) -> None:
        super().__init__(known)
        self._library = library

    def __missing__(self, mic: str) -> Calendar:
        self[mic] = calendar = self._library(mic)
        return calendar


class Exchanges(dict[str, Sessions]):
    """As one schedule sees them: its `open_days` are trading days of the exchanges that it follows."""

    def __init__(self, calendars: ExchangeCalendars, schedule: Schedule) -> None:
        self._calendars, self._schedule = calendars, schedule
        self._followed = {SAME_SESSIONS.get(name, name) for name in schedule.calendar_names}

    def __missing__(self, mic: str) -> Sessions:
        open_days = self._schedule.open_days if SAME_SESSIONS.get(mic, mic) in self._followed else frozenset()
        self[mic] = sessions = Sessions(self._calendars[mic], TIMEZONES[mic], open_days)
        return sessions
