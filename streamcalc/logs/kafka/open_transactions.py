"""Tells a partition that has been read to its end from one that an open transaction blocks.

A reader of committed records is told that a partition ends where its oldest open transaction begins (the last
stable offset). Only a reader of uncommitted ones is told where it really ends (the high watermark).
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.fetch import offsets_by
from streamcalc.logs.log import Reader
from streamcalc.logs.records import Offsets, Partition, partition_name

log = logging.getLogger(__name__)

HEALTHY_SECONDS = 5  # how long a cut waits for a transaction
_ASK_EVERY = 0.02


class OpenTransactions:
    def __init__(self, committed: Reader, uncommitted: Any) -> None:
        self._committed, self._uncommitted = committed, uncommitted
        self._since: dict[tuple[Partition, int], float] = {}  # by where a partition is blocked
        self._told: list[str] = []

    async def ends(self, *, wait: bool) -> tuple[Offsets, list[str]]:
        written = await offsets_by(self._uncommitted.end_offsets, self._committed.positions)
        began = time.monotonic()
        while True:
            ends, now = await self._committed.ends(), time.monotonic()
            blocked = [(partition, end) for partition, end in ends.items() if end < written[partition]]
            self._since = {place: self._since.get(place, now) for place in blocked}
            stuck = [place for place in blocked if now - min(self._since[place], began) >= HEALTHY_SECONDS]
            if not wait or stuck == blocked:
                break
            await asyncio.sleep(_ASK_EVERY)
        names = [partition_name(partition) for partition, _ in stuck]
        if names != self._told:
            self._told = names
            if names:
                log.warning("an open transaction hides input on %s; levels are indicative", ", ".join(names))
            else:
                log.info("no input is hidden any longer")
        return ends, names


@asynccontextmanager
async def open_transactions(kafka: Kafka, committed: Reader) -> AsyncIterator[OpenTransactions]:
    async with kafka.consumer(isolation_level="read_uncommitted") as uncommitted:
        yield OpenTransactions(committed, uncommitted)
