"""A shard notices who else has written to its partition of the desk."""

import asyncio

from streamcalc.desk.commands.sending import append
from streamcalc.formats.files.json_text import as_json
from streamcalc.logs.records import Partition
from streamcalc.logs.subscribing import log_of
from streamcalc.logs.topics import COMPACTED
from streamcalc.publish.status.records import FeedTroubles, Pulse
from streamcalc.run.compacted import CompactedWriter


async def test_another_worker_makes_it_write_everything_again_and_a_feed_does_not(live):
    log = log_of(live.place)
    partitions = await log.create_missing({log.topic(name): (1, "output") for name in (*COMPACTED, "shards")})
    writer, pulse = CompactedWriter(log, 0, partitions), Pulse(shard=0, shards=1, worker="w", written_at=0)
    writing = asyncio.create_task(writer.run())

    async def is_overwritten_by(record):
        await append(log, {Partition(log.topic("desk"), 0): [(b"theirs", as_json(record))]})
        for _ in range(2):  # the second is written only after it has looked at what came before the first
            writer.offer("desk", "ours", as_json(pulse))
            await asyncio.wait_for(writer.idle.wait(), 60)
        return writer.is_overwritten

    try:
        trouble = FeedTroubles(shard=0, name="kite", troubles={"login": "refused"})
        assert [await is_overwritten_by(each) for each in (trouble, trouble, pulse)] == [False, False, True]
    finally:
        writing.cancel()
        await asyncio.wait([writing])
