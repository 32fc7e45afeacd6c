"""`run --keep-days`: removes old records from the embedded log. On Kafka, the brokers do this."""

import asyncio
import logging

from streamcalc.core.instants import DAY, MILLISECOND
from streamcalc.host_clock import CLOCK
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.records import Offsets, Partition, partition_of
from streamcalc.run.journal_reader import JournalReader

logger = logging.getLogger(__name__)

_EVERY_SECONDS = 600
_OUTPUTS = ("levels", "directory", "detail", "rejects")  # closes and notices stay, on the topic of history


async def keep_expiring(log: EmbeddedLog, days: float) -> None:
    while True:
        try:
            await expire(log, (CLOCK.now() - int(days * DAY)) // MILLISECOND)
        except log.passing as error:
            logger.warning("old records were not removed: %s", log.words_for(error))
        await asyncio.sleep(_EVERY_SECONDS)


async def expire(log: EmbeddedLog, before: int) -> None:
    """Whatever its age, a shard's last checkpoint stays, and so does all that follows it, levels too."""
    journal, levels = log.topic("journal"), Partition(log.topic("levels"), 0)
    floors: Offsets = {}
    async with log.reader() as reader:
        for shard in range((await log.count_partitions([journal])).get(journal, 0)):
            history = JournalReader(log, shard, reader)
            if not (entries := await history.since_checkpoint()):
                return  # it has yet to read any of the input
            base = entries[0]
            assert base.entry.checkpoint
            floors[Partition(journal, shard)] = base.offset
            floors[Partition(log.topic("checkpoints"), shard)] = base.entry.checkpoint.offset
            for offset, _ in (each.entry.levels[0] for each in entries[1:] if 0 in each.entry.levels):
                floors[levels] = min(offset, floors.get(levels, offset))
            for name, place in (await history.decoded(base.entry)).places.items():
                floors[partition_of(name)] = min(place.offset, floors.get(partition_of(name), place.offset))
        outputs = await reader.bounds([Partition(log.topic(name), 0) for name in _OUTPUTS])
    await log.expire(before, {partition: kept.stop for partition, kept in outputs.items()} | floors)
