"""The tables of a history file, and a connection to them. The tables are a stored format."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cramjam

from streamcalc.core.errors import InputError
from streamcalc.logs.embedded.database import passing_trouble, transaction
from streamcalc.logs.trouble import Unreachable

VERSION = 1
IN_LIVE = "history.sqlite"  # its name in the folder of a run on one machine

_APPLICATION = int.from_bytes(b"scah")
_BUSY_SECONDS = 5
_TABLES = (
    "CREATE TABLE facts (name TEXT PRIMARY KEY, value NOT NULL)",
    "CREATE TABLE places (partition TEXT PRIMARY KEY, place BLOB NOT NULL)",
    """CREATE TABLE indices (
        number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, family TEXT,
        lowest INTEGER,                   -- the seq from which its stream is kept
        head INTEGER NOT NULL DEFAULT 0,  -- that of its last close or notice on the topic of levels
        began INTEGER,                    -- the day of its seq 1, if that was seen; days are ordinals
        directory BLOB, close BLOB        -- its latest record of each
    )""",
    """CREATE TABLE loose (
        kind INTEGER NOT NULL, slot INTEGER NOT NULL, number INTEGER NOT NULL,
        seq INTEGER NOT NULL, day INTEGER NOT NULL, record BLOB NOT NULL,
        PRIMARY KEY (kind, slot, number)
    ) WITHOUT ROWID""",
    """CREATE TABLE packs (
        kind INTEGER NOT NULL, number INTEGER NOT NULL,
        first_seq INTEGER NOT NULL, last_seq INTEGER NOT NULL,
        first_day INTEGER NOT NULL, last_day INTEGER NOT NULL,
        lines BLOB NOT NULL               -- under zstd
    )""",
    "CREATE INDEX packs_in_order ON packs (kind, number, last_seq, first_seq, first_day, last_day)",
    """CREATE TABLE ledger (
        number INTEGER PRIMARY KEY, family TEXT NOT NULL, type TEXT NOT NULL, day INTEGER NOT NULL,
        digest BLOB NOT NULL,
        record BLOB NOT NULL              -- under zstd, with numbers in the places of its pieces
    )""",
    "CREATE INDEX ledger_by_day ON ledger (family, type, day)",
    "CREATE TABLE pieces (number INTEGER PRIMARY KEY, digest BLOB NOT NULL UNIQUE, content BLOB NOT NULL)",
    """CREATE TABLE gaps (
        id INTEGER PRIMARY KEY, lacks TEXT NOT NULL,
        number INTEGER,                   -- of the index; null if it may touch any
        since INTEGER, until INTEGER, first_seq INTEGER, last_seq INTEGER, why TEXT NOT NULL
    )""",
    "CREATE INDEX gaps_by_index ON gaps (number)",
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {VERSION}",
)


def connect(path: Path, *, writing: bool = False) -> sqlite3.Connection:
    """The writer makes the file if need be. Any one thread at a time may use the connection."""
    if not (writing or path.is_file()):
        raise InputError(f"{path}: there is no such file")
    with plainly(path):
        db = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False)
        try:
            _check(db, path, may_be_empty=writing)
            if writing:
                _prepare(db)
            else:
                db.execute("PRAGMA query_only = ON")
        except BaseException:
            db.close()
            raise
    return db


def empty() -> sqlite3.Connection:
    """A history with nothing in it, in memory."""
    _prepare(db := sqlite3.connect(":memory:", isolation_level=None))
    return db


def _check(db: sqlite3.Connection, path: Path, *, may_be_empty: bool) -> None:
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if application != _APPLICATION and (tables or not may_be_empty):
        raise InputError(f"{path}: is no history of streamcalc's")
    if version > VERSION:
        raise InputError(f"{path}: has format version {version}, which needs a later release")


def _prepare(db: sqlite3.Connection) -> None:
    db.execute("PRAGMA journal_mode = WAL")  # a backup comes back without it
    # A power cut may undo the last transactions, with their places, and the log then gives them again.
    db.execute("PRAGMA synchronous = NORMAL")
    db.execute(f"PRAGMA journal_size_limit = {64 << 20}")
    with transaction(db):
        if not db.execute("PRAGMA user_version").fetchone()[0]:
            for statement in _TABLES:
                db.execute(statement)


@contextmanager
def plainly(path: Path) -> Iterator[None]:
    """Raises Unreachable for trouble that may pass, such as a full disk, and else InputError."""
    try:
        yield
    except (sqlite3.DatabaseError, cramjam.DecompressionError) as error:
        if trouble := passing_trouble(error):
            raise Unreachable(f"{path}: {trouble}") from error
        raise InputError(f"{path}: is damaged, or is no history: {error}") from None
