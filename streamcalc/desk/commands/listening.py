"""Reading our topics for the length of a command."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import aclosing, asynccontextmanager, suppress

from streamcalc.desk.situation.shards import MOST_REJECTS, Shards
from streamcalc.logs.log import SESSION_SECONDS, Link, Log, subscription_logger
from streamcalc.logs.records import Record, partition_of
from streamcalc.logs.trouble import GaveUp

logger = logging.getLogger(__name__)

Listener = Callable[[Record], object]

LOOK_SECONDS = 0.05
_PULSE_WAIT_SECONDS = SESSION_SECONDS + 4  # by when the group has noticed a worker that was killed


@asynccontextmanager
async def listening(
    log: Log, listeners: Mapping[str, Listener], since: float | None = 0
) -> AsyncIterator[None]:
    """The block begins once the topics are read to their ends, and they are followed while it runs."""
    links: list[Link] = ["connecting"]
    reader = log.subscription(list(listeners), since, on_link=lambda link: links.__setitem__(0, link))
    by_topic = {log.topic(name): listener for name, listener in listeners.items()}

    async def follow() -> None:
        async with aclosing(reader.batches()) as batches:
            async for batch in batches:
                for entry in batch:
                    by_topic[entry.topic](entry)

    def is_news(record: logging.LogRecord) -> bool:
        return record.levelno > logging.INFO

    subscription_logger.addFilter(is_news)
    task = asyncio.create_task(log.persist(follow))
    try:
        reached_at = time.monotonic()
        while links[0] != "connected":
            if (await asyncio.wait([task], timeout=LOOK_SECONDS))[0]:
                task.result()
            if links[0] != "unreachable":
                reached_at = time.monotonic()
            elif time.monotonic() - reached_at > log.patience:
                raise GaveUp(f"{log.name} stopped answering")
        if reader.missing:
            logger.warning("%s shows no %s: %s", log.name, ", ".join(sorted(reader.missing)), log.if_missing)
        yield
    finally:
        subscription_logger.removeFilter(is_news)
        while task.cancel():
            await asyncio.wait([task], timeout=3)


async def count_shards(log: Log) -> int:
    """0 if nothing has run there."""
    topic = log.topic("desk")
    return (await log.persist(lambda: log.count_partitions([topic]))).get(topic, 0)


async def reported_clock(log: Log) -> str | None:
    """That of the last worker to report, if any has."""
    shards = Shards()
    if await count_shards(log):
        async with listening(log, {"desk": lambda entry: shards.hear(entry.value, None)}):
            pass
    return shards.clock


@asynccontextmanager
async def surveyed(log: Log, shards: Shards, **others: Listener) -> AsyncIterator[set[int]]:
    """Fills `shards`, and yields those that have no worker.

    A worker counts only if it shows a pulse while we listen, so no two clocks are compared.
    """
    shards.count = await count_shards(log)
    latest: dict[bytes | None, Record] = {}
    is_caught_up = False

    def hear(entry: Record) -> None:
        if is_caught_up:
            shards.hear(entry.value, entry.timestamp / 1000)
        else:
            latest[entry.key] = entry

    async with listening(log, {"desk": hear, **others}):
        is_caught_up = True
        for entry in latest.values():
            hear(entry)
        yield await _without_pulse(log, shards)


async def _without_pulse(log: Log, shards: Shards) -> set[int]:
    before, began = dict(shards.pulses), time.monotonic()
    ownerless, asked_at = set[int](), began - 1
    while True:
        silent, now = (
            {n for n in range(shards.count) if shards.pulses.get(n) is before.get(n)},
            time.monotonic(),
        )
        if shards.workers_time() is None and (beating := shards.pulses.keys() - silent):
            shards.set_clock(shards.pulses[min(beating)])
        if silent <= ownerless or now - began > _PULSE_WAIT_SECONDS:
            return silent
        if now - asked_at > 2:  # it only shortens the wait, so the ACL for it may be missing
            asked_at = now
            with suppress(*log.passing):
                ownerless = await log.unowned(shards.count) or set()
        await asyncio.sleep(LOOK_SECONDS)


async def read_last_rejects(log: Log, shards: Shards) -> None:
    topic = log.topic("rejects")

    async def read() -> None:
        shards.rejects.clear()
        if await log.count_partitions([topic]):
            async with log.reader() as source:
                partition, source.timed = partition_of(f"{topic}[0]"), True
                async for fetched in source.read(partition, (await source.kept(partition))[-MOST_REJECTS:]):
                    times = [] if fetched.written is None else fetched.written.tolist()
                    for payload, written in zip(fetched.values, times, strict=True):
                        shards.hear_reject(payload, written / 1000)

    await log.persist(read)
