"""What `feed` does with events that are stamped further ahead than a worker under the wall clock takes.

`import actions` stamps each action on the eve of its ex-date, which may be weeks away.
"""

import logging
from collections.abc import Mapping
from typing import Any

from streamcalc.core.errors import StreamcalcError
from streamcalc.core.instants import HOUR, rfc3339
from streamcalc.core.limits import MAX_HOURS_AHEAD
from streamcalc.core.model.events import Batch
from streamcalc.core.model.ticks import BAD, HEARTBEAT, OTHER
from streamcalc.core.ordering.wrong_clocks import TOLERANCE
from streamcalc.formats.events.single_event import read_object
from streamcalc.formats.files.json_text import as_json

logger = logging.getLogger(__name__)

ANNOUNCEMENTS = ("action", "rebalance")


class FarAhead:
    """`note` every batch, and then `settle`. Until that, it changes nothing."""

    def __init__(self, now: int) -> None:
        self._now, self._limit = now, now + MAX_HOURS_AHEAD * HOUR - TOLERANCE
        self._announcements = self._others = self._restamped = 0  # the first two are those past the limit
        self._only_announces = True
        self._is_for_wall_clock = False
        self._clock: str | None = "event"

    def note(self, batch: Batch) -> Batch:
        """Its rows have their JSON in `ids`."""
        ticks = batch.ticks
        events, announced = (ticks.kind != HEARTBEAT) & (ticks.kind != BAD), ticks.kind == OTHER
        if ticks.ids is not None and announced.any():
            announced[announced.copy()] = [
                read_object(t)["type"] in ANNOUNCEMENTS for t in ticks.ids[announced]
            ]
        far, others = ticks.ts > self._limit, events & ~announced
        self._announcements += int((far & announced).sum())
        self._others += int((far & others).sum())
        self._only_announces &= not others.any()
        return batch

    @property
    def has_any(self) -> bool:
        return bool(self._announcements or self._others)

    def settle(self, clock: str | None) -> None:
        """`clock` is None if no worker has reported. Announcements alone are then taken to be for today."""
        self._clock = clock
        self._is_for_wall_clock = clock == "wall" or (clock is None and self._only_announces)

    def restamped(self, event: Mapping[str, Any], ts: int) -> bytes | None:
        """Every announcement of the future gets the present time, so that they keep their order."""
        if (
            self._is_for_wall_clock
            and self._announcements
            and event["type"] in ANNOUNCEMENTS
            and ts > self._now
        ):
            self._restamped += 1
            return as_json({**event, "ts": rfc3339(self._now)})
        return None

    def heartbeat_time(self, passed: int) -> int:
        return min(passed, self._now) if self._is_for_wall_clock else passed

    def report(self) -> None:
        """Raises StreamcalcError if the run is sure to reject some of what was sent."""
        too_far = f"stamped over {MAX_HOURS_AHEAD} hours ahead"
        if self._restamped:
            logger.info(
                "%d announcements were stamped ahead, and have the present time instead", self._restamped
            )
        if self._clock == "wall" and self._others:
            raise StreamcalcError(
                f"the run is under the wall clock, and rejects what is {too_far}: {self._others:,} of these. "
                "`streamcalc send` stamps them with the present time"
            )
        if self._clock is None and not self._is_for_wall_clock:
            count = self._announcements + self._others
            logger.warning(
                "%d events are %s, and a run under the wall clock would reject them", count, too_far
            )
