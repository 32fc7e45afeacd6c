"""The time of day, guarded against a host whose clock steps.

A cut that is made too early cannot be taken back. So we also count time on the host's monotonic clock, and
while the two disagree we go by the earlier. A step back is believed once it has lasted a minute. A step
forward is believed only if, after that minute, the market's own ticks agree with it.
"""

import logging
import threading
import time
from collections.abc import Callable

from streamcalc.core.instants import SECOND

logger = logging.getLogger(__name__)

STEP = 2 * SECOND  # a smaller correction is followed at once
SETTLING = 60 * SECOND


def _elapsed() -> int:
    """Where the host can say, this counts on while it sleeps."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime_ns(time.CLOCK_BOOTTIME)
    return time.monotonic_ns()


def _tell(step: int) -> None:
    if abs(step) > STEP:
        logger.error("%s", _described(step))
    else:
        logger.info("the host's clock is as it was")


def _described(step: int) -> str:
    jump = f"the host's clock has jumped {abs(step) / SECOND:,.0f} seconds"
    return (
        f"{jump} ahead, and cuts keep to the time as it was"
        if step > 0
        else f"{jump} back, and cuts wait for it"
    )


class HostClock:
    """Times are epoch nanoseconds."""

    def __init__(
        self, wall: Callable[[], int] = lambda: time.time_ns(), elapsed: Callable[[], int] = _elapsed
    ) -> None:
        self._wall, self._elapsed, self._lock = wall, elapsed, threading.Lock()
        self._origin = wall() - elapsed()
        self._step = 0  # by which the host's clock is ahead of our count
        self._stepped_at = 0  # on the monotonic clock

    def now(self) -> int:
        with self._lock:
            before, wall, elapsed = self._elapsed(), self._wall(), self._elapsed()
            step = wall - elapsed - self._origin
            if elapsed - before > STEP // 4:  # we were paused between the readings
                return min(wall, self._origin + before)
            if abs(step - self._step) > STEP:
                self._stepped_at = elapsed
                _tell(step)
            self._step = step
            if abs(step) <= STEP or (step < 0 and elapsed - self._stepped_at >= SETTLING):
                self._believe()
            return min(wall, self._origin + elapsed)

    def seconds(self) -> float:
        return self.now() / SECOND

    def witness(self, ts: int) -> None:
        """Takes the time on a tick that has just come."""
        if self._step > 0 and abs(ts - self.now() - self._step) < self._step // 2:
            with self._lock:
                if self._elapsed() - self._stepped_at >= SETTLING:
                    self._believe()

    def _believe(self) -> None:
        self._origin, self._step = self._origin + self._step, 0

    @property
    def step(self) -> int:
        """How far the host's clock has stepped forward, or back if negative. 0 once that is believed."""
        self.now()
        return self._step

    @property
    def trouble(self) -> str | None:
        return _described(step) if (step := self.step) else None


CLOCK = HostClock()
