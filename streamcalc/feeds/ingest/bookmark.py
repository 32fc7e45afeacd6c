"""Our place in a vendor's topic, where it cannot be committed with the output. It is stored just after."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamcalc.feeds.sources.kafka_topic import KafkaSource
from streamcalc.feeds.sources.source import back_off
from streamcalc.logs.kafka.client.trouble import PASSING
from streamcalc.logs.kafka.vendor_topic import store_offsets, stored_offsets
from streamcalc.logs.records import Bookmarks

log = logging.getLogger(__name__)

_EVERY_SECONDS = 1


@asynccontextmanager
async def bookmark(source: KafkaSource, group: str, *, resume: bool = True) -> AsyncIterator[Bookmarks]:
    """Yields the offsets, to be raised as their events are written."""
    await source.kafka.wait_until_up()
    for wait in back_off() if resume else ():
        try:
            source.offsets = await stored_offsets(source.kafka, group)
            break
        except PASSING as error:
            log.info("%s: cannot read the offsets of %s yet: %s", source.name, group, source.describe(error))
            await asyncio.sleep(wait)
    written: Bookmarks = {}
    stored: Bookmarks = {}

    async def store() -> None:
        if (offsets := dict(written)) != stored:
            try:
                await store_offsets(source.kafka, group, offsets)
                stored.update(offsets)
            except PASSING as error:
                log.warning("%s: the offsets were not stored: %s", source.name, source.describe(error))

    async def keep_storing() -> None:
        while True:
            await asyncio.sleep(_EVERY_SECONDS)
            await store()

    task = asyncio.create_task(keep_storing())
    try:
        yield written
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=3)
        await store()
