"""Names the place when a write finds no room. The system's error names no file, or a scratch one."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamcalc.core.errors import StreamcalcError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
TEMPORARY = None  # as a place: the folder of temporary files, which is looked up only on a failure


class DiskFull(StreamcalcError, OSError):
    def __str__(self) -> str:
        return f"{self.filename}: cannot be written: {self.strerror}"


@contextmanager
def writing_to(place: Path | str | None) -> Iterator[None]:
    """Turns a lack of room in the block into `DiskFull` at `place`, unless an inner block named one."""
    try:
        yield
    except OSError as error:
        if isinstance(error, DiskFull) or error.errno not in NO_ROOM:
            raise
        cause = os.strerror(error.errno)
        if place is TEMPORARY:
            import tempfile

            place, cause = tempfile.gettempdir(), f"{cause}; TMPDIR names another folder for temporary files"
        raise DiskFull(error.errno, cause, str(place)) from None


class _Stdout(io.FileIO):
    def write(self, data: Any) -> int:
        with writing_to("standard output"):
            return super().write(data)


def name_stdout() -> None:
    """Has a lack of room on stdout raise `DiskFull`, whoever prints."""
    if (old := sys.__stdout__) and old is sys.stdout and not old.isatty():
        sys.stdout = io.TextIOWrapper(
            io.BufferedWriter(_Stdout(old.fileno(), "w", closefd=False)),
            old.encoding,
            line_buffering=old.write_through,  # PYTHONUNBUFFERED
        )
