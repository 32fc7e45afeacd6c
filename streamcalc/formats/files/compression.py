"""The bytes of a file that may be gzipped, or alone in a zip."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedReader
from pathlib import Path
from typing import cast

from streamcalc.core.errors import InputError

ZIP = b"PK\x03\x04"
GZIP = b"\x1f\x8b"
DAMAGE = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


class IsWorkbook(InputError):
    """Where text was expected."""


def is_workbook(path: Path) -> bool:
    """By its content, whatever its name."""
    try:
        with open_unpacked(path):
            return False
    except InputError as error:
        return isinstance(error, IsWorkbook)


def is_parquet(path: Path) -> bool:
    if is_workbook(path):
        return False
    with open_unpacked(path) as stream:
        return stream.read(4) == b"PAR1"


@contextmanager
def open_unpacked(path: Path) -> Iterator[BufferedReader]:
    """Packing is told by the first bytes, since a browser may unpack a download and keep its name."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: is not a possible file name")
    try:
        with ExitStack() as stack:
            stream = stack.enter_context(path.open("rb"))
            if not stream.seekable():
                raise InputError(f"{path}: is a pipe, where a file that can be read twice is needed")
            start = stream.peek(len(ZIP))
            if start.startswith(GZIP):
                stream = cast(BufferedReader, stack.enter_context(gzip.open(stream)))
            elif start.startswith(ZIP):
                stream = stack.enter_context(_only_file(stream, path))
            yield stream
    except DAMAGE as error:
        raise InputError(f"{path}: is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: holds more than the limit of {limit:,} bytes, unpacked")


def _only_file(stream: BufferedReader, path: Path) -> BufferedReader:
    try:
        archive = zipfile.ZipFile(stream)
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if "xl/workbook.xml" in names:
            raise IsWorkbook(f"{path}: is a workbook, which events may not be; save it as CSV")
        if len(names) != 1:
            raise InputError(f"{path}: holds {len(names)} files; unpack it and name the one to read")
        return cast(BufferedReader, archive.open(names[0]))
    except (RuntimeError, ValueError) as error:  # a password, an unknown method, a garbled name
        raise InputError(f"{path}: cannot be unpacked: {error}") from None
