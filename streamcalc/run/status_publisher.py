"""Sends a shard's status to the log and MQTT, at times when it keeps no cut waiting."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager, suppress

from streamcalc.core.instants import SECOND
from streamcalc.core.model.events import Batch
from streamcalc.core.model.records import Output
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.core.partitioned_run import PartitionedRun
from streamcalc.host_clock import CLOCK
from streamcalc.publish.mqtt import MqttPublisher
from streamcalc.publish.status.feed import PULSE_SECONDS, StatusFeed, StatusRecord
from streamcalc.publish.status.restated import restated_report
from streamcalc.run.compacted import CompactedWriter
from streamcalc.run.health.shard_status import ShardStatus
from streamcalc.run.recovery.taking_over import Recovered
from streamcalc.run.rollouts.proposed import ShardAssignment
from streamcalc.run.settings import Settings

_BUSY_SECONDS = 3  # a shard that is never idle still reports this often
_CLEARANCE = SECOND // 10  # before a cut
_FAREWELL_SECONDS = 2
_AFTER_A_FAULT_SECONDS = 60

logger = logging.getLogger(__name__)


class StatusPublisher:
    def __init__(
        self,
        settings: Settings,
        status_feed: StatusFeed,
        run: PartitionedRun,
        status: ShardStatus,
        writer: CompactedWriter,
        mqtt: MqttPublisher | None,
    ) -> None:
        self.status_feed, self.desk_keys = status_feed, set[str]()
        self._settings, self._run, self._status, self._writer, self._mqtt = (
            settings,
            run,
            status,
            writer,
            mqtt,
        )
        self._has_briefed = asyncio.Event()

    def observe(self, batch: Batch, outputs: list[Output]) -> None:
        for output in outputs:
            self.status_feed.note(output)

    def is_due(self, *, is_idle: bool) -> bool:
        rested = time.monotonic() - self.status_feed.rested_at
        next_cut = self._run.engine.next_cut + int(self._settings.grace * SECOND)
        is_clear = self._settings.clock == "event" or next_cut - CLOCK.now() > _CLEARANCE
        return self._writer.idle.is_set() and rested > (0 if is_idle and is_clear else _BUSY_SECONDS)

    async def brief(self) -> None:
        """All that the engine has given must have been committed."""
        try:
            self._send(await asyncio.to_thread(self._due))
        except Exception:  # the levels matter more; and with no pulse, nobody trusts the last report
            logger.exception("the desk and the vendors cannot be briefed")
            self.status_feed.rested_at = time.monotonic() + _AFTER_A_FAULT_SECONDS
            self._has_briefed.clear()
        else:
            self._has_briefed.set()

    def _due(self) -> list[StatusRecord]:
        if self._writer.is_overwritten:
            self._writer.is_overwritten = False
            self.status_feed.start_again()
        queues = self._run.queues
        events = queues[f"{self._settings.log.topic('events')}[0]"]
        records = self.status_feed.due(
            self._status.refused,
            passed=min(queue.passed for queue in queues.values()),
            inputs=list(queues),
            events_taken=events.place.offset,
            events_read=events.end >> ROW_BITS,
        )
        self._status.reported(*self.status_feed.all_due)
        return records

    async def pulse(self) -> None:
        while await self._has_briefed.wait():  # so that nobody takes the last worker's report for ours
            self._send([self.status_feed.pulse(**self._status.health(self._settings.grace))])
            await asyncio.sleep(PULSE_SECONDS)

    def _send(self, records: Iterable[StatusRecord]) -> None:
        for kind, key, payload in records:
            self._writer.offer(kind, key, payload)
            if self._mqtt:
                self._mqtt.offer(kind, [key], [payload])
            if kind == "desk":
                self.desk_keys.add(key)


@asynccontextmanager
async def publishing_status(
    settings: Settings,
    assignment: ShardAssignment,
    partitions: Mapping[str, int],
    recovered: Recovered,
    status: ShardStatus,
    mqtt: MqttPublisher | None,
) -> AsyncIterator[StatusPublisher]:
    writer = CompactedWriter(settings.log, assignment.number, partitions)
    run, earlier = recovered.run, await writer.last_report()
    if earlier and recovered.revised:
        earlier = await asyncio.to_thread(restated_report, earlier, run.engine.groups, recovered.revised)
    status_feed = await asyncio.to_thread(
        StatusFeed, run.engine, settings.clock, assignment.number, assignment.shards, earlier
    )
    status_publisher = StatusPublisher(settings, status_feed, run, status, writer, mqtt)
    tasks = [asyncio.create_task(writer.run()), asyncio.create_task(status_publisher.pulse())]
    try:
        yield status_publisher
        with suppress(TimeoutError):
            await asyncio.wait_for(writer.idle.wait(), _FAREWELL_SECONDS)
    finally:
        if mqtt:
            mqtt.forget(status_publisher.desk_keys)
        while pending := [task for task in tasks if task.cancel()]:  # aiokafka can swallow a cancellation
            await asyncio.wait(pending, timeout=3)
