"""Reads an output topic backwards, newest records first."""

from collections.abc import AsyncGenerator

from aiokafka import TopicPartition

from streamcalc.logs.kafka.client.fetch import Fetcher

_FIRST_STRETCH, _LONGEST_STRETCH = 1000, 64_000  # offsets


async def backwards(source: Fetcher, topic: str, number: int) -> AsyncGenerator[list[bytes]]:
    """Stretches of one partition, each in the order in which it was written."""
    partition = TopicPartition(topic, number)
    left, reach = (await source.bounds([partition]))[partition], _FIRST_STRETCH
    while left:
        yield [value async for fetched in source.read(partition, left[-reach:]) for value in fetched.values]
        left, reach = left[:-reach], min(2 * reach, _LONGEST_STRETCH)
