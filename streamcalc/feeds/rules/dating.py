"""In a recording whose times have no date, an instrument's first snapshot may be of the day before."""

from streamcalc.core.instants import DAY, MILLISECOND
from streamcalc.feeds.events import Tick
from streamcalc.feeds.times import MAX_AHEAD_MS

_DAY_MS = DAY // MILLISECOND
_MOST_HELD = 200_000


class FirstTimes:
    """A first time is yesterday's if it is ahead of the feed's clock, as the next change of a time shows it.

    Only a time that has changed is sure to be today's. Ticks are held until one has, to keep their order.
    """

    def __init__(self) -> None:
        self._first: dict[str, int] = {}  # by symbol
        self._last: dict[str, int] = {}
        self._yesterdays: set[str] = set()
        self._undecided: set[str] = set()
        self._held: list[Tick] = []
        self._clock = 0

    def dated(self, ticks: list[Tick], *, more_follow: bool) -> list[Tick]:
        given: list[Tick] = []
        for tick in ticks:
            self._held.append(tick)
            if tick.symbol not in self._first:
                self._first[tick.symbol] = self._last[tick.symbol] = tick.ts
                self._undecided.add(tick.symbol)
            elif tick.ts not in (self._last[tick.symbol], self._first[tick.symbol]):
                self._last[tick.symbol], self._clock = tick.ts, max(self._clock, tick.ts)
                latest = self._clock + MAX_AHEAD_MS
                self._yesterdays.update(name for name in self._undecided if self._first[name] > latest)
                given += self._released()
        if not (more_follow and self._undecided) or len(self._held) > _MOST_HELD:
            given += self._released()
        return given

    def _released(self) -> list[Tick]:
        self._undecided.clear()
        held, self._held = self._held, []
        for tick in held:
            if tick.symbol in self._yesterdays:
                if tick.ts == self._first[tick.symbol]:
                    tick.ts -= _DAY_MS
                else:  # it has traded today, and may do so again at that time of day
                    self._yesterdays.remove(tick.symbol)
        return held
