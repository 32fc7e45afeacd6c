"""The record batches of one of aiokafka's fetches, to the values that were committed."""

import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from aiokafka import codec
from aiokafka.errors import CorruptRecordException
from google_crc32c import implementation
from google_crc32c import value as crc32c

from streamcalc.formats.events.log_records import Fetched
from streamcalc.formats.events.scanner.layout import BATCH_HEADER
from streamcalc.formats.events.scanner.scanning import walk_batches

if TYPE_CHECKING:
    from streamcalc.formats.events.scanner.kernels.compiling import Kernels

INSIDES = ("_records", "_aborted_transactions", "_records_iterator", "next_fetch_offset")

_Placed = tuple[Any, int, int, int | None]  # a batch; its start and end; its codec, if its format is 2

_ABORT = b"\0\0\0\0"  # the key of a control record: version 0, type 0
_UNPACK = {1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
_CODEC_BITS = 7
_head_of = struct.Struct(">8xi4xbIh").unpack_from  # length, format, checksum and attributes
_UNCOUNTED, _UNCHECKED = 12, 21  # bytes of a batch that its length, and its checksum, leave out
_IN_HARDWARE = implementation == "c"


def whole_fetch(fetch: Any, timed: bool, raw: bytes | None, kernels: "Kernels | None") -> Iterator[Fetched]:
    """Stands in for the fetch's own iterator. With its `raw` bytes and `kernels`, no record is an object."""
    first = fetch.next_fetch_offset  # a fetch begins with the whole batch that holds its offset
    batches = list(_committed(fetch, raw))
    if raw and kernels and (found := _unpacked(raw, batches)) and (walked := walk_batches(kernels, *found)):
        values, offsets, written = walked
        if (n := int(offsets.searchsorted(first))) < len(offsets):
            yield Fetched(values[n:], offsets[n:], written[n:] if timed else None, fetch.next_fetch_offset)
        return
    records: list[Any] = []
    for batch, *_ in batches:
        records.extend(batch)
    if records and records[0].offset < first:
        records = [record for record in records if record.offset >= first]
    if records:
        yield as_fetched(records, timed, fetch.next_fetch_offset)


def as_fetched(records: list[Any], timed: bool, next_offset: int) -> Fetched:
    offsets = np.arange(records[0].offset, records[-1].offset + 1)
    if len(offsets) != len(records):
        offsets = np.array([record.offset for record in records])
    written = np.array([record.timestamp for record in records]) if timed else None
    return Fetched([record.value or b"" for record in records], offsets, written, next_offset)


def _committed(fetch: Any, raw: bytes | None) -> Iterator[_Placed]:
    """Moves `next_fetch_offset` past each batch, as aiokafka expects of its own iterator."""
    coming = sorted(fetch._aborted_transactions, key=lambda aborted: aborted[1], reverse=True)
    aborting, view = set(), memoryview(raw or b"")
    start = end = version = checksum = attributes = 0
    while fetch._records.has_next():
        batch = fetch._records.next_batch()
        if raw:
            length, version, checksum, attributes = _head_of(raw, end)
            start, end = end, end + _UNCOUNTED + length
        # aiokafka's own check has the last word, but takes eight times as long as the processor's.
        is_sound = version == 2 and _IN_HARDWARE and crc32c(view[start + _UNCHECKED : end]) == checksum
        if not is_sound and not batch.validate_crc():
            raise CorruptRecordException(f"bad checksum at offset {batch.base_offset}")
        while coming and coming[-1][1] <= batch.base_offset:
            aborting.add(coming.pop()[0])
        if batch.is_control_batch:
            if any(record.key == _ABORT for record in batch):
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            yield batch, start, end, attributes & _CODEC_BITS if version == 2 else None
        fetch.next_fetch_offset = batch.next_offset


def _unpacked(raw: bytes, batches: list[_Placed]) -> tuple[bytes, list[int]] | None:
    """A text that holds the committed batches uncompressed, and the start and end of each in turn."""
    more: list[bytes] = []
    bounds: list[int] = []
    size = len(raw)
    for _, start, end, packing in batches:
        if packing is None or packing > max(_UNPACK):
            return None
        if packing:
            body = _UNPACK[packing](raw[start + BATCH_HEADER : end])
            more += raw[start : start + BATCH_HEADER], body
            bounds += size, (size := size + BATCH_HEADER + len(body))
        else:
            bounds += start, end
    return (b"".join([raw, *more]) if more else raw), bounds
