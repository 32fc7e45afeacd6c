"""Copies a stretch of a shard's run from the log into an archive."""

import asyncio
import shutil
from collections.abc import AsyncIterator, Collection
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.instants import rfc3339
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.formats.events.log_records import index_of
from streamcalc.formats.stored.archive import Archive
from streamcalc.formats.stored.journal import CHECKPOINT, Checkpoint, Entry, Restatement
from streamcalc.logs.log import Log, Reader
from streamcalc.logs.records import (
    Partition,
    partition_of,
)
from streamcalc.logs.trouble import InputLost
from streamcalc.run.journal_reader import JournalReader

_MARKER_SECONDS = 0.3  # a commit shows on its partitions one by one


@dataclass(frozen=True)
class Stretch:
    """From the last checkpoint before `first` opened, to the end of `last`. None: as far as there is."""

    first: date | None = None
    last: date | None = None


class Recorder:
    def __init__(self, log: Log, shard: int, partitions: int, source: Reader) -> None:
        self.shard = shard
        self._log, self._reader = log, source
        self._history = JournalReader(log, shard, source)
        self._levels = [Partition(log.topic("levels"), n) for n in range(partitions)]
        self._level_ends: dict[Partition, range] = {}
        self._next_offset = 0
        self.entries: list[Entry] = []

    async def read_journal(self) -> list[Entry]:
        """The entries since the last call. All that had been published is in the journal by then."""
        self._level_ends = await self._reader.bounds(self._levels)
        await asyncio.sleep(_MARKER_SECONDS)
        found = await self._history.entries(self._next_offset)
        self._next_offset = found[-1].offset + 1 if found else self._next_offset
        self.entries += (new := [each.entry for each in found])
        return new

    async def select(self, stretch: Stretch) -> list[Entry]:
        """Empty if the shard calculated nothing in the stretch."""
        entries, first, last = self.entries, stretch.first, stretch.last
        starts = [n for n, entry in enumerate(entries) if entry.checkpoint]
        if not starts:
            raise InputLost(f"shard {self.shard}: the journal has lost all its checkpoints to retention")
        if first:
            if first > entries[-1].opened:
                return []
            start = max((n for n in starts if entries[n].opened < first), default=starts[0])
        else:
            start = await self._first_whole(starts)
        if last and entries[start].finished >= last:
            return []
        end = next(
            (n for n in range(start, len(entries)) if last and entries[n].finished >= last), len(entries)
        )
        return entries[start : end + 1]

    async def _first_whole(self, starts: list[int]) -> int:
        """Of these entries, the first from which retention has taken nothing; else the last."""
        low, high = 0, len(starts) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if await self._is_whole_from(starts[middle]) else (middle + 1, high)
        return starts[low]

    async def _is_whole_from(self, start: int) -> bool:
        entry, levels = self.entries[start], self._level_ends
        assert entry.checkpoint
        if entry.checkpoint.offset < await self._history.first_kept() or any(
            begin < levels[self._levels[n]].start
            for later in self.entries[start + 1 :]
            for n, (begin, _) in later.levels.items()
        ):
            return False
        places = (await self._history.decoded(entry)).places
        inputs = await self._reader.bounds(list(map(partition_of, places)))
        return all(place.offset >= inputs[partition_of(name)].start for name, place in places.items())

    async def record(self, archive: Archive, entries: list[Entry]) -> Checkpoint:
        """`entries` begin with one that has a checkpoint, which is returned."""
        opening = await self._copy_checkpoint(archive, entries[0])
        archive.write_opening(opening)
        await self.record_after(archive, entries[1:], opening, first=entries[:1])
        return opening

    async def record_after(
        self, archive: Archive, entries: list[Entry], state: Checkpoint, first: Collection[Entry] = ()
    ) -> None:
        """`state` says where partitions stood before `entries`, under which clock, and for which indices."""
        archive.write_entries([*first, *entries])
        spans: dict[str, list[int]] = {}
        ids: set[str] = set()
        timed = False

        def begin(checkpoint: Checkpoint) -> list[str]:
            nonlocal timed
            timed |= checkpoint.clock == "wall"
            ids.update(index.id for family in checkpoint.snapshot.families.values() for index in family.index)
            for name, place in checkpoint.places.items():
                span = spans.setdefault(name, [place.offset, place.offset])
                span[0] = min(span[0], place.offset)
            return list(checkpoint.places)

        queues = begin(state)
        for entry in entries:
            for name, position in zip(queues, entry.steps[-1].positions, strict=True) if entry.steps else ():
                stop = -(-position >> ROW_BITS)  # with the whole of a frame that was part taken
                spans[name][1] = max(spans[name][1], stop)
            if entry.checkpoint and entry.checkpoint.reason != "routine":
                queues = begin(await self._copy_checkpoint(archive, entry))
        self._reader.timed = timed
        for name, (start, stop) in spans.items():
            async for fetched in self._reader.read(partition_of(name), range(start, stop)):
                archive.write_records(name, fetched)
        self._reader.timed = False
        await self._copy_published(archive, entries, ids)
        archive.seal(self._log.prefix, self.shard)

    async def restatement(self, entry: Entry) -> Restatement | None:
        return (await self._history.decoded(entry)).restatement

    async def _copy_checkpoint(self, archive: Archive, entry: Entry) -> Checkpoint:
        assert entry.checkpoint
        stored = await self._history.checkpoint(entry.checkpoint)
        archive.write_checkpoint(entry, stored)
        return CHECKPOINT.decode(stored, f"the checkpoint of entry {entry.number}")

    async def _copy_published(self, archive: Archive, entries: list[Entry], ids: set[str]) -> None:
        """Every record of our indices between the neighbouring entries, whoever wrote it."""
        first, last = (
            (entries[0].number, entries[-1].number) if entries else (self.entries[-1].number + 1,) * 2
        )
        for partition in self._levels:
            spans = [
                (e.number, *e.levels[partition.partition])
                for e in self.entries
                if partition.partition in e.levels
            ]
            kept = self._level_ends[partition]
            start = max([kept.start, *(stop for number, _, stop in spans if number < first)])
            stop = max([kept.stop, *(stop for number, _, stop in spans if number <= last)])
            stop = min([stop, *(begin for number, begin, _ in spans if number > last)])
            if any(first <= number <= last and begin < kept.start for number, begin, _ in spans):
                raise InputLost(
                    f"{partition.topic} has lost the levels of those days to retention; name a later day"
                )
            async for fetched in self._reader.read(partition, range(start, stop)):
                archive.write_published(
                    partition.partition, (v for v in fetched.values if index_of(v) in ids)
                )


@asynccontextmanager
async def recorders(log: Log) -> AsyncIterator[list[Recorder]]:
    """One for each shard that has run, with its journal read."""
    journal, levels = log.topic("journal"), log.topic("levels")
    counts = await log.persist(lambda: log.count_partitions([journal, levels]))
    async with AsyncExitStack() as stack:
        source = await log.persist(lambda: stack.enter_async_context(log.reader()))
        found = [Recorder(log, n, counts.get(levels, 0), source) for n in range(counts.get(journal, 0))]
        if not (found := [recorder for recorder in found if await recorder.read_journal()]):
            raise InputError(
                f"nothing has run {log.whereabouts}: {journal} is empty or not to be seen; {log.if_missing}"
            )
        yield found


async def record_shards(log: Log, folder: Path, stretch: Stretch) -> list[str]:
    """Into the empty `folder`, or a folder in it for each shard. Returns notes on what the log had lost."""

    async def attempt() -> list[str]:
        for path in folder.iterdir():  # what an attempt before this had written
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        async with recorders(log) as shards:
            chosen = [(each, await each.select(stretch)) for each in shards]
            if not (chosen := [(each, entries) for each, entries in chosen if entries]):
                day = stretch.first or stretch.last
                raise InputError(f"the journal {log.whereabouts} has nothing for {day}")
            for each, entries in chosen:
                await each.record(
                    Archive(folder / f"shard-{each.shard}" if len(shards) > 1 else folder), entries
                )
            return [
                f"shard {each.shard}: the log no longer has the run's start; it is whole from "
                f"{rfc3339(entries[0].now)}, journal entry {entries[0].number}"
                for each, entries in chosen
                if not stretch.first and entries[0].number > 1
            ]

    return await log.persist(attempt)
