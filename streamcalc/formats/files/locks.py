"""A lock between processes. The system lets go of it when its holder ends, however that ends."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Literal

Mode = Literal["wait", "try", "ask"]  # those that only ask do not keep each other out

_LONGEST_WAIT = 86_400  # seconds


@contextmanager
def locked(path: Path, mode: Mode) -> Iterator[bool]:
    """Whether we have the lock on a file or a folder, which must exist. OSError if the disk has no locks."""
    try:
        import fcntl
    except ImportError:
        with _locked_by_sqlite(path, mode) as is_ours:
            yield is_ours
        return
    kind = (fcntl.LOCK_SH if mode == "ask" else fcntl.LOCK_EX) | (0 if mode == "wait" else fcntl.LOCK_NB)
    handle = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)  # NFS locks only what may be written
    try:
        try:
            fcntl.flock(handle, kind)
            is_ours = True
        except BlockingIOError:
            is_ours = False
        yield is_ours
    finally:
        os.close(handle)


@contextmanager
def _locked_by_sqlite(path: Path, mode: Mode) -> Iterator[bool]:
    """Windows cannot lock a folder, and a file that it locks cannot be read. So a hidden one stands in."""
    stand_in = path / ".lock" if path.is_dir() else path.with_name(f".{path.name}.lock")
    stand_in.touch()
    seconds = _LONGEST_WAIT if mode == "wait" else 0
    with closing(sqlite3.connect(stand_in, seconds, check_same_thread=False)) as db:
        try:
            db.execute("PRAGMA journal_mode = OFF")
            db.execute("PRAGMA schema_version" if mode == "ask" else "BEGIN EXCLUSIVE")
            is_ours = True
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise OSError(f"{stand_in}: cannot be locked: {error}") from None
            is_ours = False
        yield is_ours
