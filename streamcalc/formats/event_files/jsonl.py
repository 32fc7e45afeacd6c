"""Files of JSON lines, plain or gzipped, read in bounded memory."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import BufferedReader
from itertools import islice
from pathlib import Path

import numpy as np

from streamcalc.core.exact import Ints
from streamcalc.core.limits import MAX_RECORD_BYTES, MAX_UNPACKED_BYTES
from streamcalc.formats.events.scanner.loading import LOADER, WORTHWHILE_BYTES
from streamcalc.formats.events.scanner.scanning import split_lines
from streamcalc.formats.files.compression import open_unpacked, too_large
from streamcalc.formats.files.encodings import read_lines
from streamcalc.formats.files.read_options import Reading

_BLOCK = 1 << 20
_GZIP_RATIO = 16  # about what ticks are packed by
# An archive may begin with Schema Registry's prefix, whose zeros are not those of UTF-16 or of UTF-32's mark.
_ARCHIVED_PREFIX = re.compile(rb"\x00(?![^\x00]\x00[^\x00]|\x00\xfe\xff)")


def expect_ticks(path: Path) -> None:
    """A large file of events is worth the scanner from its first line. A vendor's messages never are."""
    with suppress(OSError, ValueError):  # reading it says what is wrong
        size = path.stat().st_size * (_GZIP_RATIO if path.suffix.lower() == ".gz" else 1)
        if size >= WORTHWHILE_BYTES:
            LOADER.kernels(size)


def read_json_lines(path: Path, reading: Reading) -> Iterator[tuple[Sequence[bytes], Ints]]:
    """Runs of lines with their numbers. A line over the limit is cut just past it."""
    number = 1
    for lines in _blocks(path, reading):
        yield lines, np.arange(number, number + len(lines))
        number += len(lines)


def _lines_of(text: bytes) -> Sequence[bytes]:
    return split_lines(kernels, text) if (kernels := LOADER.kernels()) else text.split(b"\n")


def _blocks(path: Path, reading: Reading) -> Iterator[Sequence[bytes]]:
    with open_unpacked(path) as stream:
        start = stream.peek(4096)[:4096]
        narrow = b"\0" not in start[:4] or _ARCHIVED_PREFIX.match(start)
        plain = narrow and (b"\n" in start or b"\r" not in start) and not reading.encoding
        if plain:
            yield from _utf8_blocks(stream, path)
            return
    lines = read_lines(path, reading.encoding, MAX_UNPACKED_BYTES)
    while block := [line.removesuffix("\n").encode() for line in islice(lines, 4096)]:
        yield block


def _utf8_blocks(stream: BufferedReader, path: Path) -> Iterator[Sequence[bytes]]:
    rest, size = b"", 0
    if stream.peek(3).startswith(codecs.BOM_UTF8):
        stream.read(3)
    while block := stream.read(_BLOCK):
        if (size := size + len(block)) > MAX_UNPACKED_BYTES:
            raise too_large(path, MAX_UNPACKED_BYTES)
        lines = _lines_of(rest + block)
        rest = lines[-1][: MAX_RECORD_BYTES + 1]
        yield lines[:-1]
    yield [rest]
