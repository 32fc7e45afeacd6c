"""Writes a shard's partitions of the compacted topics, from a task of its own so that no level waits.

They are written outside transactions, since Kafka's compaction can leave an empty control batch, on which an
aiokafka subscriber blocks for good. So nothing fences a worker that has lost the shard. Instead the owner
watches for records that are not its own, and then writes everything again, as it also does when it begins.
"""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import aclosing, suppress

import msgspec

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.logs.log import Appender, Log, Reader
from streamcalc.logs.records import (
    Partition,
)
from streamcalc.logs.topics import (
    COMPACTED,
    MAX_COMPACTED_BYTES,
)
from streamcalc.logs.trouble import DEADLINE_SECONDS, TooLarge
from streamcalc.publish.status.records import Report, is_from_outside

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 1
_LOOK_SECONDS = 5
_RECALL_SECONDS = 5
_MOST_STRANGE = 100  # records that are worth reading


class CompactedWriter:
    def __init__(self, log: Log, shard: int, partitions: Mapping[str, int]) -> None:
        self._log, self._shard = log, shard
        counts = {name: partitions[log.topic(name)] for name in COMPACTED}
        self._partitions = {name: Partition(log.topic(name), shard % n) for name, n in counts.items()}
        shards = partitions[log.topic("shards")]
        self._ours_alone = [self._partitions[name] for name, count in counts.items() if count >= shards]
        self._unsent: dict[str, dict[str, bytes]] = {name: {} for name in COMPACTED}
        self._ends: dict[Partition, int] = {}
        self._offered, self.idle = asyncio.Event(), asyncio.Event()
        self._complaint = ""
        self._strange: list[tuple[Partition, range]] = []  # offsets that someone else has written
        self.is_overwritten = False
        self.idle.set()

    def offer(self, topic: str, key: str, payload: bytes) -> None:
        """Never waits. An empty payload removes the key."""
        if len(payload) > MAX_COMPACTED_BYTES:
            logger.error("%s is left off %s: it has %d bytes", key, self._log.topic(topic), len(payload))
            payload = b""
        self._unsent[topic][key] = payload
        self.idle.clear()
        self._offered.set()

    async def last_report(self) -> Report | None:
        """Of the shard's last worker, if it can be had soon."""
        with suppress(*self._log.passing, StreamcalcError, msgspec.DecodeError):
            async with (
                asyncio.timeout(_RECALL_SECONDS),
                self._log.reader() as source,
                aclosing(source.backwards(self._partitions["desk"])) as stretches,
            ):
                async for records in stretches:
                    for record in reversed(records):
                        if record.startswith(b'{"type":"report","shard":%d,' % self._shard):
                            return msgspec.json.decode(record, type=Report)
        return None

    async def run(self) -> None:
        """Until it is cancelled."""
        troubles: tuple[type[BaseException], ...] = (*self._log.passing, InputError)
        while True:
            try:
                async with self._log.appender() as appender, self._log.reader() as reader:
                    await self._write(appender, reader)
            except troubles as error:
                self._complain(error)
                await asyncio.sleep(_RETRY_SECONDS)

    def _complain(self, error: BaseException) -> None:
        try:
            complaint = self._log.words_for(error)
        except InputError as denied:
            complaint = str(denied)
        if self._complaint != complaint:
            logger.warning("shard %d: cannot write to the desk and the vendors: %s", self._shard, complaint)
        self._complaint = complaint

    async def _write(self, appender: Appender, reader: Reader) -> None:
        loop = asyncio.get_running_loop()
        looked_at = loop.time()
        while True:
            self._offered.clear()
            for topic in COMPACTED:  # the desk's is last, since its report speaks for the others
                if sending := dict(self._unsent[topic]):
                    await self._send(appender, self._partitions[topic], sending)
                    self._unsent[topic] = {
                        k: v for k, v in self._unsent[topic].items() if sending.get(k) is not v
                    }
            if not self._offered.is_set():
                self.idle.set()
            if loop.time() - looked_at > _LOOK_SECONDS:
                looked_at = loop.time()
                for partition, kept in (await reader.bounds(self._ours_alone)).items():
                    self._expect(partition, kept.stop)
            await self._look_at_the_strange(reader)
            await self._offered.wait()

    async def _send(self, appender: Appender, partition: Partition, records: dict[str, bytes]) -> None:
        try:
            async with asyncio.timeout(DEADLINE_SECONDS):
                written = await appender.append({partition: [(k.encode(), v) for k, v in records.items()]})
        except TooLarge as error:
            logger.error("%s, and restart", error)
            self._ends.pop(partition, None)
            return
        self._expect(partition, written[partition].start)
        self._ends[partition], self._complaint = written[partition].stop, ""

    def _expect(self, partition: Partition, offset: int) -> None:
        if partition in self._ours_alone and offset > self._ends.get(partition, offset):
            self._strange.append((partition, range(self._ends[partition], offset)))
            self._ends[partition] = offset

    async def _look_at_the_strange(self, reader: Reader) -> None:
        """Feeds and inboxes write to the desk too, under keys of their own."""
        while self._strange:
            partition, offsets = self._strange.pop()
            is_harmless = False
            try:
                if partition == self._partitions["desk"] and len(offsets) <= _MOST_STRANGE:
                    fetched = [each async for each in reader.read(partition, offsets)]
                    is_harmless = all(map(is_from_outside, (v for each in fetched for v in each.values)))
            finally:
                self.is_overwritten |= not is_harmless
