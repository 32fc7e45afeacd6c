"""Reading our topics for the length of a command."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import aclosing, asynccontextmanager, suppress
from typing import Any

from streamcalc.desk.situation.shards import MOST_REJECTS, Shards
from streamcalc.logs.kafka import subscriber
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.fetch import fetcher, partition_of
from streamcalc.logs.kafka.client.trouble import PASSING, GaveUp
from streamcalc.logs.kafka.consumer_group import SESSION_SECONDS, unowned
from streamcalc.logs.kafka.subscriber import Link, Reader
from streamcalc.logs.kafka.topics import count_partitions

log = logging.getLogger(__name__)

Listener = Callable[[Any], object]  # of Kafka's records

LOOK_SECONDS = 0.05
_PULSE_WAIT_SECONDS = SESSION_SECONDS + 4  # by when the group has noticed a worker that was killed


@asynccontextmanager
async def listening(
    kafka: Kafka, listeners: Mapping[str, Listener], since: float | None = 0
) -> AsyncIterator[None]:
    """The block begins once the topics are read to their ends, and they are followed while it runs."""
    links: list[Link] = ["connecting"]
    reader = Reader(kafka, list(listeners), since, on_link=lambda link: links.__setitem__(0, link))
    by_topic = {kafka.topic(name): listener for name, listener in listeners.items()}

    async def follow() -> None:
        async with aclosing(reader.batches()) as batches:
            async for batch in batches:
                for entry in batch:
                    by_topic[entry.topic](entry)

    def is_news(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    subscriber.log.addFilter(is_news)
    task = asyncio.create_task(kafka.persist(follow))
    try:
        reached_at = time.monotonic()
        while links[0] != "connected":
            if (await asyncio.wait([task], timeout=LOOK_SECONDS))[0]:
                task.result()
            if links[0] != "unreachable":
                reached_at = time.monotonic()
            elif time.monotonic() - reached_at > kafka.patience:
                raise GaveUp(f"Kafka at {kafka.servers} stopped answering")
        if reader.missing:
            log.warning("Kafka shows no %s: check --prefix, and the ACLs", ", ".join(sorted(reader.missing)))
        yield
    finally:
        subscriber.log.removeFilter(is_news)
        while task.cancel():
            await asyncio.wait([task], timeout=3)


async def count_shards(kafka: Kafka) -> int:
    """0 if nothing has run under the prefix."""
    topic = kafka.topic("desk")
    return (await kafka.persist(lambda: count_partitions(kafka, [topic]))).get(topic, 0)


@asynccontextmanager
async def surveyed(kafka: Kafka, shards: Shards, **others: Listener) -> AsyncIterator[set[int]]:
    """Fills `shards`, and yields those that have no worker.

    A worker counts only if it shows a pulse while we listen, so no two clocks are compared.
    """
    shards.count = await count_shards(kafka)
    latest: dict[bytes, Any] = {}
    is_caught_up = False

    def hear(entry: Any) -> None:
        if is_caught_up:
            shards.hear(entry.value, entry.timestamp / 1000)
        else:
            latest[entry.key] = entry

    async with listening(kafka, {"desk": hear, **others}):
        is_caught_up = True
        for entry in latest.values():
            hear(entry)
        yield await _without_pulse(kafka, shards)


async def _without_pulse(kafka: Kafka, shards: Shards) -> set[int]:
    before, began = dict(shards.pulses), time.monotonic()
    ownerless, asked_at = set[int](), began - 1
    while True:
        silent, now = (
            {n for n in range(shards.count) if shards.pulses.get(n) is before.get(n)},
            time.monotonic(),
        )
        if silent <= ownerless or now - began > _PULSE_WAIT_SECONDS:
            return silent
        if now - asked_at > 2:  # it only shortens the wait, so the ACL for it may be missing
            asked_at = now
            with suppress(*PASSING):
                ownerless = await unowned(kafka, shards.count) or set()
        await asyncio.sleep(LOOK_SECONDS)


async def read_last_rejects(kafka: Kafka, shards: Shards) -> None:
    topic = kafka.topic("rejects")

    async def read() -> None:
        shards.rejects.clear()
        if await count_partitions(kafka, [topic]):
            async with fetcher(kafka) as source:
                partition, source.timed = partition_of(f"{topic}[0]"), True
                async for fetched in source.read(
                    partition, (await source.bounds([partition]))[partition][-MOST_REJECTS:]
                ):
                    times = [] if fetched.written is None else fetched.written.tolist()
                    for payload, written in zip(fetched.values, times, strict=True):
                        shards.hear_reject(payload, written / 1000)

    await kafka.persist(read)
