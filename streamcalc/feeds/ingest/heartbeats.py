"""When we may say that a feed has nothing more up to some time, and which time that is."""

from collections.abc import Sequence

from streamcalc.feeds.events import Tick
from streamcalc.feeds.sources.inbox import Delivery
from streamcalc.feeds.times import MAX_AHEAD_MS, now_ms

LATENESS_SECONDS = 2.0
_EVERY_MS = 1000


class Heartbeats:
    """They follow the feed's own clock, so that a delayed feed's do not run ahead of its ticks."""

    def __init__(self, lateness: float, *, is_recording: bool) -> None:
        self._lateness, self._is_recording = int(lateness * 1000), is_recording
        self._newest = self._delay = 0
        self.last = 0  # the time of the last heartbeat
        self._sent_at = 0

    def after(self, ticks: Sequence[Tick], delivery: Delivery) -> int | None:
        """The time of the heartbeat that is to follow these ticks, if one is due."""
        if ticks:
            arrived = delivery.last_arrival or now_ms()
            latest = float("inf") if self._is_recording else arrived + MAX_AHEAD_MS
            if (newest := max([tick.ts for tick in ticks if tick.ts <= latest], default=0)) > self._newest:
                self._newest, self._delay = newest, max(0, arrived - newest)
        if delivery.complete:
            ts = self._newest
        elif not delivery.whole_at:
            return None
        elif not self._sent_at:  # the first ticks have a moment to show the feed's clock
            self._sent_at = delivery.whole_at
            return None
        elif delivery.whole_at - self._sent_at < _EVERY_MS:
            return None
        else:
            ts, self._sent_at = delivery.whole_at - self._delay - self._lateness, delivery.whole_at
        if ts <= self.last:
            return None
        self.last = ts
        return ts
