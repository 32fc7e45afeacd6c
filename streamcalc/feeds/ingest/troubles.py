"""Tells the desk what is wrong with a feed, so that `status` shows it whichever process runs the feed."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from streamcalc.core.errors import StreamcalcError
from streamcalc.feeds.ingest.pump import Intake
from streamcalc.formats.files.json_text import as_json
from streamcalc.logs.log import Log
from streamcalc.logs.records import Partition
from streamcalc.logs.trouble import DEADLINE_SECONDS
from streamcalc.publish.status.records import FEED_TROUBLES_SECONDS, FeedTroubles

logger = logging.getLogger(__name__)

_LOOK_SECONDS = 0.25
_RETRY_SECONDS = 3
_FAREWELL_SECONDS = 1


@asynccontextmanager
async def telling_the_desk(log: Log, intake: Intake) -> AsyncIterator[None]:
    """Trouble with the log is left to the output to report."""
    topic, name = log.topic("desk"), intake.name
    passing: tuple[type[BaseException], ...] = (StreamcalcError, TimeoutError, *log.passing)
    told: dict[str, str] | None = None

    async def tell(troubles: dict[str, str], seconds: float) -> None:
        record = as_json(FeedTroubles(shard=0, name=name, troubles=troubles))
        async with asyncio.timeout(seconds), log.appender() as appender:
            await appender.append({Partition(topic, 0): [(f"feed:{name}".encode(), record)]})

    async def keep_telling() -> None:
        nonlocal told
        told_at = -math.inf
        while True:
            troubles = intake.source.troubles()
            if troubles != told or (troubles and time.monotonic() - told_at > FEED_TROUBLES_SECONDS):
                try:
                    if told is not None or await log.count_partitions([topic]):  # a worker makes it
                        await tell(troubles, DEADLINE_SECONDS)
                        told, told_at = troubles, time.monotonic()
                    else:
                        await asyncio.sleep(1)
                except passing as error:
                    logger.debug("cannot tell the desk about the feed: %s", error)
                    await asyncio.sleep(_RETRY_SECONDS)
            await asyncio.sleep(_LOOK_SECONDS)

    task = asyncio.create_task(keep_telling())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=_FAREWELL_SECONDS)
        if told:
            with suppress(*passing):
                await tell({}, _FAREWELL_SECONDS)
