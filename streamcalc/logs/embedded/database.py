"""The tables of the embedded log, and a connection to them. The tables are a stored format.

SQLite's write-ahead log lets any number of processes read while one writes, and makes each commit all or
nothing through a kill or a power cut.
"""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import Future
from contextlib import asynccontextmanager, closing, contextmanager
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, Concatenate, ParamSpec, TypeVar

from streamcalc.core.errors import InputError
from streamcalc.logs.embedded.batches import Damaged
from streamcalc.logs.trouble import Unreachable

_T = TypeVar("_T")
_P = ParamSpec("_P")

VERSION = 2  # of a run's folder
_APPLICATION = int.from_bytes(b"scal")
_BUSY_SECONDS = 5  # that a writer waits for another
_TABLES = (
    """CREATE TABLE partitions (
        id INTEGER PRIMARY KEY, topic TEXT NOT NULL, number INTEGER NOT NULL, keeps TEXT NOT NULL,
        first INTEGER NOT NULL DEFAULT 0,     -- the offset before which retention has removed all
        next INTEGER NOT NULL DEFAULT 0,      -- that of the next record
        bytes INTEGER NOT NULL DEFAULT 0,     -- of all its values, ever, as lines
        uncopied INTEGER NOT NULL DEFAULT 0,  -- of those, the first that its file in expected/ lacks
        UNIQUE (topic, number)
    )""",
    """CREATE TABLE batches (
        partition INTEGER NOT NULL, first INTEGER NOT NULL, next INTEGER NOT NULL,
        written INTEGER NOT NULL,             -- epoch milliseconds
        start INTEGER NOT NULL,               -- the partition's bytes before it
        size INTEGER NOT NULL,
        latest_of BLOB,                       -- on a compacted topic, its one record's key
        key_lines BLOB NOT NULL, content BLOB NOT NULL, checksum INTEGER NOT NULL
    )""",
    "CREATE UNIQUE INDEX by_offset ON batches (partition, next)",
    "CREATE INDEX by_time ON batches (partition, written, first)",
    "CREATE UNIQUE INDEX by_key ON batches (partition, latest_of) WHERE latest_of IS NOT NULL",
    "CREATE TABLE committers (shard INTEGER PRIMARY KEY, epoch INTEGER NOT NULL)",
    "CREATE TABLE bookmarks (partition TEXT PRIMARY KEY, next INTEGER NOT NULL)",
    "CREATE TABLE growth (day INTEGER PRIMARY KEY, bytes INTEGER NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {VERSION}",
)
_NO_SHARED_INDEX = (sqlite3.SQLITE_IOERR_SHMSIZE, sqlite3.SQLITE_IOERR_SHMOPEN)
_PASSING = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_IOERR: "the disk is full, or failing",
    sqlite3.SQLITE_BUSY: "another process is keeping it locked",
    sqlite3.SQLITE_PROTOCOL: "another process is keeping it locked",
    sqlite3.SQLITE_CANTOPEN: "it cannot be opened: check its folder's permissions, and the disk",
}


def passing_trouble(error: Exception) -> str | None:
    """In words, if it is an error of SQLite's after which another attempt may work."""
    return _PASSING.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)


@contextmanager
def transaction(db: sqlite3.Connection, *, writing: bool = True) -> Iterator[None]:
    db.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def _create(db: sqlite3.Connection) -> None:
    with transaction(db):
        if not db.execute("PRAGMA user_version").fetchone()[0]:
            for statement in _TABLES:
                db.execute(statement)


class _Worker(Thread):
    """Does one job at a time. An executor takes none once the main thread has ended, but an SDK's goes on."""

    def __init__(self) -> None:
        super().__init__(name="streamcalc-log", daemon=True)
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any], bool]] = SimpleQueue()
        self.start()

    def do(self, job: Callable[[], _T], *, is_last: bool = False) -> "asyncio.Future[_T]":
        self._jobs.put((job, done := Future[_T](), is_last))
        return asyncio.wrap_future(done)

    def run(self) -> None:
        is_last = False
        while not is_last:
            job, done, is_last = self._jobs.get()
            if done.set_running_or_notify_cancel():
                try:
                    done.set_result(job())
                except Exception as error:
                    done.set_exception(error)
            del job, done  # either may hold megabytes of records


class Database:
    """A connection with a thread of its own, so that no disk holds up the event loop.

    Until the file has been made, it reads as a log with no topics. Without `durable`, a power cut may undo
    its latest writes, unless a durable write has followed them.
    """

    def __init__(self, path: Path, *, creates: bool = False, durable: bool = True) -> None:
        self.path, self._creates, self._durable = path, creates, durable
        self._db: sqlite3.Connection | None = None
        self._thread = _Worker()

    async def call(
        self, work: Callable[Concatenate[sqlite3.Connection, _P], _T], *args: _P.args, **named: _P.kwargs
    ) -> _T:
        return await self._thread.do(lambda: self._call(lambda db: work(db, *args, **named)))

    def _call(self, work: Callable[[sqlite3.Connection], _T]) -> _T:
        try:
            with self._connection() as db:
                return work(db)
        except Damaged as error:
            raise InputError(f"{self.path}: is damaged: {error}") from None
        except sqlite3.DatabaseError as error:
            if trouble := passing_trouble(error):
                raise Unreachable(f"{self.path}: {trouble}") from error
            raise InputError(f"{self.path}: cannot be used as a run's log: {error}") from None

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        """The first process to open the file needs room for an index that it shares with the others.

        On a full disk we keep the file to ourselves for one call, and so need none.
        """
        brief = None
        try:
            self._db = self._db or self._connect()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode not in _NO_SHARED_INDEX:
                raise
            brief = self._connect(locking="EXCLUSIVE")
        if self._db:
            yield self._db
            return
        if not brief:
            _create(brief := sqlite3.connect(":memory:", isolation_level=None))
        with closing(brief):
            yield brief

    def _connect(self, locking: str = "NORMAL") -> sqlite3.Connection | None:
        if not (self._creates or self.path.exists()):
            return None
        db = sqlite3.connect(self.path, _BUSY_SECONDS, isolation_level=None)
        try:
            db.execute(f"PRAGMA locking_mode = {locking}")
            db.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'NORMAL'}")
            db.execute(f"PRAGMA journal_size_limit = {64 << 20}")
            if self._creates and not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                db.execute("PRAGMA journal_mode = WAL")
                _create(db)
            application, version, tables = db.execute(
                "SELECT *, (SELECT count(*) FROM sqlite_master) "
                "FROM pragma_application_id, pragma_user_version"
            ).fetchone()
            if tables and application != _APPLICATION:
                raise InputError(f"{self.path}: is some other program's database")
            if version > VERSION:
                raise InputError(f"{self.path}: has format version {version}, which needs a later release")
            if self._creates:
                db.execute("PRAGMA journal_mode = WAL")  # a backup comes back without it
        except BaseException:
            db.close()
            raise
        if not tables:  # another process is making it
            db.close()
        return db if tables else None

    async def close(self) -> None:
        """A call whose caller was cancelled still ends first."""
        await asyncio.shield(self._thread.do(lambda: self._db.close() if self._db else None, is_last=True))


@asynccontextmanager
async def opened(path: Path, *, creates: bool = False, durable: bool = True) -> AsyncIterator[Database]:
    database = Database(path, creates=creates, durable=durable)
    try:
        yield database
    finally:
        await database.close()
