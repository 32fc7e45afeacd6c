"""Writes a shard's partitions of the compacted topics, from a task of its own so that no level waits.

They are written outside transactions, since compaction can leave an empty control batch, on which an aiokafka
subscriber blocks for good. So nothing fences a worker that has lost the shard. Instead the owner watches for
records that are not its own, and then writes everything again, as it also does whenever it begins.
"""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import aclosing, suppress
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.errors import MessageSizeTooLargeError

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.logs.kafka.client.connection import DEADLINE_SECONDS, Kafka
from streamcalc.logs.kafka.client.fetch import fetcher, offsets_by
from streamcalc.logs.kafka.client.sending import PRODUCER, send_all
from streamcalc.logs.kafka.client.trouble import PASSING, cause_of, raise_if_denied
from streamcalc.logs.kafka.latest_records import backwards
from streamcalc.logs.kafka.topics import COMPACTED, MAX_COMPACTED_BYTES
from streamcalc.publish.status.records import Report

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1
_LOOK_SECONDS = 5
_RECALL_SECONDS = 5


class CompactedWriter:
    def __init__(self, kafka: Kafka, shard: int, partitions: Mapping[str, int]) -> None:
        self._kafka, self._shard = kafka, shard
        counts = {name: partitions[kafka.topic(name)] for name in COMPACTED}
        self._partitions = {name: TopicPartition(kafka.topic(name), shard % n) for name, n in counts.items()}
        shards = partitions[kafka.topic("shards")]
        self._ours_alone = [self._partitions[name] for name, count in counts.items() if count >= shards]
        self._unsent: dict[str, dict[str, bytes]] = {name: {} for name in COMPACTED}
        self._ends: dict[TopicPartition, int] = {}
        self._offered, self.idle = asyncio.Event(), asyncio.Event()
        self._complaint = ""
        self.is_overwritten = False
        self.idle.set()

    def offer(self, topic: str, key: str, payload: bytes) -> None:
        """Never waits. An empty payload removes the key."""
        if len(payload) > MAX_COMPACTED_BYTES:
            log.error("%s is left off %s: it has %d bytes", key, self._kafka.topic(topic), len(payload))
            payload = b""
        self._unsent[topic][key] = payload
        self.idle.clear()
        self._offered.set()

    async def last_report(self) -> Report | None:
        """Of the shard's last worker, if it can be had soon."""
        with suppress(*PASSING, StreamcalcError, msgspec.DecodeError):
            async with (
                asyncio.timeout(_RECALL_SECONDS),
                fetcher(self._kafka) as source,
                aclosing(backwards(source, *self._partitions["desk"])) as stretches,
            ):
                async for records in stretches:
                    for record in reversed(records):
                        if record.startswith(b'{"type":"report","shard":%d,' % self._shard):
                            return msgspec.json.decode(record, type=Report)
        return None

    async def run(self) -> None:
        """Until it is cancelled."""
        while True:
            try:
                async with self._kafka.producer(**PRODUCER) as producer, self._kafka.consumer() as consumer:
                    consumer.assign(self._ours_alone)
                    await self._write(producer, consumer)
            except (*PASSING, InputError) as error:
                self._complain(error)
                await asyncio.sleep(_RETRY_SECONDS)

    def _complain(self, error: Exception) -> None:
        try:
            raise_if_denied(error)
        except InputError as denied:
            error = denied
        if self._complaint != (complaint := cause_of(error)):
            log.warning("shard %d: cannot write to the desk and the vendors: %s", self._shard, complaint)
        self._complaint = complaint

    async def _write(self, producer: Any, consumer: Any) -> None:
        loop = asyncio.get_running_loop()
        looked_at = loop.time()
        while True:
            self._offered.clear()
            for topic in COMPACTED:  # the desk's is last, since its report speaks for the others
                if sending := dict(self._unsent[topic]):
                    await self._send(producer, self._partitions[topic], sending)
                    self._unsent[topic] = {
                        k: v for k, v in self._unsent[topic].items() if sending.get(k) is not v
                    }
            if not self._offered.is_set():
                self.idle.set()
            if loop.time() - looked_at > _LOOK_SECONDS:
                looked_at = loop.time()
                for partition, end in (await offsets_by(consumer.end_offsets, self._ours_alone)).items():
                    self._expect(partition, end)
            await self._offered.wait()

    async def _send(self, producer: Any, partition: TopicPartition, records: dict[str, bytes]) -> None:
        keyed: list[Any] = [(key.encode(), payload or None) for key, payload in records.items()]
        try:
            async with asyncio.timeout(DEADLINE_SECONDS):
                first, end = await send_all(producer, partition.topic, partition.partition, keyed)
        except MessageSizeTooLargeError:
            log.error("%s lacks records: raise its max.message.bytes, and restart", partition.topic)
            self._ends.pop(partition, None)
            return
        self._expect(partition, first)
        self._ends[partition], self._complaint = end, ""

    def _expect(self, partition: TopicPartition, offset: int) -> None:
        if partition in self._ours_alone and offset > self._ends.get(partition, offset):
            self.is_overwritten, self._ends[partition] = True, offset
