"""What a worker does while it has no shard: it keeps some warm, so that it can take one over at once."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import suppress

from streamcalc.core.errors import StreamcalcError
from streamcalc.logs.log import RETRY_SECONDS, Log
from streamcalc.logs.trouble import Denied
from streamcalc.run.recovery.following import ShardFollower
from streamcalc.run.rollouts.proposed import ShardAssignment

logger = logging.getLogger(__name__)

_LOOK_SECONDS = 0.25
_LONGEST_RETRY_SECONDS = 60
_WARM_SECONDS = 30


def kept_warm(assignments: Sequence[ShardAssignment], most_indices: int) -> list[int]:
    """The first shard, whatever its size, and each further one that fits. With no room, none."""
    numbers, indices = list[int](), 0
    for each in assignments if most_indices else ():
        size = sum(len(family.index) for family in each.catalog.families.values())
        if not numbers or indices + size <= most_indices:
            numbers.append(each.number)
            indices += size
    return numbers


class Standby:
    """For one shard."""

    def __init__(self, log: Log, follower: ShardFollower) -> None:
        self._log, self.follower = log, follower
        self._stop = asyncio.Event()
        self._has_caught_up, self._caught_up_at = False, time.monotonic()
        self._retry_seconds = RETRY_SECONDS
        self._told = ""

    def seconds_behind(self) -> float:
        """Since a moment by which we have all that was committed, or else since we began."""
        return time.monotonic() - self._caught_up_at

    @property
    def is_warm(self) -> bool:
        return self._has_caught_up and self.seconds_behind() < _WARM_SECONDS

    def stop(self) -> None:
        """`run` ends once it has taken the entries that it has read, so no work is lost."""
        self._stop.set()

    async def run(self) -> None:
        while not self._stop.is_set():
            try:
                await self._follow()
            except Denied:
                raise
            except StreamcalcError as error:  # the owner's next checkpoint may mend it
                await self._wait_out(str(error))
            except self._log.passing as error:
                await self._wait_out(self._log.words_for(error))

    async def _follow(self) -> None:
        follower, prepared = self.follower, None
        async with self._log.reader() as reader:
            while not self._stop.is_set():
                looked_at = time.monotonic()
                await follower.catch_up(reader)
                if (followed := follower.followed) and followed.last is not prepared:
                    await asyncio.to_thread(followed.run.engine.prepare)
                    prepared = followed.last
                    self._tell(logging.INFO, "warm, and following its journal")
                del followed  # the next catch-up may need its memory
                self._has_caught_up, self._caught_up_at, self._retry_seconds = True, looked_at, RETRY_SECONDS
                await self._rest(_LOOK_SECONDS)

    async def _wait_out(self, trouble: str) -> None:
        cold = "" if self.follower.followed else "; a takeover would begin from its last checkpoint"
        self._tell(logging.WARNING, f"cannot be followed: {trouble}{cold}")
        await self._rest(self._retry_seconds)
        self._retry_seconds = min(2 * self._retry_seconds, _LONGEST_RETRY_SECONDS)

    async def _rest(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._stop.wait()

    def _tell(self, level: int, news: str) -> None:
        if news != self._told:
            logger.log(level, "shard %d: %s", self.follower.shard, news)
        self._told = news
