"""expected/levels.jsonl and expected/rejects.jsonl: those topics as plain lines, for any program to follow.

A file is only ever added to, after the commit. Its length says how much of its topic it has, so whatever a
kill, a full disk or a user's `rm` has left it without is made up by the next writer, to the byte.
"""

import logging
import os
import sqlite3
from pathlib import Path

from streamcalc.formats.files.locks import locked
from streamcalc.logs.embedded import queries
from streamcalc.logs.embedded.batches import Damaged, values_of
from streamcalc.logs.records import Partition

logger = logging.getLogger(__name__)

COPIED = ("levels", "rejects")
_BYTES_AT_ONCE = 16 << 20  # more than any one batch
_COMPARED = 256  # bytes at the end of a file, which must be the log's if we are to add to it
_NOT_OURS = "something else has written to it; remove it, and it is made again"


def copy_of(folder: Path, name: str) -> Path:
    return folder / "expected" / f"{name}.jsonl"


class Copies:
    def __init__(self, folder: Path, prefix: str) -> None:
        self.paths = {Partition(f"{prefix}.{name}", 0): copy_of(folder, name) for name in COPIED}
        self._complaints: dict[Path, str] = {}

    def catch_up(self, db: sqlite3.Connection) -> None:
        """It raises nothing, since the records are committed."""
        for partition, path in self.paths.items():
            try:
                _catch_up(db, partition, path)
                if self._complaints.pop(path, None):
                    logger.info("%s is up to date again", path)
            except (OSError, sqlite3.Error, Damaged) as error:
                cause = getattr(error, "strerror", None) or str(error)
                if self._complaints.get(path) != cause:
                    logger.error("%s: is not up to date: %s", path, cause)
                self._complaints[path] = cause


def _catch_up(db: sqlite3.Connection, partition: Partition, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("a+b") as file, locked(path, "wait"):  # `restate` and `feed` add to them too
        while extent := queries.extents(db).get(partition):
            size = os.fstat(file.fileno()).st_size
            if (done := size + extent.uncopied) > extent.bytes:
                raise OSError(_NOT_OURS)
            if done == extent.bytes:
                return
            compared = min(size, _COMPARED)
            offset = queries.offset_at_byte(db, extent, done - compared)
            stored = list(queries.batches_from(db, extent, offset, _BYTES_AT_ONCE))
            if (start := stored[0].start if stored else extent.bytes) > done:  # retention has removed those
                queries.set_uncopied(db, extent, extent.uncopied + start - done)
                continue
            text = b"\n".join([*values_of([each.batch for each in stored]), b""])
            compared = min(compared, done - start)
            file.seek(size - compared)
            ending = file.read(compared)
            if not text.endswith(ending, 0, done - start):
                raise OSError(_NOT_OURS)
            file.write(text[done - start :])
            file.flush()
