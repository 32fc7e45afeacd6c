"""The embedded log's writers. Each write is one SQLite transaction."""

import sqlite3
from collections.abc import Callable

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.core.instants import MILLISECOND
from streamcalc.host_clock import CLOCK
from streamcalc.logs.embedded import queries
from streamcalc.logs.embedded.batches import packed
from streamcalc.logs.embedded.copies import Copies
from streamcalc.logs.embedded.database import Database, transaction
from streamcalc.logs.input_writer import InputWriter
from streamcalc.logs.log import Log
from streamcalc.logs.records import Addressed, Bookmarks, Partition, Written, partition_name
from streamcalc.logs.topics import KEEPS_LATEST
from streamcalc.logs.trouble import Unreachable


def now_ms() -> int:
    return CLOCK.now() // MILLISECOND


def pack(db: sqlite3.Connection, records: Addressed) -> queries.Packed:
    """Before the transaction, so that no other writer waits for it."""
    extents, result = queries.extents(db), queries.Packed()
    for partition, own in records.items():
        if partition not in extents:
            raise InputError(f"the run's log has no {partition_name(partition)}")
        if (keeps := extents[partition].keeps) in KEEPS_LATEST:
            result[partition] = [(each[0], next(packed([each], with_keys=True))) for each in own]
        elif own:
            result[partition] = [(None, batch) for batch in packed(own, with_keys=keeps != "input")]
    return result


class Writer:
    """`now` gives the time with which records are stamped, in epoch milliseconds."""

    def __init__(self, database: Database, copies: Copies | None, now: Callable[[], int] = now_ms) -> None:
        self.database, self._copies, self.now = database, copies, now

    async def write(
        self, records: Addressed, and_then: Callable[[sqlite3.Connection, Written], None] = lambda *_: None
    ) -> Written:
        """`and_then` is part of the same transaction."""

        def work(db: sqlite3.Connection) -> Written:
            ready = pack(db, records)
            with transaction(db):
                written = queries.append(db, ready, self.now(), self._copies.paths if self._copies else ())
                and_then(db, written)
            if self._copies and not self._copies.paths.keys().isdisjoint(written):
                self._copies.catch_up(db)
            return written

        return await self.database.call(work)


class EmbeddedAppender:
    def __init__(self, log: Log, writer: Writer) -> None:
        self._log, self._writer = log, writer

    async def append(self, records: Addressed) -> Written:
        return await self._log.persist(lambda: self._writer.write(records))


class EmbeddedCommitter:
    def __init__(self, writer: Writer, journal: Partition, epoch: int) -> None:
        self._writer, self._journal, self._epoch = writer, journal, epoch

    async def commit(self, records: Addressed, entry: Callable[[Written], bytes], at: int | None) -> int:
        offset = 0

        def add_entry(db: sqlite3.Connection, written: Written) -> None:
            nonlocal offset
            journal = self._journal
            added = queries.append(db, pack(db, {journal: [(None, entry(written))]}), self._writer.now())
            offset = added[journal].start
            if queries.epoch_of(db, journal.partition) != self._epoch or at not in (None, offset):
                raise Unreachable("a restatement or a worker has taken the shard over")

        await self._writer.write(records, add_entry)
        return offset


class EmbeddedInputWriter(InputWriter):
    def __init__(self, log: Log, connect: Callable[[], Writer], *, keeps_bookmarks: bool) -> None:
        super().__init__(log.name, log.passing, log.words_for)
        self._connect, self._keeps_bookmarks = connect, keeps_bookmarks
        self._writer: Writer | None = None
        self._known = False  # whether `bookmarks` has been read

    async def _attempt(self, left: Addressed, bookmarks: Bookmarks) -> None:
        self._writer = self._writer or self._connect()
        if self._keeps_bookmarks and not self._known:
            self.bookmarks, self._known = await self._writer.database.call(queries.bookmarks), True

        def move_bookmarks(db: sqlite3.Connection, _: Written) -> None:
            if self._keeps_bookmarks and bookmarks:
                stored = queries.bookmarks(db)
                if any(stored.get(name) != self.bookmarks.get(name) for name in bookmarks):
                    raise StreamcalcError(
                        f"another ingest has taken over {min(bookmarks)}, so this one stops"
                    )
                queries.set_bookmarks(db, bookmarks)

        await self._writer.write(left, move_bookmarks)
        self.bookmarks = self.bookmarks | bookmarks

    async def close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            await writer.database.close()
