"""Reading and writing a run's topics from outside, on Kafka or in a folder."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamcalc import Kafka, LiveFolder
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.records import Partition, unkeyed
from streamcalc.logs.topics import input_topics
from tests.support.broker import read_keyed, read_topic, write_topic

# A test that takes `live` runs on both logs, unless it has one of these.
on_kafka = pytest.mark.parametrize("which_log", ["kafka"])
embedded = pytest.mark.parametrize("which_log", ["embedded"])
kafka_when_long = pytest.mark.parametrize(
    "which_log", [pytest.param("kafka", marks=pytest.mark.long), "embedded"]
)
embedded_when_long = pytest.mark.parametrize(
    "which_log", ["kafka", pytest.param("embedded", marks=pytest.mark.long)]
)


class OnKafka:
    def __init__(self, address, prefix):
        self.address, self.prefix, self.place = address, prefix, Kafka(address, prefix)
        self.options = self.run_options = ["--kafka", address, "--prefix", prefix]

    def read(self, topic):
        return read_topic(self.address, f"{self.prefix}.{topic}")

    def read_keyed(self, topic):
        return read_keyed(self.address, f"{self.prefix}.{topic}")

    def write(self, topic, values, partition):
        write_topic(self.address, f"{self.prefix}.{topic}", values, partition)


class InFolder:
    prefix = "streamcalc"

    def __init__(self, path):
        self.path, self.place = path, LiveFolder(path)
        self.options, self.run_options = ["--live", str(path)], ["--out", str(path)]

    def read(self, topic):
        return [value for _, value in self.read_keyed(topic)]

    def read_keyed(self, topic):
        async def read():
            batches = EmbeddedLog(self.place).subscription([topic], since=0).batches(to_end=True)
            return [(record.key, record.value) async for batch in batches for record in batch]

        return _wait_on(read())

    def write(self, topic, values, partition):
        """Like a broker, it makes a missing topic with one partition."""

        async def write():
            log = EmbeddedLog(self.place)
            if not await log.count_partitions([log.topic(topic)]):
                await log.create_missing(input_topics(log, 1))
            async with log.appender() as appender:
                encoded = (value if isinstance(value, bytes) else value.encode() for value in values)
                await appender.append({Partition(log.topic(topic), partition): unkeyed(encoded)})

        _wait_on(write())


def _wait_on(work):
    with ThreadPoolExecutor(1) as thread:  # the test may be in an event loop
        return thread.submit(asyncio.run, work).result()
