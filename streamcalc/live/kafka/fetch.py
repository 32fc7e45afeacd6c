"""Reads committed records a partition at a time, as lists of values.

Most of aiokafka's time goes on making an object of each record. So where its insides are as we know them, we
walk the fetched batches ourselves; where they are not, we take its records, and are only slower.
"""

import asyncio
from collections import OrderedDict
from collections.abc import AsyncIterator, Collection, Iterator
from contextlib import asynccontextmanager
from typing import Any

import numpy as np
from aiokafka import TopicPartition
from aiokafka.errors import CorruptRecordException, OffsetOutOfRangeError

from streamcalc.core.errors import StreamcalcError
from streamcalc.formats.events.kafka_records import Fetched
from streamcalc.live.kafka.connection import DEADLINE_SECONDS, Kafka

_ABORT = b"\0\0\0\0"  # the key of a control record: version 0, type 0
_INSIDES = ("_records", "_aborted_transactions", "_records_iterator", "next_fetch_offset")


class InputLost(StreamcalcError):
    pass


def partition_name(partition: TopicPartition) -> str:
    return f"{partition.topic}[{partition.partition}]"


def partition_of(name: str) -> TopicPartition:
    topic, _, number = name.removesuffix("]").rpartition("[")
    return TopicPartition(topic, int(number))


def _committed_batches(fetch: Any) -> Iterator[Any]:
    """Moves `next_fetch_offset` past each batch, as aiokafka expects of its own iterator."""
    coming = sorted(fetch._aborted_transactions, key=lambda aborted: aborted[1], reverse=True)
    aborting = set()
    while fetch._records.has_next():
        batch = fetch._records.next_batch()
        if not batch.validate_crc():
            raise CorruptRecordException(f"bad checksum at offset {batch.base_offset}")
        while coming and coming[-1][1] <= batch.base_offset:
            aborting.add(coming.pop()[0])
        if batch.is_control_batch:
            if any(record.key == _ABORT for record in batch):
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            yield batch
        fetch.next_fetch_offset = batch.next_offset


def _whole_fetch(fetch: Any, timed: bool) -> Iterator[Fetched]:
    first = fetch.next_fetch_offset
    records: list[Any] = []
    for batch in _committed_batches(fetch):
        records.extend(batch)
    if records and records[0].offset < first:  # a fetch begins with the whole batch that holds its offset
        records = [record for record in records if record.offset >= first]
    if records:
        yield _as_fetched(records, timed, fetch.next_fetch_offset)


def _as_fetched(records: list[Any], timed: bool, next_offset: int) -> Fetched:
    offsets = np.arange(records[0].offset, records[-1].offset + 1)
    if len(offsets) != len(records):
        offsets = np.array([record.offset for record in records])
    written = np.array([record.timestamp for record in records]) if timed else None
    return Fetched([record.value or b"" for record in records], offsets, written, next_offset)


class _Intercepting(OrderedDict[Any, Any]):
    """Stands in for the fetcher's buffer, and gives each fetch our iterator as it arrives."""

    def __init__(self, owner: "Fetcher") -> None:
        super().__init__()
        self._owner = owner

    def __setitem__(self, partition: Any, result: Any) -> None:
        fetch = getattr(result, "_partition_records", None)
        if all(hasattr(fetch, name) for name in _INSIDES):
            fetch._records_iterator = _whole_fetch(fetch, self._owner.timed)  # type: ignore[union-attr]
        super().__setitem__(partition, result)


class Fetcher:
    """With `timed`, it gives the records' timestamps too."""

    def __init__(self, consumer: Any, *, by_batch: bool = True) -> None:
        self._consumer, self.timed = consumer, False
        self.positions: dict[TopicPartition, int] = {}
        insides = getattr(consumer, "_fetcher", None)
        if by_batch and isinstance(getattr(insides, "_records", None), OrderedDict):
            insides._records = _Intercepting(self)  # type: ignore[union-attr]

    def assign(self, offsets: dict[TopicPartition, int]) -> None:
        self._consumer.assign(list(offsets))
        for partition, offset in offsets.items():
            self._consumer.seek(partition, offset)
        self.positions = dict(offsets)

    async def bounds(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, range]:
        """The offsets that Kafka still has. This assigns the partitions, so it comes before `assign`."""
        self._consumer.assign(list(partitions))
        async with asyncio.timeout(DEADLINE_SECONDS):
            first = await self._consumer.beginning_offsets(list(partitions))
            last = await self._consumer.end_offsets(list(partitions))
        return {partition: range(first[partition], last[partition]) for partition in partitions}

    async def ends(self) -> dict[TopicPartition, int]:
        async with asyncio.timeout(DEADLINE_SECONDS):
            return dict(await self._consumer.end_offsets(list(self.positions)))

    async def poll(
        self, partitions: Collection[TopicPartition], seconds: float
    ) -> dict[TopicPartition, Fetched]:
        """Each partition that has moved, even if only past transaction markers."""
        try:
            found = await self._consumer.getmany(*partitions, timeout_ms=max(1, seconds * 1000))
        except OffsetOutOfRangeError as error:
            [(partition, offset), *_] = error.args[0].items()
            raise InputLost(
                f"{partition_name(partition)} no longer has offset {offset}: it was lost "
                "to retention, or the "
                "topic was made anew, so the levels that depend on it cannot be calculated"
            ) from None
        fetched = {}
        for partition in partitions:
            position, records = await self._consumer.position(partition), found.get(partition)
            if records:
                whole = isinstance(records[0], Fetched)
                fetched[partition] = records[0] if whole else _as_fetched(records, self.timed, position)
            elif position > self.positions[partition]:
                fetched[partition] = Fetched([], np.zeros(0, np.int64), None, position)
            self.positions[partition] = position
        return fetched

    async def read(self, partition: TopicPartition, offsets: range) -> AsyncIterator[Fetched]:
        """One partition's records within `offsets`."""
        self.assign({partition: offsets.start})
        while self.positions[partition] < offsets.stop:
            async with asyncio.timeout(DEADLINE_SECONDS):  # an empty poll may be a dead broker
                while not (found := await self.poll([partition], 0.1)):
                    pass
            got = found[partition]
            count = int(got.offsets.searchsorted(offsets.stop))
            written = None if got.written is None else got.written[:count]
            yield Fetched(
                got.values[:count], got.offsets[:count], written, min(got.next_offset, offsets.stop)
            )


@asynccontextmanager
async def fetcher(kafka: Kafka, *, by_batch: bool = True) -> AsyncIterator[Fetcher]:
    # A waiting fetch holds up every other request to its broker, hence the short wait.
    settings = {"fetch_max_wait_ms": 20, "max_partition_fetch_bytes": 1 << 20, "consumer_timeout_ms": 10}
    async with kafka.consumer(**settings) as consumer:
        yield Fetcher(consumer, by_batch=by_batch)
