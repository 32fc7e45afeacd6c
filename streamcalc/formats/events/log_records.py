"""A run of Kafka records, from the broker or from an archive."""

from collections.abc import Sequence

import msgspec
from msgspec import Struct

from streamcalc.core.exact import Ints
from streamcalc.core.instants import MILLISECOND, NEVER
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.core.ordering.partition_queue import PartitionQueue
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.events.scanner.scanning import Scanned
from streamcalc.formats.events.timestamps import LATEST


class Fetched(Struct, frozen=True):
    values: Sequence[bytes]
    offsets: Ints
    written: Ints | None  # Kafka's timestamps in milliseconds, which count under the wall clock
    next_offset: int


def add_records(
    queue: PartitionQueue,
    decoder: Decoder,
    fetched: Fetched,
    now: int = NEVER,
    scanned: Scanned | None = None,
) -> None:
    """`now` is the reader's clock, if the records are being read live."""
    decoder.takes_new_forms = queue.takes_new_forms
    batch, written = decoder.decode(fetched.values, fetched.offsets, scanned), fetched.written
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
