"""Reads committed records a partition at a time.

Most of aiokafka's time goes on making an object of each record. So where its insides are as we know them, we
walk the fetched batches ourselves; where they are not, we take its records, and are only slower.
"""

import asyncio
from collections import OrderedDict
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from typing import Any

import numpy as np
from aiokafka import TopicPartition
from aiokafka.client import ConnectionGroup
from aiokafka.errors import KafkaTimeoutError, OffsetOutOfRangeError

from streamcalc.formats.events.log_records import Fetched
from streamcalc.formats.events.scanner.loading import LOADER
from streamcalc.logs.kafka.client.batches import INSIDES, as_fetched, whole_fetch
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.log import Reader, offset_lost
from streamcalc.logs.records import Offsets, Partition
from streamcalc.logs.trouble import DEADLINE_SECONDS

_FETCH, _LIST_OFFSETS = 1, 2  # their keys in Kafka's protocol
# How long a broker may hold a fetch that finds nothing. Meanwhile no partition can be added to it.
_SHORT_WAIT_MS, _IDLE_WAIT_MS = 20, 500


def _as_kafkas(partitions: Collection[Partition]) -> list[TopicPartition]:
    return [TopicPartition(*partition) for partition in partitions]


async def offsets_by(ask: Any, partitions: Collection[Partition]) -> Offsets:
    """`ask` is a consumer's, and gives up after the time of one request."""
    async with asyncio.timeout(DEADLINE_SECONDS):
        while True:
            with suppress(KafkaTimeoutError):
                return dict(await ask(_as_kafkas(partitions)))


class _Overhearing:
    """Stands in for the fetcher's client, to keep the bytes that aiokafka's batches do not give back."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self.raw: dict[tuple[str, int], Any] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)

    async def send(self, node: int, request: Any) -> Any:
        """aiokafka buffers a response's fetches before it awaits anything else, so the last is enough."""
        if request.API_KEY == _LIST_OFFSETS:  # on its own connection, where no waiting fetch holds it up
            return await self._client.send(node, request, group=ConnectionGroup.COORDINATION)
        response = await self._client.send(node, request)
        is_fetch = getattr(response, "API_KEY", None) == _FETCH
        topics = response.topics if is_fetch else ()
        self.raw = {(topic, part[0]): part[-1] for topic, parts in topics for part in parts}
        return response


class _Intercepting(OrderedDict[Any, Any]):
    """Stands in for the fetcher's buffer, and gives each fetch our iterator as it arrives."""

    def __init__(self, owner: "Fetcher", client: _Overhearing | None) -> None:
        super().__init__()
        self._owner, self._client = owner, client

    def __setitem__(self, partition: Any, result: Any) -> None:
        fetch: Any = getattr(result, "_partition_records", None)
        if all(hasattr(fetch, name) for name in INSIDES):
            raw = self._client.raw.pop(partition, None) if self._client else None
            if not isinstance(raw, bytes) or len(raw) != fetch._records.size_in_bytes():
                raw = None
            kernels = LOADER.kernels() if self._owner.for_scanner else None
            fetch._records_iterator = whole_fetch(fetch, self._owner.timed, raw, kernels)
        super().__setitem__(partition, result)
        self._owner.wait_long(False)  # the next fetch may go without this partition


class Fetcher(Reader):
    def __init__(self, consumer: Any, *, by_batch: bool = True) -> None:
        super().__init__()
        self._consumer = consumer
        self._insides: Any = None
        insides: Any = getattr(consumer, "_fetcher", None)
        if by_batch and isinstance(getattr(insides, "_records", None), OrderedDict):
            client = None
            if hasattr(insides, "_client"):
                client = insides._client = _Overhearing(insides._client)
                self._insides = insides
            insides._records = _Intercepting(self, client)

    def wait_long(self, wanted: bool) -> None:
        """Spares a quiet topic fifty fetches a second. It holds for fetches that have every partition."""
        if insides := self._insides:
            insides._fetch_max_wait_ms = _IDLE_WAIT_MS if wanted and not insides._records else _SHORT_WAIT_MS

    def assign(self, offsets: Offsets) -> None:
        self.wait_long(False)
        self._consumer.assign(_as_kafkas(offsets))
        for partition, offset in offsets.items():
            self._consumer.seek(TopicPartition(*partition), offset)
        super().assign(offsets)

    async def bounds(self, partitions: Collection[Partition]) -> dict[Partition, range]:
        self._consumer.assign(_as_kafkas(partitions))
        first = await offsets_by(self._consumer.beginning_offsets, partitions)
        last = await offsets_by(self._consumer.end_offsets, partitions)
        return {partition: range(first[partition], last[partition]) for partition in partitions}

    async def ends(self) -> Offsets:
        return await offsets_by(self._consumer.end_offsets, self.positions)

    async def poll(self, partitions: Collection[Partition], seconds: float) -> dict[Partition, Fetched]:
        """A partition may have moved only past transaction markers."""
        partitions = _as_kafkas(partitions)
        try:
            found = await self._consumer.getmany(*partitions, timeout_ms=max(1, seconds * 1000))
        except OffsetOutOfRangeError as error:
            [(partition, offset), *_] = error.args[0].items()
            raise offset_lost(partition, offset) from None
        fetched = {}
        for partition in partitions:
            position, records = await self._consumer.position(partition), found.get(partition)
            if records:
                whole = isinstance(records[0], Fetched)
                fetched[partition] = records[0] if whole else as_fetched(records, self.timed, position)
            elif position > self.positions[partition]:
                fetched[partition] = Fetched([], np.zeros(0, np.int64), None, position)
            self.positions[partition] = position
        return fetched


@asynccontextmanager
async def fetcher(kafka: Kafka, *, by_batch: bool = True) -> AsyncIterator[Fetcher]:
    settings = {
        "fetch_max_wait_ms": _SHORT_WAIT_MS,
        "max_partition_fetch_bytes": 4 << 20,
        "consumer_timeout_ms": 10,
    }
    # Large fetches save round trips, but all that comes is unpacked at once, however many partitions it has.
    async with kafka.consumer(fetch_max_bytes=8 << 20, **settings) as consumer:
        yield Fetcher(consumer, by_batch=by_batch)
