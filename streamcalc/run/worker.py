"""A worker: it joins the consumer group, and works the shards that Kafka gives it.

The group only spreads the work. What makes a shard one worker's alone is its transactional id.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Iterable
from contextlib import AsyncExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

from streamcalc.core.errors import InputError
from streamcalc.core.model.calendars import calendar_warnings
from streamcalc.logs.kafka.client.trouble import PASSING, GaveUp, cause_of, raise_if_denied
from streamcalc.logs.kafka.consumer_group import RETRY_SECONDS, Assignment, joined, stay_in, unowned
from streamcalc.logs.kafka.topic_warnings import topic_warnings
from streamcalc.logs.kafka.topics import count_partitions, create_missing, input_topics, output_topics
from streamcalc.publish.mqtt import MqttPublisher
from streamcalc.run.health.metrics import Metrics
from streamcalc.run.health.shard_status import ShardStatus
from streamcalc.run.rollouts.proposed import ShardAssignment, assign_shards
from streamcalc.run.settings import Settings
from streamcalc.run.shard import work_shard

log = logging.getLogger(__name__)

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
        self._unowned: set[int] = set()
        self._stopping = False
        self._heard_at = -float("inf")
        metrics.watch_calendars(settings.proposed.catalog.calendars_in_use)
        metrics.shards_owned.set_function(lambda: len(self._tasks))

    def why_not_ready(self) -> str | None:
        if time.monotonic() - self._heard_at > 3 * _CHECK_SECONDS:
            return "not connected to Kafka"
        if not self._group.stable.is_set() or self._group.assigned != self._tasks.keys():
            return "joining the group"
        if self._unowned:
            return f"shard {min(self._unowned)} has no worker"
        behind = [number for number, status in self._statuses.items() if not status.is_ready]
        return f"shard {behind[0]} is not caught up" if behind else None

    async def run(self) -> None:
        """Until it is cancelled, which ends each shard with a checkpoint."""
        kafka, catalog = self._settings.kafka, self._settings.proposed.catalog
        assignments = await self._prepare()
        for warning in calendar_warnings(catalog.calendars_in_use, datetime.now(UTC).date()):
            log.warning("%s", warning)
        async with AsyncExitStack() as stack:
            member = await kafka.persist(lambda: stack.enter_async_context(joined(kafka, self._group)))
            chores = [
                asyncio.create_task(_undeterred(chore))
                for chore in (partial(stay_in, member), partial(self._watch, len(assignments)))
            ]
            try:
                await self._supervise(assignments, chores)
            finally:
                self._stopping = True
                for stop in self._stops.values():
                    stop.set()
                if self._tasks:
                    await asyncio.wait(self._tasks.values(), timeout=_STOP_SECONDS)
                await _cancel([*chores, *self._tasks.values()])

    async def _prepare(self) -> list[ShardAssignment]:
        settings, kafka = self._settings, self._settings.kafka
        shards = await self._count_shards()
        if shards and settings.shards not in (None, shards):
            raise InputError(
                f"--shards: the run under the prefix {kafka.prefix} has {shards}, which cannot change"
            )
        proposed = settings.proposed.within(shards or settings.shards or 1)
        if not shards:
            proposed.must_be_sound()
        shards, self._settings = shards or settings.shards or 1, replace(settings, proposed=proposed)
        wanted = input_topics(kafka, settings.partitions, proposed.tick_topics) | output_topics(
            kafka, settings.partitions, shards
        )
        self._partitions = await create_missing(kafka, wanted)
        for topic in map(kafka.topic, ("shards", "journal", "checkpoints")):
            if self._partitions[topic] != shards:
                raise InputError(
                    f"{topic} has {self._partitions[topic]} partitions, but there are {shards} shards"
                )
        for warning in await kafka.persist(lambda: topic_warnings(kafka, wanted)):
            log.warning("%s", warning)
        self._metrics.shards.set(shards)
        self._heard_at = time.monotonic()
        return assign_shards(proposed.catalog, kafka, shards)

    async def _count_shards(self) -> int | None:
        """None before the first run."""
        kafka, journal = self._settings.kafka, self._settings.kafka.topic("journal")
        try:
            return (await kafka.persist(lambda: count_partitions(kafka, [journal]))).get(journal)
        except GaveUp:
            self._settings.proposed.must_be_sound()
            raise

    async def _watch(self, shards: int) -> None:
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            with suppress(*PASSING):
                counts = self._partitions | await count_partitions(self._settings.kafka, self._partitions)
                self._heard_at = time.monotonic()
                if counts != self._partitions:
                    log.info("a topic has new partitions: starting again to take them in")
                    self._partitions = counts
                    for stop in self._stops.values():
                        stop.set()
                before, self._unowned = self._unowned, await unowned(self._settings.kafka, shards) or set()
                for number in sorted(self._unowned - before):
                    log.error("shard %d has no worker", number)

    async def _supervise(self, assignments: list[ShardAssignment], chores: list[asyncio.Task[None]]) -> None:
        while True:
            changed = asyncio.ensure_future(self._group.changed.wait())
            try:
                done, _ = await asyncio.wait(
                    [changed, *chores, *self._tasks.values()], return_when="FIRST_COMPLETED"
                )
            finally:
                changed.cancel()
            for task in done:
                task.result()
            self._group.changed.clear()
            self._unowned = set()
            assigned = self._group.assigned
            for number in self._tasks.keys() - assigned:
                log.info("shard %d: given to another worker", number)
                await _cancel([self._tasks.pop(number)])
                (status := self._statuses.pop(number)).release()
                if self._mqtt:
                    self._mqtt.forget(status.indices)
            for number in assigned - self._tasks.keys():
                status = self._statuses[number] = ShardStatus(self._metrics, number, self._settings.clock)
                keep = partial(self._keep, assignments[number])
                self._tasks[number] = asyncio.create_task(_undeterred(keep, status.restarting))
            if not assigned:
                log.info("standing by: the group has given us no shard")

    async def _keep(self, assignment: ShardAssignment) -> None:
        number, status = assignment.number, self._statuses[assignment.number]
        while not self._stopping:
            stop = self._stops[number] = asyncio.Event()
            try:
                await work_shard(self._settings, assignment, self._partitions, status, self._mqtt, stop)
            except PASSING as error:
                if self._stopping:
                    return
                raise_if_denied(error)
                log.warning("shard %d: %s; recovering from what was committed", number, cause_of(error))
                status.restarting()
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), RETRY_SECONDS)
                if not self._stopping:
                    await self._group.stable.wait()


async def _undeterred(
    job: Callable[[], Coroutine[None, None, None]], on_abandoned: Callable[[], None] = lambda: None
) -> None:
    """aiokafka can raise a CancelledError that is not ours, which would pass for an order to stop."""
    while True:
        task = asyncio.create_task(job())
        try:
            await asyncio.wait([task])
        finally:
            while task.cancel():  # it must not outlive us, however often we are cancelled meanwhile
                with suppress(asyncio.CancelledError):
                    await asyncio.wait([task], timeout=5)
        if not task.cancelled():
            return task.result()
        log.warning("a call to Kafka was abandoned; recovering from what was committed")
        on_abandoned()
        await asyncio.sleep(RETRY_SECONDS)


async def _cancel(tasks: Iterable[asyncio.Task[None]]) -> None:
    pending = set(tasks)
    while pending := {task for task in pending if task.cancel()}:
        await asyncio.wait(pending, timeout=5)
