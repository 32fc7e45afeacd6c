"""Gives a log to a run's folder of format version 1, which had a journal and a checkpoint of its own.

Its ticks become input, and each of its steps a step of the journal, so that its days can be audited and
restated like any others. What it published is copied, never replaced by what we would calculate today.
"""

import logging
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from streamcalc.core.engine import Engine
from streamcalc.core.instants import MILLISECOND
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.core.ordering.partition_queue import Place
from streamcalc.core.partitioned_run import PartitionedRun
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.events.log_records import Fetched, add_records, index_of
from streamcalc.formats.stored import folder_v1
from streamcalc.formats.stored.archive import OPENING_STATE
from streamcalc.formats.stored.journal import CHECKPOINT, Checkpoint, Clock, Reason
from streamcalc.formats.stored.versions import STATE
from streamcalc.logs.embedded.copies import copy_of
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.embedded.folder import DATABASE, FIRST_CHECKPOINT, LiveFolder, claimed, is_first_version
from streamcalc.logs.input_writer import InputWriter
from streamcalc.logs.records import Bookmarks, Partition, unkeyed
from streamcalc.logs.topics import PARTITIONS, input_topics, output_topics
from streamcalc.run.commits import Journal, journal_of, progress_of
from streamcalc.run.drafting import Drafter

logger = logging.getLogger(__name__)

_MOST_LINES = 100_000  # that are held in memory
_PARTIAL = f".partial-{DATABASE}"


async def upgrade(folder: Path) -> None:
    """Nothing changes until the log is whole, so after a kill or a full disk it only begins again."""
    with claimed(folder):
        if not is_first_version(folder):
            return
        logger.info("%s is from an earlier release: moving its run into %s", folder, DATABASE)
        log = EmbeddedLog(LiveFolder(folder, patience=0))
        log.path, log.copies = folder / _PARTIAL, None
        try:
            _remove_partial(folder)
            counts = await log.create_missing(input_topics(log, PARTITIONS) | output_topics(log, 1, 1))
            writer = log.input_writer("upgrade")
            async with journal_of(log, 0, counts) as journal:
                try:
                    await _Upgrade(log, counts, journal, writer).run()
                finally:
                    await writer.close()
            log.path.rename(folder / DATABASE)  # the last connection's close has left it in one file
        finally:
            _remove_partial(folder)
        (folder / FIRST_CHECKPOINT).unlink()  # so that the earlier release cannot go on beside the log
        await EmbeddedLog(LiveFolder(folder)).update_copies()


def _remove_partial(folder: Path) -> None:
    for path in folder.glob(f"{_PARTIAL}*"):
        path.unlink()


class _Upgrade:
    def __init__(
        self, log: EmbeddedLog, counts: dict[str, int], journal: Journal, writer: InputWriter
    ) -> None:
        self._log, self._folder, self._journal, self._writer = log, log.folder, journal, writer
        self._resume = folder_v1.RESUME.read(self._folder / FIRST_CHECKPOINT)
        engine = Engine.restored(STATE.read(self._folder / OPENING_STATE), exchange_calendar)
        self._started_at = max(engine.catalog.started_at, engine.now)
        topics = map(log.topic, ("ticks", "fx", "events"))
        self._begin(engine, {f"{topic}[{n}]": Place(0) for topic in topics for n in range(counts[topic])})
        self._lines: list[bytes] = []
        self._bookmarks: Bookmarks = {}
        self._published: Iterator[bytes] = iter(())
        log.now_ms = lambda: max(self._drafter.run.engine.now // MILLISECOND, 1)

    def _begin(self, engine: Engine, places: dict[str, Place]) -> None:
        self._drafter = Drafter(PartitionedRun(engine, places, self._started_at), ())
        self._queue = next(iter(self._drafter.run.queues.values()))
        self._decoder = Decoder(engine.symbols, self._queue.source)

    async def run(self) -> None:
        resume, levels = self._resume, copy_of(self._folder, "levels")
        await self._copy_rejects()
        await self._checkpoint("start", "event")
        await self._follow(folder_v1.whole_lines(levels, 0, resume.levels_bytes), since_checkpoint=False)
        if resume.state:
            engine = Engine.restored(STATE.decode(resume.state, self._folder), exchange_calendar)
            self._begin(engine, self._drafter.run.places)
            pending = list(map(bytes, resume.pending))
            engine.apply(self._decoder.decode(pending, np.arange(len(pending))))
            await self._checkpoint("change", "event")
        self._bookmarks |= resume.offsets
        await self._follow(folder_v1.whole_lines(levels, resume.levels_bytes), since_checkpoint=True)
        run = self._drafter.run
        self._begin(
            run.engine, {name: Place(p.position, run.engine.now + 1) for name, p in run.places.items()}
        )
        await self._checkpoint("change", "wall")

    async def _copy_rejects(self) -> None:
        lines = folder_v1.whole_lines(path := copy_of(self._folder, "rejects"))
        while some := list(islice(lines, _MOST_LINES)):
            async with self._log.appender() as appender:
                await appender.append({Partition(self._log.topic("rejects"), 0): unkeyed(some)})
        if path.exists():
            os.truncate(path, sum(len(line) + 1 for line in folder_v1.whole_lines(path)))

    async def _follow(self, published: Iterator[bytes], *, since_checkpoint: bool) -> None:
        self._published = published
        for line, heartbeat in folder_v1.events(
            self._folder, self._resume, since_checkpoint=since_checkpoint
        ):
            self._lines.append(line)
            if heartbeat and heartbeat.offsets:
                self._bookmarks |= heartbeat.offsets
            elif heartbeat:
                await self._step(heartbeat.ts * MILLISECOND)
            elif len(self._lines) >= _MOST_LINES:
                await self._read_lines()
        await self._step(self._drafter.run.engine.now)
        await self._commit(and_the_rest=True)

    async def _read_lines(self) -> None:
        lines, self._lines, first = self._lines, [], self._queue.end >> ROW_BITS
        ticks = Partition(self._log.topic("ticks"), 0)
        await self._writer.write({ticks: unkeyed(lines)}, self._bookmarks, iter(()))
        offsets = np.arange(first, first + len(lines))
        add_records(self._queue, self._decoder, Fetched(lines, offsets, None, first + len(lines)))

    async def _step(self, time: int) -> None:
        await self._read_lines()
        drafter = self._drafter
        drafter.take(drafter.run.as_read(time))
        if drafter.day_ended:
            await self._checkpoint("routine", "event")
        elif drafter.must_commit:
            await self._commit()

    async def _checkpoint(self, reason: Reason, clock: Clock) -> None:
        drafter, run = self._drafter, self._drafter.run
        checkpoint = Checkpoint(run.engine.snapshot(), run.places, clock, self._started_at)
        drafter.draft.attach(CHECKPOINT.encode(checkpoint), reason)
        drafter.day_ended, drafter.closes = False, []
        await self._commit()

    async def _commit(self, *, and_the_rest: bool = False) -> None:
        """Only what a kill had kept from being published is taken from our own calculation."""
        draft = self._drafter.hand_over()
        ours = [record for kind, _, own in draft.records if kind in ("levels", "notices") for record in own]
        records = list(islice(self._published, None if and_the_rest else len(ours)))
        records += ours[len(records) :]
        draft.records = [each for each in draft.records if each[0] not in ("levels", "notices")]
        draft.add("levels", [index_of(record) or "" for record in records], records)
        draft.history = [record for record in records if not record.startswith(b'{"type":"intraday"')]
        draft.rejects = []
        await self._journal.commit(draft, progress_of(self._drafter.run.engine))
