"""The compiled walk of record batches, beside aiokafka's own, on batches that a broker would rarely give."""

import random
import struct

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from streamcalc.formats.events.scanner.loading import LOADER
from streamcalc.formats.events.scanner.scanning import Spans, walk_batches
from streamcalc.logs.kafka.client.batches import whole_fetch

LOG_APPEND_TIME, CONTROL = 8, 32


def batch(base, records, *, packing=0, producer=-1, attributes=0):
    builder = DefaultRecordBatchBuilder(2, packing, producer >= 0, producer, 0, 0, 1 << 20)
    for record in records:
        builder.append(*record)
    data = bytearray(builder.build())
    data[22] |= attributes
    struct.pack_into(">q", data, 0, base)
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    return bytes(data)


def some_records(draw):
    """With gaps in their offsets, as compaction leaves, and times in no order."""
    blobs = [None, b"", b"k", b"v" * 63, b"w" * 64, draw.randbytes(20) * 500]
    return [
        (n, draw.randrange(2**41), draw.choice(blobs), draw.choice(blobs), [("h", b"1")] * draw.randrange(3))
        for n in sorted(draw.sample(range(300), draw.randint(1, 12)))
    ]


def fetch_of(raw, first=0, aborted=()):
    partition = TopicPartition("topic", 0)
    return PartitionRecords(partition, MemoryRecords(raw), aborted, first, None, None, True, READ_COMMITTED)


def test_the_walk_gives_what_aiokafka_gives_in_every_codec_and_through_aborts():
    draw, total = random.Random(1), 0
    for _ in range(150):
        raw, aborted, began = b"", [], {}
        for base in range(2**40, 2**40 + 3000, 300):
            producer = draw.choice([-1, 1, 2])
            if producer in began and draw.random() < 0.5:
                marker = (0, 0, struct.pack(">hh", 0, committed := draw.randrange(2)), b"", [])
                raw += batch(base, [marker], producer=producer, attributes=CONTROL)
                aborted += [(producer, began.pop(producer))][committed:]
                continue
            if producer >= 0:
                began.setdefault(producer, base)
            settings = {"packing": draw.randrange(5), "attributes": draw.choice([0, LOG_APPEND_TIME])}
            raw += batch(base, some_records(draw), producer=producer, **settings)
        raw += raw[: draw.randrange(60)]  # a fetch may end within a batch
        theirs, ours = (fetch_of(raw, 2**40 + 100, aborted) for _ in range(2))
        expected = [(record.offset, record.value or b"", record.timestamp) for record in theirs]
        [found] = whole_fetch(ours, True, raw, LOADER.wait())
        assert isinstance(found.values, Spans)
        assert (
            list(zip(found.offsets.tolist(), found.values, found.written.tolist(), strict=True)) == expected
        )
        assert found.next_offset == theirs.next_fetch_offset
        total += len(expected)
    assert total > 3000


def test_a_bad_checksum_is_an_error():
    raw = batch(0, [(0, 0, None, b"100", [])]).replace(b"100", b"900")
    with pytest.raises(CorruptRecordException, match="bad checksum"):
        list(whole_fetch(fetch_of(raw), False, raw, LOADER.wait()))


def test_a_batch_whose_lengths_do_not_add_up_is_left_to_aiokafka():
    whole = batch(0, [(n, 0, b"key", b"value", []) for n in range(3)])
    for end in range(len(whole)):
        assert walk_batches(LOADER.wait(), whole, [0, end]) is None
    for count in (2, 4, 2**31):
        data = bytearray(whole)
        struct.pack_into(">I", data, 57, count)
        assert walk_batches(LOADER.wait(), bytes(data), [0, len(data)]) is None

    struct.pack_into(">I", data, 57, 2)
    struct.pack_into(">I", data, 17, calc_crc32c(bytes(data[21:])))
    with pytest.raises(CorruptRecordException, match="unconsumed"):
        list(whole_fetch(fetch_of(bytes(data)), False, bytes(data), LOADER.wait()))
