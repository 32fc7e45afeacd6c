"""Kafka for the cases: the broker, topics of ticks, a reader of levels, and the calculator itself."""

import asyncio
import re
import socket
import sys
import time
import uuid
import zlib
from contextlib import asynccontextmanager
from itertools import islice
from tempfile import TemporaryDirectory

from aiokafka import TopicPartition

from benchmarks.levels import BenchmarkError
from benchmarks.market import heartbeat
from benchmarks.processes import ROOT, Timing, note, started
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.fetch import Fetcher
from streamcalc.logs.kafka.client.sending import send_all
from streamcalc.logs.kafka.topics import configured, create_missing
from streamcalc.logs.topics import PARTITIONS, input_topics

CODECS = ("lz4", "zstd")
SEVERAL = 8  # partitions
_NAME = re.compile(rb'"(?:symbol|pair)":"(.+?)"')
_FEED = {"max_batch_size": 128_000}


@asynccontextmanager
async def local_broker(work):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with TemporaryDirectory(prefix="kafka-", dir=work) as folder:
        async with started(ROOT / "deploy/local-kafka", port, folder) as broker:
            while not _listening(port):
                await broker.during(asyncio.sleep(0.2))
            yield f"127.0.0.1:{port}"


def _listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


async def load(address, workload, layout):
    """Fills the layout's topic, unless this broker has it. Returns its count of records.

    Beside the layouts of files there are "lz4", "zstd" and "partitions", which hold the lines.
    """
    codec, width = layout if layout in CODECS else None, SEVERAL if layout == "partitions" else 1
    kafka, topic = Kafka(address), workload.topic(layout)
    path = workload.file("lines" if codec or width > 1 else layout)
    await create_missing(kafka, {topic: (width, {})})
    async with kafka.consumer() as consumer:
        held = (await Fetcher(consumer).bounds([TopicPartition(topic, n) for n in range(width)])).values()
    with path.open("rb") as file:
        count = sum(1 for _ in file) + width - 1  # each partition ends with the heartbeat
        if not any(offsets.stop for offsets in held):
            note(f"loading {topic}")
            file.seek(0)
            async with kafka.producer(compression_type=codec, **_FEED) as producer:
                while lines := list(islice(file, 20_000)):
                    for n, own in enumerate(shared_out(lines, width)):
                        if own:
                            await send_all(producer, topic, n, [(None, line.rstrip()) for line in own])
        elif sum(map(len, held)) != count:
            raise BenchmarkError(f"{topic} holds only a part of the workload; delete it")
    return count


def shared_out(lines, width):
    """A symbol or pair keeps to one partition, and a heartbeat goes to all."""
    if width == 1:
        return [lines]
    partitions = [[] for _ in range(width)]
    for line in lines:
        name = _NAME.search(line)
        for own in [partitions[zlib.crc32(name[1]) % width]] if name else partitions:
            own.append(line)
    return partitions


class Reader:
    """Committed records, read by the batch so that the reader takes little from the contenders."""

    def __init__(self, consumer, topics):
        self._fetcher = Fetcher(consumer)
        self._fetcher.assign({TopicPartition(topic, n): 0 for topic in topics for n in range(PARTITIONS)})

    async def poll(self):
        """Values by partition."""
        found = await self._fetcher.poll(list(self._fetcher.positions), 1)
        return {place.partition: fetched.values for place, fetched in found.items()}

    async def take(self, count):
        """When the last of `count` records came, and the records by partition."""
        taken = [[] for _ in range(PARTITIONS)]
        while sum(map(len, taken)) < count:
            for partition, values in (await self.poll()).items():
                taken[partition] += values
        return time.monotonic(), taken


@asynccontextmanager
async def reader(address, *topics):
    async with Kafka(address).consumer(max_partition_fetch_bytes=4 << 20, consumer_timeout_ms=10) as consumer:
        yield Reader(consumer, topics)


class Stage:
    """The topics of one run, under a prefix of its own."""

    def __init__(self, kafka, producer):
        self.kafka, self._producer = kafka, producer
        self.levels = kafka.topic("levels")

    async def send(self, name, values):
        await send_all(self._producer, self.kafka.topic(name), 0, [(None, value) for value in values])

    async def release(self, ts):
        """Heartbeats on every input. Returns when the last was acknowledged."""
        await asyncio.gather(*(self.send(name, [heartbeat(ts)]) for name in ("ticks", "fx", "events")))
        return time.monotonic()

    def reader(self):
        return reader(self.kafka.servers, self.levels)

    def calculator(self, definitions, *more, clock="event", python=(sys.executable,)):
        place = "--kafka", self.kafka.servers, "--prefix", self.kafka.prefix
        return started(
            *python, "-m", "streamcalc", "run", "--indices", definitions, *place, "--clock", clock, *more
        )

    async def time(self, starting, ready_text, count):
        """From when the process says `ready_text` until a reader has `count` committed levels."""
        async with self.reader() as levels, starting as process:
            ready = await process.says(ready_text)
            _, taken = await process.during(levels.take(count))
            done = process.read()
            whole = await process.stop()
        return Timing.between(ready, done, whole, [value for values in taken for value in values])


@asynccontextmanager
async def new_stage(address):
    kafka = Kafka(address, f"bench-{uuid.uuid4().hex[:8]}")
    await create_missing(
        kafka, configured(input_topics(kafka, 1)) | {kafka.topic("levels"): (PARTITIONS, {})}
    )
    async with kafka.producer(**_FEED) as producer:
        yield Stage(kafka, producer)
