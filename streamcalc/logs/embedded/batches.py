"""Records as they lie in the database: many to a row, compressed. This is a stored format."""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cramjam
import numpy as np

from streamcalc.formats.events.scanner.scanning import Spans
from streamcalc.logs.records import Keyed

_BYTES = 1 << 20  # in a batch, unless one record has more
_LENGTH = np.dtype("<u4")


class Damaged(Exception):
    """The database holds what we did not write."""


class Batch(NamedTuple):
    records: int
    size: int  # of the values as lines of text
    key_lines: bytes  # zstd
    content: bytes  # zstd: each value's length, and then the values
    checksum: int  # CRC-32 of those two, since neither SQLite nor zstd would notice a changed digit

    @property
    def is_sound(self) -> bool:
        return self.checksum == _checksum(self.key_lines, self.content)


def _checksum(key_lines: bytes, content: bytes) -> int:
    return zlib.crc32(content, zlib.crc32(key_lines))


def packed(records: Sequence[Keyed], *, with_keys: bool) -> Iterator[Batch]:
    values = [value for _, value in records]
    lengths = np.fromiter(map(len, values), _LENGTH, len(values))
    begins = np.flatnonzero(np.diff(lengths.cumsum(dtype=np.int64) // _BYTES, prepend=-1)).tolist()
    for start, stop in zip(begins, [*begins[1:], len(values)], strict=True):
        keys = b"\n".join([key or b"" for key, _ in records[start:stop]]) if with_keys else b""
        content = b"".join([lengths[start:stop].tobytes(), *values[start:stop]])
        size = len(content) - (_LENGTH.itemsize - 1) * (stop - start)
        stored = _compressed(keys) if keys else b"", _compressed(content)
        yield Batch(stop - start, size, *stored, _checksum(*stored))


def _compressed(data: bytes) -> bytes:
    return bytes(cramjam.zstd.compress(data, level=1))


def values_of(batches: Sequence[Batch]) -> Spans:
    texts = [bytes(cramjam.zstd.decompress(batch.content)) for batch in batches]
    lengths = [np.frombuffer(text, _LENGTH, b.records) for b, text in zip(batches, texts, strict=True)]
    bounds = np.append(0, np.concatenate(lengths).cumsum(dtype=np.int64))
    text = b"".join([memoryview(text)[own.nbytes :] for text, own in zip(texts, lengths, strict=True)])
    return Spans(text, bounds[:-1], bounds[1:])


def keys_of(batch: Batch) -> list[bytes | None]:
    if not batch.key_lines:
        return [None] * batch.records
    return [key or None for key in bytes(cramjam.zstd.decompress(batch.key_lines)).split(b"\n")]
