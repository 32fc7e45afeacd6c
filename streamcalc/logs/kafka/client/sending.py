"""Sends many records as whole batches, which is several times quicker than a send() for each."""

import asyncio
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaTimeoutError
from aiokafka.partitioner import murmur2

from streamcalc.core.limits import MAX_RECORD_BYTES

PRODUCER = {"linger_ms": 0, "max_batch_size": 900_000, "max_request_size": 2 * MAX_RECORD_BYTES}

_MANY = 256  # keys

Keyed = tuple[bytes | None, bytes]
_Share = tuple[list[bytes], list[int]]  # some of a list's keys, and their places in it


class Spread(dict[str, tuple[int, bytes]]):
    """Each key's partition and bytes. The partition is the one that Kafka's Java client would choose."""

    def __init__(self, partitions: int) -> None:
        self.partitions = partitions
        self._sorted: dict[str, tuple[list[str], list[_Share]]] = {}  # long lists, by their first key

    def __missing__(self, key: str) -> tuple[int, bytes]:
        encoded = key.encode()
        self[key] = (murmur2(encoded) & 0x7FFFFFFF) % self.partitions, encoded
        return self[key]

    def shares(self, given: Iterable[str]) -> list[_Share]:
        """Of each partition. Every cut of a group has the same keys, so they are sorted out once."""
        keys = list(given)
        known = self._sorted.get(keys[0]) if keys else None
        if known and known[0] == keys:
            return known[1]
        shares: list[_Share] = [([], []) for _ in range(self.partitions)]
        for n, (partition, key) in enumerate(map(self.__getitem__, keys)):
            shares[partition][0].append(key)
            shares[partition][1].append(n)
        if len(keys) >= _MANY:
            self._sorted[keys[0]] = keys, shares
        return shares


class Outbox:
    """Records for one topic, by partition."""

    def __init__(self, topic: str, spread: Spread) -> None:
        self.topic, self._spread = topic, spread
        self.partitions: list[list[Keyed]] = [[] for _ in range(spread.partitions)]

    def add(self, keys: Iterable[str], values: Iterable[bytes]) -> None:
        value = list(values).__getitem__
        for records, (own, places) in zip(self.partitions, self._spread.shares(keys), strict=True):
            records += zip(own, map(value, places), strict=True)

    async def send(self, producer: Any) -> dict[int, tuple[int, int]]:
        """Returns, by partition, the offsets from the first record to past the last."""
        filled = {n: records for n, records in enumerate(self.partitions) if records}
        sent = await asyncio.gather(
            *(send_all(producer, self.topic, n, records) for n, records in filled.items())
        )
        return dict(zip(filled, sent, strict=True))


async def send_all(producer: Any, topic: str, partition: int, records: Sequence[Keyed]) -> tuple[int, int]:
    """Waits for every batch to be taken, since aiokafka would commit a transaction even if one failed."""
    now = int(time.time() * 1000)  # never event time: retention goes by this
    batch, deliveries = producer.create_batch(), []
    for key, value in records:
        if batch.append(key=key, value=value, timestamp=now) is None:
            deliveries.append(await _queued(producer, batch, topic, partition))
            batch = producer.create_batch()
            batch.append(key=key, value=value, timestamp=now)
    count = batch.record_count()
    deliveries.append(await _queued(producer, batch, topic, partition))
    delivered = await asyncio.gather(*deliveries)
    return delivered[0].offset, delivered[-1].offset + count


async def _queued(producer: Any, batch: Any, topic: str, partition: int) -> Any:
    """Within the caller's deadline. aiokafka drops a batch that has waited a request's time for its turn."""
    while True:
        with suppress(KafkaTimeoutError):
            return await producer.send_batch(batch, topic, partition=partition)
