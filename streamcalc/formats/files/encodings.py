"""Text files as people save them: any encoding, any line ends."""

import codecs
import io
import logging
import os
import re
import unicodedata
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from stat import S_ISREG

from streamcalc.core.errors import InputError
from streamcalc.core.limits import MAX_RECORD_BYTES, MAX_TABLE_BYTES
from streamcalc.formats.files.compression import GZIP, ZIP, open_unpacked, too_large

log = logging.getLogger(__name__)

_BLOCK = 1 << 16
_READING = os.O_RDONLY | getattr(os, "O_BINARY", 0)
_SAMPLE = 1 << 20  # of a file's start, from which its encoding is told
_MAX_LINES = 1_000_000  # of a file that is read whole
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Western text has its accents one or two at a time. Other scripts come in runs, or lead with 0x83.
_NOT_WESTERN = re.compile("[\udc80-\udcff]{3}|\udc83|[^\x00-\x7f\udc80-\udcff]")


def read_text(path: Path, encoding: str | None = None) -> str:
    """The whole file, with every line end as a line feed."""
    data = _read_bytes(path)
    if data.isascii() and b"\0" not in data:
        return (data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data).decode()
    return "".join(read_lines(path, encoding, MAX_TABLE_BYTES))


def read_small(path: Path) -> bytes | None:
    """A small file in the fewest calls, since a start may read 100,000. None for any other, or on error."""
    try:
        found = path.stat()
        if not S_ISREG(found.st_mode) or found.st_size >= _BLOCK:
            return None
        file = os.open(path, _READING)
        try:
            data = os.read(file, found.st_size + 1)
        finally:
            os.close(file)
    except (OSError, ValueError):
        return None
    return data if len(data) == found.st_size else None


def _read_bytes(path: Path) -> bytes:
    if (data := read_small(path)) and not data.startswith((GZIP, ZIP)):
        return data
    with open_unpacked(path) as stream:
        data = stream.read(_BLOCK)
        if len(data) < _BLOCK:
            return data
        data += stream.read(MAX_TABLE_BYTES)
    if len(data) > MAX_TABLE_BYTES:
        raise too_large(path, MAX_TABLE_BYTES)
    if max(data.count(b"\n"), data.count(b"\r")) > _MAX_LINES:
        raise InputError(f"{path}: holds more than the limit of {_MAX_LINES:,} lines")
    return data


def read_lines(path: Path, encoding: str | None, limit: int) -> Generator[str]:
    """Each line, in bounded memory. `encoding` is for a file that does not show its own."""
    with open_unpacked(path) as stream:
        start = stream.read(_SAMPLE)
        stream.seek(0)
        if start.startswith(_OLD_WORKBOOK):
            raise InputError(f"{path}: is an old or protected Excel workbook; save it as CSV")
        codec = _shown_encoding(start) or encoding or "utf-8"
        errors = "surrogateescape" if codec == "utf-8" else "strict"
        text = io.TextIOWrapper(stream, codec, errors)
        number, size, warned = 0, 0, False
        try:
            while line := text.readline(MAX_RECORD_BYTES + 1):
                number += 1
                size += len(line)
                if len(line) > MAX_RECORD_BYTES:
                    raise InputError(f"{path}, line {number}: longer than {MAX_RECORD_BYTES:,} bytes")
                if size > limit:
                    raise too_large(path, limit)
                if not line.isascii():
                    if _STRAY_BYTE.search(line):
                        line = _as_western(line, f"{path}, line {number}")
                        if not warned:
                            log.warning("%s: not UTF-8, so read as cp1252; --encoding names another", path)
                            warned = True
                    line = unicodedata.normalize("NFC", line.removeprefix("\ufeff"))
                yield line
        except UnicodeError:
            raise InputError(f"{path}: is not {codec} text throughout; save it as UTF-8") from None


def _shown_encoding(start: bytes) -> str | None:
    for mark, codec in _MARKS.items():
        if start.startswith(mark):
            return codec
    if re.match(rb"([^\0]\0){2}", start):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", start):
        return "utf-16-be"
    with suppress(UnicodeError):
        if not codecs.getincrementaldecoder("utf-8")().decode(start).isascii():
            return "utf-8"
    return None


def _as_western(line: str, place: str) -> str:
    if not _NOT_WESTERN.search(line):
        with suppress(UnicodeError):
            return line.encode(errors="surrogateescape").decode("cp1252")
    raise InputError(
        f"{place}: the encoding is neither UTF-8 nor Western Windows;"
        " save the file as UTF-8, or give --encoding, such as cp1251 or gbk"
    )
