"""Reads a shard's journal and checkpoints back from the log."""

import asyncio
from hashlib import sha256
from itertools import pairwise

from msgspec import Struct

from streamcalc.core.errors import StreamcalcError
from streamcalc.formats.stored.journal import CHECKPOINT, ENTRY, Checkpoint, Entry, Stored
from streamcalc.logs.log import Log, Reader
from streamcalc.logs.records import (
    Partition,
    partition_name,
)
from streamcalc.logs.trouble import InputLost


class Journalled(Struct, frozen=True):
    offset: int
    entry: Entry


class JournalReader:
    def __init__(self, log: Log, shard: int, reader: Reader) -> None:
        self._reader = reader
        self._journal = Partition(log.topic("journal"), shard)
        self._checkpoints = Partition(log.topic("checkpoints"), shard)
        self.end = 0  # of the journal, when `since_checkpoint` or `after` last read it

    async def _entries(self, offsets: range) -> list[Journalled]:
        found = [
            Journalled(offset, ENTRY.decode(value, f"{partition_name(self._journal)} offset {offset}"))
            async for fetched in self._reader.read(self._journal, offsets)
            for offset, value in zip(fetched.offsets.tolist(), fetched.values, strict=True)
        ]
        for before, after in pairwise(found):
            if after.entry.number != before.entry.number + 1:
                raise StreamcalcError(
                    f"{partition_name(self._journal)} offset {after.offset}: entry "
                    f"{after.entry.number} follows "
                    f"{before.entry.number}, so something else has written to the journal"
                )
        return found

    async def entries(self, start: int = 0) -> list[Journalled]:
        kept = await self._reader.kept(self._journal)
        return await self._entries(range(max(start, kept.start), kept.stop))

    async def after(self, last: Journalled, read_to: int) -> list[Journalled]:
        """What follows `last`, which was the last entry when the journal ended at `read_to`."""
        kept = await self._reader.kept(self._journal)
        self.end = kept.stop
        if kept.stop == read_to and last.offset in kept:
            return []
        found = await self._entries(range(last.offset, kept.stop)) if last.offset in kept else []
        if found[:1] != [last]:
            raise InputLost(f"{partition_name(self._journal)} no longer has entry {last.entry.number}")
        return found[1:]

    async def since_checkpoint(self) -> list[Journalled]:
        """From the last entry that has a checkpoint to the end. Empty if the shard has never run."""
        kept, reach, tail = await self._reader.kept(self._journal), 8, list[Journalled]()
        self.end = kept.stop
        while not tail and reach < 8 * (len(kept) + 1):  # the end may be all markers and aborted entries
            tail, reach = await self._entries(kept[-reach:]), reach * 8
        base = (tail[-1].offset if tail[-1].entry.checkpoint else tail[-1].entry.base) if tail else 0
        if base is None or base < kept.start:
            raise InputLost(
                f"{partition_name(self._journal)} has lost the entries from which the run would go on"
            )
        return await self._entries(range(base, kept.stop)) if tail else []

    async def first_kept(self) -> int:
        """Checkpoints before this offset are lost to retention."""
        return (await self._reader.kept(self._checkpoints)).start

    async def decoded(self, entry: Entry) -> Checkpoint:
        assert entry.checkpoint
        data = await self.checkpoint(entry.checkpoint)
        return await asyncio.to_thread(CHECKPOINT.decode, data, f"the checkpoint of entry {entry.number}")

    async def checkpoint(self, stored: Stored) -> bytes:
        where = f"{partition_name(self._checkpoints)} offset {stored.offset}"
        if stored.offset < await self.first_kept():
            raise InputLost(f"the checkpoint at {where} was lost to retention")
        offsets = range(stored.offset, stored.offset + stored.chunks)
        data = b"".join(
            [b"".join(fetched.values) async for fetched in self._reader.read(self._checkpoints, offsets)]
        )
        if sha256(data).hexdigest() != stored.sha256:
            raise StreamcalcError(f"the checkpoint at {where} is damaged: its digest is not the journal's")
        return data
