"""Writes a JSON document as several zstd frames, so that the next can reuse those that have not changed.

Any zstd reader joins the frames, so each document stands alone: only the work of making it is shared.
The last frame has a CRC-32 of the others, since a changed byte in a column would pass for another price.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple
from zlib import crc32

import cramjam
import msgspec
from msgspec import Raw

from streamcalc.core.actions.announcements import Announcement
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.events import Rebalance
from streamcalc.formats.stored.arrays import stored_array
from streamcalc.formats.stored.outline import outline

_MANY, _LONG = 200, 2000  # entries or items, and bytes. Less costs less to write again than to keep
_PAGE = 64  # entries of a table, on average
_MARK = b"\0"  # which JSON never has
_CHECKSUM = b"\x50\x2a\x4d\x18\x04\0\0\0"  # begins a frame of four bytes, which zstd passes over
_encode = msgspec.json.Encoder(enc_hook=stored_array).encode


class _Part(NamedTuple):
    value: Any
    frame: bytes


class _Page(NamedTuple):
    opening: bytes  # the table's brace, or a comma
    keys: list[str]
    values: list[object]
    frame: bytes


class Parts:
    """Keeps the parts of the last document, and no others."""

    def __init__(self) -> None:
        self._before: dict[Hashable, Any] = {}
        self._kept: dict[Hashable, Any] = {}
        self._frames: list[list[bytes]] = []  # for each mark

    def document(self, content: object) -> bytes:
        self._before, self._kept, self._frames = self._kept, {}, []
        pieces = _between_marks(_encode(outline(content, self._mark)))
        frames = [_compressed(next(pieces))]
        for number, text in zip(pieces, pieces, strict=True):
            frames += self._frames[int(number)]
            frames.append(_short(bytes(text)) if len(text) < _MANY else _compressed(text))
        self._before, self._frames = {}, []
        return b"".join([*frames, _CHECKSUM, _crc(frames)])

    def _mark(self, value: Any) -> Raw | None:
        if isinstance(value, dict):
            if len(value) < _MANY and not any(map(_is_large_entry, value.values())):
                return None
            self._frames.append([*self._pages(value), _short(b"}")])
        elif len(value) < (_LONG if isinstance(value, str | bytes) else _MANY):
            return None
        else:
            self._frames.append([self._whole(value)])
        return Raw(b"%b%d%b" % (_MARK, len(self._frames) - 1, _MARK))

    def _whole(self, value: Sequence[Any]) -> bytes:
        # A few items are far quicker to hash than all. By identity, since 1.0 equals 1 but is not written so.
        sample = len(value), *map(id, (*value[:4], *value[-4:], *value[:: len(value) // 11]))
        part = self._kept.get(sample) or self._before.get(sample)
        if not (part and (part.value is value or part.value == value)):
            part = _Part(value, _compressed(_encode(value)))
        self._kept[sample] = part
        return part.frame

    def _pages(self, table: dict[str, Any]) -> Iterator[bytes]:
        keys, values, start = list(table), list(table.values()), 0
        while start < len(keys):
            first, opening = id(values[start]), b"," if start else b"{"
            page: Any = self._kept.get(first) or self._before.get(first)
            end = start + len(page.keys) if page else start
            is_same = page and page[:3] == (opening, keys[start:end], values[start:end])
            if not (is_same and _end_of_page(keys, values, end - 1) == end):
                end = _end_of_page(keys, values, start)
                own = keys[start:end], values[start:end]
                entries = _encode(outline(dict(zip(*own, strict=True)), None))
                page = _Page(opening, *own, _compressed(opening + entries[1:-1]))
            self._kept[first], start = page, end
            yield page.frame


def _end_of_page(keys: list[str], values: list[object], start: int) -> int:
    """It depends only on the entries, so a table has the same bytes whatever was written before it."""
    for n in range(start, len(keys)):
        if _is_large_entry(values[n]):
            return max(n, start + 1)
        if crc32(keys[n].encode()) % _PAGE == 0:
            return n + 1
    return len(keys)


def joined(stored: bytes) -> memoryview:
    """The text of a document. Raises ValueError if it has a checksum that does not hold."""
    view = memoryview(stored)
    if view[-12:-4] == _CHECKSUM and view[-4:] != _crc([view[:-12]]):
        raise ValueError("its checksum is wrong")
    return memoryview(cramjam.zstd.decompress(stored))


def _crc(frames: Iterable[bytes | memoryview]) -> bytes:
    return reduce(lambda crc, frame: crc32(frame, crc), frames, 0).to_bytes(4, "little")


def _between_marks(text: bytes) -> Iterator[memoryview]:
    """As `split`, but without a copy of what may be hundreds of megabytes."""
    view, start = memoryview(text), 0
    while (end := text.find(_MARK, start)) >= 0:
        yield view[start:end]
        start = end + 1
    yield view[start:]


def _is_large_entry(value: object) -> bool:
    """These have a page each, so that a change to a neighbour does not cost theirs."""
    return type(value) is Calendar or (type(value) is Announcement and type(value.event) is Rebalance)


def _compressed(text: bytes | memoryview) -> bytes:
    return bytes(cramjam.zstd.compress(text, level=1))


_short = lru_cache(256)(_compressed)  # for the names of the fields between parts
