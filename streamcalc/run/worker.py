"""A worker: it joins the others, and works the shards that it is given.

That only spreads the work. What makes a shard one worker's alone is that a new committer fences the last.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.core.model.calendars import calendar_warnings
from streamcalc.formats.events.scanner.loading import LOADER
from streamcalc.logs.log import RETRY_SECONDS, Assignment
from streamcalc.logs.topics import (
    input_topics,
    output_topics,
)
from streamcalc.logs.trouble import Denied, GaveUp
from streamcalc.publish.mqtt import MqttPublisher
from streamcalc.run.health.metrics import Metrics
from streamcalc.run.health.shard_status import ShardStatus
from streamcalc.run.recovery.following import ShardFollower
from streamcalc.run.recovery.standby import Standby, kept_warm
from streamcalc.run.rollouts.proposed import ShardAssignment, assign_shards
from streamcalc.run.settings import Settings
from streamcalc.run.shard import work_shard

logger = logging.getLogger(__name__)

_STOP_SECONDS = 20
_CHECK_SECONDS = 5


class Worker:
    def __init__(self, settings: Settings, metrics: Metrics, mqtt: MqttPublisher | None) -> None:
        self._settings, self._metrics, self._mqtt = settings, metrics, mqtt
        self._group = Assignment()
        self._partitions: dict[str, int] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._stops: dict[int, asyncio.Event] = {}
        self._statuses: dict[int, ShardStatus] = {}
        self._standbys: dict[int, tuple[Standby, asyncio.Task[None]]] = {}
        self._unowned: set[int] = set()
        self._stopping = False
        self._assignments: list[ShardAssignment] = []
        self._lack_of_room: str | None = None
        self._heard_at = -float("inf")
        metrics.watch_calendars(settings.proposed.catalog.calendars_in_use)
        metrics.shards_owned.set_function(lambda: len(self._tasks))

    def why_not_ready(self) -> str | None:
        if time.monotonic() - self._heard_at > 3 * _CHECK_SECONDS:
            return f"not connected to {self._settings.log.kind}"
        if not self._group.stable.is_set() or self._group.assigned != self._tasks.keys():
            return "joining the group"
        if self._unowned:
            return f"shard {min(self._unowned)} has no worker"
        behind = [number for number, status in self._statuses.items() if not status.is_ready]
        behind += [number for number, (standby, _) in self._standbys.items() if not standby.is_warm]
        return f"shard {behind[0]} is not caught up" if behind else self._troubles().get("feed")

    def _troubles(self) -> dict[str, str]:
        feed = self._settings.feed
        found = {"feed": feed and feed.why_not_ready(), "disk": self._lack_of_room}
        return {cause: trouble for cause, trouble in found.items() if trouble}

    async def run(self) -> None:
        """After `prepare`, until it is cancelled, which ends each shard with a checkpoint."""
        log, catalog = self._settings.log, self._settings.proposed.catalog
        assignments = self._assignments
        for warning in calendar_warnings(catalog.calendars_in_use, datetime.now(UTC).date()):
            logger.warning("%s", warning)
        async with AsyncExitStack() as stack:
            stay_in = await log.persist(
                lambda: stack.enter_async_context(log.joined(self._group, len(assignments)))
            )
            chores = [
                asyncio.create_task(_undeterred(chore))
                for chore in (stay_in, partial(self._watch, len(assignments)))
            ]
            try:
                await self._supervise(assignments, chores)
            finally:
                self._stopping = True
                for stop in self._stops.values():
                    stop.set()
                if self._tasks:
                    await asyncio.wait(self._tasks.values(), timeout=_STOP_SECONDS)
                await _cancel([*chores, *self._running()])

    async def prepare(self) -> None:
        """Makes the topics, and shares out the families."""
        LOADER.expect_much()  # now, so that no shard has to pause for it
        settings, log = self._settings, self._settings.log
        shards = await self._count_shards()
        if shards and settings.shards not in (None, shards):
            raise InputError(f"--shards: the run {log.whereabouts} has {shards}, which cannot change")
        proposed = settings.proposed.within(shards or settings.shards or 1)
        if not shards:
            proposed.must_be_sound()
        shards, self._settings = shards or settings.shards or 1, replace(settings, proposed=proposed)
        wanted = input_topics(log, settings.partitions, proposed.tick_topics) | output_topics(
            log, settings.partitions, shards
        )
        ledger = log.topic("ledger")
        self._partitions = await log.create_missing({t: each for t, each in wanted.items() if t != ledger})
        try:
            self._partitions |= await log.create_missing({ledger: wanted[ledger]})
        except GaveUp:
            raise
        except StreamcalcError as error:
            del wanted[ledger]
            self._go_without_ledger(error)
        self._must_have(shards)
        for warning in await log.persist(lambda: log.warnings(wanted)):
            logger.warning("%s", warning)
        self._metrics.shards.set(shards)
        self._heard_at = time.monotonic()
        await self._look_at_the_disk()
        self._assignments = assign_shards(proposed.catalog, log, shards)

    def _must_have(self, shards: int) -> None:
        for topic in map(self._settings.log.topic, ("shards", "journal", "checkpoints")):
            if self._partitions[topic] != shards:
                raise InputError(
                    f"{topic} has {self._partitions[topic]} partitions, but there are {shards} shards"
                )

    def _go_without_ledger(self, error: StreamcalcError) -> None:
        """The levels matter more, and a cluster that was set up for an earlier release may not allow it."""
        ledger = self._settings.log.topic("ledger")
        self._partitions = {topic: count for topic, count in self._partitions.items() if topic != ledger}
        logger.error(
            "%s. Levels go on, but until that is mended and the worker is restarted, "
            "the history gets no adjustments or members, and so has no attribution",
            error,
        )

    def _words_for(self, error: BaseException) -> str:
        """Raises Denied for any missing ACL but the ledger's."""
        try:
            return self._settings.log.words_for(error)
        except Denied as denial:
            if not denial.is_of(self._settings.log.topic("ledger")):
                raise
            self._go_without_ledger(denial)
            return "the ledger cannot be written"

    async def _count_shards(self) -> int | None:
        """None before the first run."""
        log, journal = self._settings.log, self._settings.log.topic("journal")
        try:
            return (await log.persist(lambda: log.count_partitions([journal]))).get(journal)
        except GaveUp:
            self._settings.proposed.must_be_sound()
            raise

    async def _look_at_the_disk(self) -> None:
        before, self._lack_of_room = self._lack_of_room, await self._settings.log.lack_of_room()
        self._metrics.disk_low.set(bool(self._lack_of_room))
        if self._lack_of_room and not before:
            logger.warning("%s", self._lack_of_room)

    async def _watch(self, shards: int) -> None:
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            await self._look_at_the_disk()
            with suppress(*self._settings.log.passing):
                counts = self._partitions | await self._settings.log.count_partitions(self._partitions)
                self._heard_at = time.monotonic()
                if counts != self._partitions:
                    logger.info("a topic has new partitions: starting again to take them in")
                    self._partitions = counts
                    for stop in self._stops.values():
                        stop.set()
                if not self._tasks:  # the run may have been made anew, and our families would be misplaced
                    self._must_have(shards)
                before, self._unowned = self._unowned, await self._settings.log.unowned(shards) or set()
                for number in sorted(self._unowned - before):
                    logger.error("shard %d has no worker", number)

    def _running(self) -> list[asyncio.Task[None]]:
        return [*self._tasks.values(), *(task for _, task in self._standbys.values())]

    async def _supervise(self, assignments: list[ShardAssignment], chores: list[asyncio.Task[None]]) -> None:
        while True:
            changed = asyncio.ensure_future(self._group.changed.wait())
            try:
                done, _ = await asyncio.wait(
                    [changed, *chores, *self._running()], return_when="FIRST_COMPLETED"
                )
            finally:
                changed.cancel()
            for task in done:
                task.result()
            self._group.changed.clear()
            self._unowned = set()
            assigned = self._group.assigned
            for number in self._tasks.keys() - assigned:
                logger.info("shard %d: given to another worker", number)
                await _cancel([self._tasks.pop(number)])
                (status := self._statuses.pop(number)).release()
                if self._mqtt:
                    self._mqtt.forget(status.indices)
            for number in self._standbys.keys() - assigned if assigned else ():
                await _cancel([self._stand_down(number)[1]])
            for number in assigned - self._tasks.keys():
                self._take_over(assignments[number])
            if not assigned:
                logger.info("standing by: the group has given us no shard")
                self._stand_by(assignments)

    def _stand_by(self, assignments: list[ShardAssignment]) -> None:
        log, proposed = self._settings.log, self._settings.proposed
        for number in kept_warm(assignments, self._settings.warm_indices):
            if number not in self._standbys:
                standby = Standby(log, ShardFollower(log, number, proposed))
                self._standbys[number] = standby, asyncio.create_task(_undeterred(standby.run))
                self._metrics.standby_behind.labels(number).set_function(standby.seconds_behind)

    def _stand_down(self, number: int) -> tuple[ShardFollower, asyncio.Task[None]]:
        """The follower is free once the task has ended."""
        standby, task = self._standbys.pop(number)
        standby.stop()
        self._metrics.standby_behind.remove(number)
        return standby.follower, task

    def _take_over(self, assignment: ShardAssignment) -> None:
        number, settings = assignment.number, self._settings
        status = self._statuses[number] = ShardStatus(self._metrics, number, settings.clock, self._troubles)
        follower, following = ShardFollower(settings.log, number, settings.proposed), None
        if number in self._standbys:
            follower, following = self._stand_down(number)

        async def work() -> None:
            if following:
                await following
            if follower.followed:
                logger.info(
                    "shard %d: taking over, warm from entry %d", number, follower.followed.last.entry.number
                )
            await _undeterred(partial(self._keep, assignment, follower), status.restarting)

        self._tasks[number] = asyncio.create_task(work())

    async def _keep(self, assignment: ShardAssignment, follower: ShardFollower) -> None:
        number, status = assignment.number, self._statuses[assignment.number]
        while not self._stopping:
            stop = self._stops[number] = asyncio.Event()
            try:
                await work_shard(
                    self._settings, assignment, self._partitions, follower, status, self._mqtt, stop
                )
            except self._settings.log.passing as error:
                if self._stopping:
                    return
                trouble = self._words_for(error)
                logger.warning("shard %d: %s; recovering from what was committed", number, trouble)
                status.restarting()
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), RETRY_SECONDS)
                if not self._stopping:
                    await self._group.stable.wait()


async def _undeterred(
    job: Callable[[], Awaitable[None]], on_abandoned: Callable[[], None] = lambda: None
) -> None:
    """aiokafka can raise a CancelledError that is not ours, which would pass for an order to stop."""
    while True:
        task = asyncio.ensure_future(job())
        try:
            await asyncio.wait([task])
        finally:
            while task.cancel():  # it must not outlive us, however often we are cancelled meanwhile
                with suppress(asyncio.CancelledError):
                    await asyncio.wait([task], timeout=5)
        if not task.cancelled():
            return task.result()
        logger.warning("a call to Kafka was abandoned; recovering from what was committed")
        on_abandoned()
        await asyncio.sleep(RETRY_SECONDS)


async def _cancel(tasks: Iterable[asyncio.Task[None]]) -> None:
    pending = set(tasks)
    while pending := {task for task in pending if task.cancel()}:
        await asyncio.wait(pending, timeout=5)
