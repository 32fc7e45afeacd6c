"""Reading the output topics as any vendor would: committed records only, each once, with no group."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from contextlib import aclosing
from itertools import chain
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.log import Link, Subscription
from streamcalc.logs.log import subscription_logger as log
from streamcalc.logs.records import Record
from streamcalc.logs.trouble import DEADLINE_SECONDS, Unreachable

BATCH_RECORDS = 2000
PULSE_SECONDS = 1  # how often the broker is asked whether it is there, and for topics that are missing
SURVEY_SECONDS = 30  # how often it is asked for added partitions


class KafkaSubscription(Subscription):
    def __init__(
        self,
        kafka: Kafka,
        names: Sequence[str],
        since: float | None,
        indices: Iterable[str] | None = None,
        on_link: Callable[[Link], None] = lambda _: None,
    ) -> None:
        super().__init__(map(kafka.topic, names), since, indices, on_link)
        self._kafka = kafka
        self._begun = self._lost = False

    async def batches(self, *, to_end: bool = False) -> AsyncGenerator[list[Record], None]:
        deadline = time.monotonic() + self._kafka.patience
        while True:
            try:
                async with (
                    self._kafka.consumer(fetch_max_wait_ms=200) as consumer,
                    self._kafka.admin() as admin,
                    aclosing(self._read(consumer, admin, to_end)) as batches,
                ):
                    async for batch in batches:
                        yield batch
                return
            except (KafkaError, OSError, Unreachable) as error:
                trouble = self._kafka.words_for(error)
                # Where some broker answers, the address is right, and the others may only be in an election.
                if not self._begun and (isinstance(error, Unreachable) or time.monotonic() > deadline):
                    raise Unreachable(trouble) from error
                if not self._lost:
                    log.warning("%s; trying again", trouble)
                self._lost = True
                self._on_link("unreachable")
            await asyncio.sleep(PULSE_SECONDS)

    async def _read(self, consumer: Any, admin: Any, to_end: bool) -> AsyncGenerator[list[Record], None]:
        async with asyncio.timeout(DEADLINE_SECONDS):
            await self._survey(consumer, admin)
            unread = await self._ends(consumer)
        self._begun, self._lost = True, False
        if self.missing and not to_end:
            log.info(
                "waiting for %s to be created, or for an ACL that shows it", ", ".join(sorted(self.missing))
            )
        if self._places and not to_end:
            log.info("following %s", ", ".join(sorted(self._topics - self.missing)))
        pulsed = surveyed = time.monotonic()
        while True:
            unread = {partition: end for partition, end in unread.items() if self._places[partition] < end}
            if to_end and not unread:
                return
            self._on_link("catching up" if unread else "connected")
            if batch := await self._poll(consumer):
                yield batch
            if (now := time.monotonic()) - pulsed > PULSE_SECONDS:
                async with asyncio.timeout(DEADLINE_SECONDS / 2):
                    if self.missing or now - surveyed > SURVEY_SECONDS:
                        await self._survey(consumer, admin)
                        surveyed = now
                    if unread or not batch:  # an empty poll may be a dead broker
                        ends = await self._ends(consumer)
                        if unread and not to_end:  # the end moves on during a long catch-up
                            unread = ends
                pulsed = time.monotonic()

    async def _ends(self, consumer: Any) -> dict[TopicPartition, int]:
        return dict(await consumer.end_offsets(list(self._places))) if self._places else {}

    async def _survey(self, consumer: Any, admin: Any) -> None:
        """Assigns every partition that exists, each at its place."""
        topics = await admin.describe_topics()  # all, since asking for one by name can create it
        new = {
            TopicPartition(topic["topic"], partition["partition"])
            for topic in topics
            if topic["topic"] in self._topics
            for partition in topic["partitions"]
        } - self._places.keys()
        if new:
            self._places |= await self._first_offsets(consumer, list(new))
        if self._places.keys() != consumer.assignment():
            consumer.assign(list(self._places))
            for partition, offset in self._places.items():
                consumer.seek(partition, offset)

    async def _first_offsets(
        self, consumer: Any, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, int]:
        if self._begun or self._since == 0:
            return dict(await consumer.beginning_offsets(partitions))
        offsets = dict(await consumer.end_offsets(partitions))
        if self._since:
            found = await consumer.offsets_for_times(dict.fromkeys(partitions, int(self._since * 1000)))
            offsets |= {partition: first.offset for partition, first in found.items() if first}
        return offsets

    async def _poll(self, consumer: Any) -> list[Record]:
        if not self._places:
            await asyncio.sleep(PULSE_SECONDS / 4)
            return []
        await asyncio.sleep(0)  # a poll that has records ready does not let other tasks run
        try:
            polled = await consumer.getmany(timeout_ms=250, max_records=BATCH_RECORDS)
        except OffsetOutOfRangeError as error:
            for partition, first in (await consumer.beginning_offsets(list(error.args[0]))).items():
                log.warning(
                    "%s[%d]: Kafka no longer has our place; going on from offset %d", *partition, first
                )
                self._places[partition] = first
                consumer.seek(partition, first)
            return []
        # Transaction markers and aborted records take up offsets, so places are not counted from records.
        self._places = {partition: await consumer.position(partition) for partition in self._places}
        return self._wanted(chain.from_iterable(polled.values()))  # they have the fields of a Record
