"""Reads a topic that is not ours, and keeps a consumer group's place in it."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from aiokafka import TopicPartition

from streamcalc.core.exact import Ints
from streamcalc.formats.events.log_records import Fetched
from streamcalc.host_clock import CLOCK
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.fetch import Fetcher, fetcher
from streamcalc.logs.kafka.topics import count_partitions
from streamcalc.logs.records import Bookmarks, Partition, partition_name, partition_of
from streamcalc.logs.trouble import DEADLINE_SECONDS, Unreachable

VendorRecord = tuple[bytes, str, int, int]  # the value, "topic[partition]", the offset and the timestamp

_ASK_SECONDS = 0.5  # how often we ask where the partitions end, which also shows that the broker is there
_COUNT_SECONDS = 60


@dataclass(frozen=True)
class Stretch:
    """`whole_at` is a wall time in milliseconds at which the topic held nothing that is still unread."""

    records: list[VendorRecord]
    offsets: Bookmarks
    whole_at: int | None


async def read_topic(kafka: Kafka, topic: str, start: Callable[[str, range], int]) -> AsyncGenerator[Stretch]:
    """`start` chooses among the offsets that a partition has. It ends if the topic gains partitions."""
    if not (count := (await count_partitions(kafka, [topic])).get(topic)):
        raise Unreachable(f"there is no topic {topic}")
    async with fetcher(kafka) as source:
        kept = await source.bounds([Partition(topic, n) for n in range(count)])
        source.timed = True
        source.assign({partition: start(partition_name(partition), kept[partition]) for partition in kept})
        counted = time.monotonic()
        async with aclosing(_merged(source)) as stretches:
            async for stretch in stretches:
                yield stretch
                if time.monotonic() - counted > _COUNT_SECONDS:
                    if (await count_partitions(kafka, [topic])).get(topic) != count:
                        return
                    counted = time.monotonic()


async def _merged(source: Fetcher) -> AsyncGenerator[Stretch]:
    """In the order of writing. Otherwise one partition's backlog would run hours ahead of another's."""
    held: dict[Partition, Fetched] = {}
    ends: dict[Partition, int] = {}
    asked = 0.0
    while True:
        if CLOCK.seconds() - asked > _ASK_SECONDS:
            asked, ends = CLOCK.seconds(), await source.ends()
        wanted = [partition for partition in ends if partition not in held]
        unread = [partition for partition in wanted if source.positions[partition] < ends[partition]]
        held |= await source.poll(wanted, 0.05 if unread or not held else 0)
        behind = [partition for partition, end in ends.items() if source.positions[partition] < end]
        upto = min((_reached(held.get(partition)) for partition in behind), default=None)
        records: list[tuple[int, VendorRecord]] = []
        offsets = {}
        for partition, fetched in list(held.items()):
            name, written = partition_name(partition), _written(fetched)
            order = np.maximum.accumulate(written)
            count = len(order) if upto is None else int(order.searchsorted(upto, "right"))
            rows = fetched.values[:count], [name] * count, fetched.offsets[:count].tolist()
            own = zip(*rows, written[:count].tolist(), strict=True)
            records += zip(order[:count].tolist(), own, strict=True)
            if count == len(order):
                offsets[name] = held.pop(partition).next_offset
            elif count:
                offsets[name], rest = int(fetched.offsets[count]), slice(count, None)
                held[partition] = Fetched(
                    fetched.values[rest], fetched.offsets[rest], written[rest], fetched.next_offset
                )
        records.sort(key=itemgetter(0))
        yield Stretch([record for _, record in records], offsets, None if behind else int(asked * 1000))


def _written(fetched: Fetched) -> Ints:
    return np.zeros(len(fetched.values), np.int64) if fetched.written is None else fetched.written


def _reached(fetched: Fetched | None) -> int:
    """A partition with nothing in hand holds back all the others."""
    return int(_written(fetched).max()) if fetched and fetched.values else -(2**62)


async def cluster_of(kafka: Kafka) -> str:
    async def ask() -> str:
        async with kafka.admin() as admin, asyncio.timeout(DEADLINE_SECONDS):
            return str((await admin.describe_cluster())["cluster_id"])

    return await kafka.persist(ask)


async def stored_offsets(kafka: Kafka, group: str) -> Bookmarks:
    async with kafka.admin() as admin, asyncio.timeout(DEADLINE_SECONDS):
        found = await admin.list_consumer_group_offsets(group)
    return {partition_name(partition): each.offset for partition, each in found.items() if each.offset >= 0}


async def store_offsets(kafka: Kafka, group: str, offsets: Bookmarks) -> None:
    async with kafka.consumer(group_id=group) as consumer, asyncio.timeout(DEADLINE_SECONDS):
        consumer.assign(list(as_offsets(offsets)))
        await consumer.commit(as_offsets(offsets))


def as_offsets(bookmarks: Bookmarks) -> dict[TopicPartition, int]:
    return {TopicPartition(*partition_of(name)): offset for name, offset in bookmarks.items()}
