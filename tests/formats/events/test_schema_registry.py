"""Records as Schema Registry's serializers write them."""

import json

import numpy as np
import pytest

from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import BAD, DTYPES
from streamcalc.formats.event_files.data_folder import read_events
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.events.scanner.loading import LOADER
from streamcalc.formats.events.scanner.scanning import Spans, names_of, scan_past_prefixes
from streamcalc.formats.files.read_options import AS_WRITTEN

T = 1704688200000
AVRO = b"\0\0\0\0\x07" + b"\x0atrade\x02A\0\0\0\0\0\x80\x5b\x40"  # the length of "trade" is a line feed
PROTOBUF = b"\0\0\x01\x86\xa1" + b"\0\x0a\x01A\x11\0\0\0\0\0\x80\x5b\x40"
PLAIN = [
    json.dumps(event).encode()
    for event in (
        {"type": "trade", "ts": T, "symbol": "A", "price": 110, "id": "x1"},
        {"type": "trade", "ts": [T, T + 1], "symbol": ["A", "A"], "price": [111, 112]},
        {"type": "trade", "ts": T, "symbol": "A", "price": -1},
        {"type": "hold", "ts": T, "family": "F", "who": "me", "why": "a test"},
    )
]


def prefixed(record, schema=7):
    return b"\0" + schema.to_bytes(4) + record


@pytest.fixture(params=["scanner", "msgspec"])
def decoder(request, monkeypatch):
    kernels = LOADER.wait() if request.param == "scanner" else None
    monkeypatch.setattr(type(LOADER), "kernels", lambda *_: kernels)
    decoder = Decoder(Symbols(), "offset")
    decoder.symbols["A"]
    return decoder


def decoded(decoder, records):
    batch = decoder.decode(records, np.arange(len(records)))
    columns = [getattr(batch.ticks, name).tolist() for name in batch.ticks.__struct_fields__[: len(DTYPES)]]
    return str(columns), list(batch.ticks.ids), batch.events, batch.rejects


@pytest.mark.parametrize("schema", [1, 10, ord("{"), 100_001, 2**32 - 1])
def test_json_behind_the_prefix_reads_as_it_does_without(decoder, schema):
    mixed = [*PLAIN, *(prefixed(record, schema) for record in PLAIN)]
    assert decoded(decoder, mixed) == decoded(decoder, PLAIN * 2)


def test_the_scanner_itself_takes_them():
    (symbols := Symbols())["A"]
    kernels, records = LOADER.wait(), Spans.of([prefixed(PLAIN[0]), b"", AVRO, PLAIN[0], b"\0"])
    ticks, left = scan_past_prefixes(
        kernels, records, np.arange(5), names_of(kernels, symbols), trade_ids=False
    )
    assert len(ticks) == 2 and left.tolist() == [1, 2, 4]


def test_what_is_not_json_is_named(decoder):
    records = [AVRO, PROTOBUF, prefixed(b'{"type":'), b"\0" * 20, b"\0\0\0\0\x07"]
    reasons = [reject.reason for reject in decoder.decode(records, np.arange(5)).rejects]
    assert reasons[0].startswith("is Avro or protobuf (Schema Registry's schema 7)")
    assert reasons[1].startswith("is Avro or protobuf (Schema Registry's schema 100001)")
    assert [reason.partition(":")[0] for reason in reasons[2:]] == ["not valid JSON"] * 3


def test_earlier_releases_rejected_them(decoder):
    decoder.takes_new_forms = False
    batch = decoder.decode([prefixed(PLAIN[0]), AVRO], np.arange(2))
    assert batch.ticks.kind.tolist() == [BAD, BAD]
    assert all(reject.reason.startswith("not valid JSON") for reject in batch.rejects)


def test_an_archived_partition_may_begin_with_one(tmp_path):
    (path := tmp_path / "ticks-0.jsonl").write_bytes(prefixed(PLAIN[0], 0x0D80) + b"\n" + PLAIN[1] + b"\n")
    batches = list(read_events(path, Symbols(), AS_WRITTEN))
    assert sum(len(batch.ticks) for batch in batches) == 3 and not any(batch.rejects for batch in batches)
