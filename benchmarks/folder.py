"""A run on one machine for the cases, with the methods of a stage on Kafka."""

import sys
from contextlib import asynccontextmanager
from tempfile import TemporaryDirectory

from benchmarks.market import heartbeat
from benchmarks.processes import started
from streamcalc import LiveFolder
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.records import Partition, unkeyed
from streamcalc.logs.topics import input_topics, output_topics


class _Levels:
    def __init__(self, reader, partition):
        self._reader = reader
        reader.assign({partition: 0})

    async def poll(self):
        found = await self._reader.poll(list(self._reader.positions), 1)
        return {place.partition: fetched.values for place, fetched in found.items()}


class FolderStage:
    def __init__(self, log, writer):
        self._log, self._writer = log, writer

    async def send(self, name, values):
        """As `ingest` writes."""
        await self._writer.write({Partition(self._log.topic(name), 0): unkeyed(values)}, {}, iter(()))

    async def release(self, ts):
        """Heartbeats on every input."""
        for name in ("ticks", "fx", "events"):
            await self.send(name, [heartbeat(ts)])

    @asynccontextmanager
    async def reader(self):
        async with self._log.reader() as reader:
            yield _Levels(reader, Partition(self._log.topic("levels"), 0))

    def calculator(self, definitions, *more, clock):
        options = "--indices", definitions, "--out", self._log.folder, "--clock", clock
        return started(sys.executable, "-m", "streamcalc", "run", *options, *more)


@asynccontextmanager
async def new_folder(work):
    with TemporaryDirectory(prefix="live-", dir=work) as folder:
        log = EmbeddedLog(LiveFolder(folder))
        await log.create_missing(input_topics(log, 1) | output_topics(log, 1, 1))
        writer = log.input_writer()
        try:
            yield FolderStage(log, writer)
        finally:
            await writer.close()
