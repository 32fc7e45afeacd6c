"""Input that has been read, and whose time has not yet come."""

import heapq
from itertools import count

from msgspec.structs import replace

from streamcalc.core.instants import NEVER
from streamcalc.core.model.events import FeedReport, TimedEvent
from streamcalc.core.model.ticks import NO_TICKS, Ticks, joined


class WaitingInput:
    def __init__(self) -> None:
        self.ticks = NO_TICKS
        self._events: list[tuple[int, int, int, TimedEvent]] = []
        self._arrivals = count()
        self._reports: list[tuple[TimedEvent, FeedReport]] = []

    def add_ticks(self, ticks: Ticks) -> None:
        self.ticks = joined((self.ticks, ticks))

    def ticks_up_to(self, time: int) -> Ticks:
        """Hands them over, in the order in which they came."""
        ticks, self.ticks = self.ticks, NO_TICKS
        if len(ticks) and ticks.ts.max() > time:
            early = ticks.ts > time
            self.ticks, ticks = ticks[early], ticks[~early]
        return ticks

    def reports_up_to(self, time: int) -> list[FeedReport]:
        """Like ticks, they keep the order in which they came, and bring no step of their own."""
        due = [report for timed, report in self._reports if timed.at <= time]
        self._reports = [each for each in self._reports if each[0].at > time]
        return due

    def add_event(self, timed: TimedEvent, now: int) -> None:
        """One that is late takes effect now."""
        if isinstance(timed.event, FeedReport):
            self._reports.append((timed, timed.event))
            return
        if timed.at < now:
            timed = replace(timed, at=now)
        heapq.heappush(self._events, (timed.at, timed.ts, next(self._arrivals), timed))

    @property
    def next_event(self) -> int:
        return self._events[0][0] if self._events else NEVER

    def pop_event(self) -> TimedEvent:
        return heapq.heappop(self._events)[-1]

    def events(self) -> list[TimedEvent]:
        return [timed for *_, timed in sorted(self._events)] + [timed for timed, _ in self._reports]
