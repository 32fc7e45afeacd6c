"""A run of Kafka records, from the broker or from an archive."""

import msgspec
from msgspec import Struct

from streamcalc.core.exact import Ints
from streamcalc.core.instants import MILLISECOND, NEVER
from streamcalc.core.model.events import Batch
from streamcalc.core.model.ticks import NO_TICKS, ROW_BITS
from streamcalc.core.ordering.partition_queue import PartitionQueue
from streamcalc.formats.events.decode import SLICE_BYTES, Decoder
from streamcalc.formats.events.timestamps import LATEST


class Fetched(Struct, frozen=True):
    values: list[bytes]
    offsets: Ints
    written: Ints | None  # Kafka's timestamps in milliseconds, which count under the wall clock
    next_offset: int


def add_records(queue: PartitionQueue, decoder: Decoder, fetched: Fetched, now: int = NEVER) -> None:
    """`now` is the reader's clock, if the records are being read live."""
    step = max(1, SLICE_BYTES // (len(fetched.values[0]) + 16)) if fetched.values else 1
    for start in range(0, len(fetched.values), step):
        part = slice(start, start + step)
        written = None if fetched.written is None else fetched.written[part]
        offsets = fetched.offsets[part]
        _add(queue, decoder, Fetched(fetched.values[part], offsets, written, int(offsets[-1]) + 1), now)
    queue.add(Batch(NO_TICKS), fetched.next_offset)


def _add(queue: PartitionQueue, decoder: Decoder, fetched: Fetched, now: int) -> None:
    batch, written = decoder.decode(fetched.values, fetched.offsets), fetched.written
    if written is not None:
        known = written.clip(max=LATEST // MILLISECOND) * MILLISECOND
        known[written <= 0] = LATEST  # a record may have no timestamp
        written = known[fetched.offsets.searchsorted(batch.ticks.position >> ROW_BITS)]
    queue.add(batch, fetched.next_offset, written, now)


class _Indexed(Struct, gc=False):
    index: str


_decode_indexed = msgspec.json.Decoder(_Indexed).decode


def index_of(record: bytes) -> str | None:
    """Of a published record."""
    try:
        return _decode_indexed(record).index
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
