"""aiokafka's getmany(), and nothing else: KAFKA TOPIC COUNT."""

import asyncio
import sys

from aiokafka import TopicPartition

from benchmarks.peers.ready import ready
from benchmarks.stopwatch import mark
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.fetch import fetcher


async def main(address, topic, count):
    # The calculator's own consumer without its shortcut, so that their fetch sizes cannot drift apart.
    async with fetcher(Kafka(address), by_batch=False) as source:
        consumer, partition, left = source._consumer, TopicPartition(topic, 0), int(count)
        await source.bounds([partition])  # connects
        source.assign({partition: 0})
        ready()
        while left > 0:
            left -= sum(map(len, (await consumer.getmany(timeout_ms=100)).values()))
        mark("done")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
