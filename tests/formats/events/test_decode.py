"""The quick path, the careful path and frames must agree, and no record may get past both unnoticed."""

import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamcalc.core.limits import MAX_FRAME_ROWS, MAX_RECORD_BYTES
from streamcalc.core.model import ticks as kinds
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.formats.events.decode import Decoder, joined_in_order
from streamcalc.formats.events.general_reader import GeneralReader
from streamcalc.formats.events.timestamps import read_time, read_times

T = 1704688200000
TRADE = {"type": "trade", "ts": T, "symbol": "A", "price": 100}


@pytest.fixture(autouse=True)
def without_the_scanner(monkeypatch):
    monkeypatch.setenv("STREAMCALC_SCANNER", "off")


def encoded(events):
    return [each if isinstance(each, bytes) else json.dumps(each).encode() for each in events]


def decode(*events, after=None):
    """`after` is an event that the source has been sending, and that the decoder will expect."""
    decoder = Decoder(Symbols(), "test line")
    if after:
        decoder.decode(encoded([after] * 40), np.arange(40))
    return decoder.decode(encoded(events), np.arange(1, len(events) + 1)), decoder.symbols


def rows(batch, symbols):
    t = batch.ticks
    ids = [None] * len(t) if t.ids is None else t.ids
    return [
        (ts, kind, symbols.names[slot] if kind < kinds.HEARTBEAT else None, low, high, str(i))
        for ts, kind, slot, low, high, i in zip(*(c.tolist() for c in t.columns[:5]), ids, strict=True)
    ]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"price": 0}, "price: must be a positive number"),
        ({"price": True}, "price: must be a positive number"),
        ({"price": "NaN"}, "price: must be a positive number"),
        ({"price": "1_000"}, "price: must be a positive number"),
        ({"price": 10**30}, "price: must be a positive number"),
        ({"price": None}, "price: is missing"),
        ({"size": -1}, "size: must be a number, 0 or more"),
        ({"block": 1}, "block: must be true or false"),
        ({"symbol": " A"}, "symbol: must be text"),
        ({"symbol": "A" * 129}, "symbol: must be text of 1 to 128"),
        ({"ts": T // 1000}, "epoch milliseconds, not seconds"),
        ({"ts": T * 1000}, "from 1980 to 2199"),
        ({"ts": True}, "ts: must be RFC 3339"),
        ({"ts": "2024-01-08T10:00:00"}, "must have an offset"),
        ({"ts": "2024-02-30T10:00:00Z"}, "ts: must be RFC 3339"),
        ({"type": "Trade"}, "type: must be one of trade"),
        ({"type": "fx", "pair": "USDUSD", "rate": 1}, "pair: must be two currencies"),
        ({"type": "close", "date": "2024-01-10"}, "had not begun"),
        ({"ts": [T, T], "symbol": ["A"], "price": [1, 2]}, "symbol: must be an array of 2"),
    ],
)
def test_a_bad_tick_is_one_reject_with_its_place_and_cause(change, reason):
    batch, _ = decode(TRADE, TRADE | change, TRADE)
    [reject] = batch.rejects
    assert reject.origin == "test line 2" and reason in reject.reason
    assert batch.ticks.kind.tolist() == [kinds.TRADE, kinds.BAD, kinds.TRADE]


def test_two_broken_halves_are_two_rejects():
    whole = json.dumps(TRADE).encode()
    for records in ([whole[:30], whole[30:]], [whole + whole, b""]):
        batch, _ = decode(*records)
        assert len(batch.rejects) == 2 and not (batch.ticks.kind == kinds.TRADE).any()


def test_a_bad_row_of_a_frame_costs_only_that_row():
    batch, _ = decode({"type": "trade", "ts": [T] * 3, "symbol": list("ABC"), "price": [1, -2, "3.5"]})
    assert [r.origin for r in batch.rejects] == ["test line 1, row 2"]
    assert batch.ticks.low[batch.ticks.kind == kinds.TRADE].tolist() == [1, 3.5]


def test_limits_on_a_record_a_frame_and_the_count_of_symbols(monkeypatch):
    many = MAX_FRAME_ROWS + 1
    frame = {"type": "trade", "ts": [T] * many, "symbol": ["A"] * many, "price": [1] * many}
    batch, _ = decode(TRADE | {"note": "x" * MAX_RECORD_BYTES}, frame, b"[" * 100_000)
    assert ["bytes" in batch.rejects[0].reason, "rows" in batch.rejects[1].reason] == [True, True]
    assert len(batch.rejects) == 3 and all(len(reject.event) <= 300 for reject in batch.rejects)

    monkeypatch.setattr("streamcalc.core.model.symbols.MAX_SYMBOLS", 2)
    batch, symbols = decode(*(TRADE | {"symbol": symbol} for symbol in "ABCA"))
    assert [r.origin for r in batch.rejects] == ["test line 3"] and symbols.names == ["A", "B"]


instants = st.datetimes(datetime(1981, 1, 1), datetime(2198, 1, 1))  # noqa: DTZ001
zones = st.integers(-14 * 60, 14 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))


@given(instants, zones)
def test_times_agree_with_datetime_one_by_one_and_in_bulk(naive, zone):
    moment = naive.replace(tzinfo=zone)
    expected = (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) * 1000
    assert read_time(moment.isoformat()) == expected
    assert read_times([moment.isoformat()] * 200).tolist() == [expected] * 200


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-08",
        "2024-01-08T10:00Z",
        "2024-01-08T10:00+05:30",
        "2024-01-08T10:00+0530",
        "2024-01-08T10:00:00+0575",
        "2024-01-08T10:00:00+05",
    ],
)
def test_what_is_not_rfc_3339_is_refused_in_bulk_too(text):
    assert not read_times([text] * 200).any()


@pytest.mark.parametrize("count", [1, 200])
@pytest.mark.parametrize("text", ["2024-01-08T10:00:00+0530", "2024-01-07T23:00:00.000-0530"])
def test_an_offset_needs_no_colon(text, count):
    assert read_times([text] * count).tolist() == [1_704_688_200 * 10**9] * count


odd = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-2, 2),
    st.integers(),
    st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(
        [
            "",
            "1",
            "1e2",
            " 1",
            "+1",
            ".5",
            "null",
            "nan",
            "1e999999999999999999999",
            "2024-01-08",
            "\ud800",
            str(T),
        ]
    ),
    st.text(max_size=4),
    st.lists(st.integers(0, 2), max_size=2),
    st.just({}),
)
MEMBER = {"symbol": "C", "exchange": "XNSE", "currency": "INR", "country": "IN", "shares": 5}
ACTION = {"type": "action", "id": "a", "symbol": "A", "ex_date": "2024-01-09", "new": 1, "held": 2}
GOOD = [
    TRADE | {"size": 3, "id": "t1", "block": False},
    {"type": "quote", "ts": "2024-01-08T10:00:00.5+05:30", "symbol": "A", "bid": 1, "ask": 2},
    {"type": "fx", "ts": T, "pair": "USDINR", "rate": 83},
    {"type": "close", "ts": T, "symbol": "A", "date": "2024-01-08", "price": 5},
    {"type": "cancel", "ts": T, "symbol": "A", "id": 7},
    {"type": "heartbeat", "ts": T},
    {
        "type": "trade",
        "ts": [T, T],
        "symbol": ["A", "B"],
        "price": [1, 2],
        "size": [1, None],
        "block": [False, True],
    },
    {"type": "fixing", "ts": T, "pair": "USDINR", "rate": 83, "name": "WM4PM", "date": "2024-01-08"},
    {"type": "override", "ts": T, "symbol": "A", "price": 1, "who": "a", "why": "b", "until": T},
    {"type": "rebalance", "ts": T, "id": "r", "family": "f", "date": "2024-01-08", "members": [MEMBER]},
    ACTION | {"ts": T, "action": "spin_off", "child": MEMBER, "families": ["f"], "withdrawn": False},
]


@st.composite
def spoiled(draw):
    event = dict(draw(st.sampled_from(GOOD)))
    for key in draw(st.lists(st.sampled_from(sorted(event)), max_size=2)):
        in_a_row = isinstance(event[key], list) and draw(st.booleans())
        event[key] = [*event[key][:1], draw(odd)] if in_a_row else draw(odd)
    if draw(st.integers(0, 9)) == 0:
        del event[draw(st.sampled_from(sorted(event)))]
    return event


@example([TRADE | {"size": "null"}, GOOD[6] | {"size": "NULL", "id": "null"}], None)
@example([GOOD[4] | {"id": 0.0}, GOOD[4] | {"id": " "}, GOOD[1] | {"ask": 1e-42}], None)
@settings(max_examples=600)
@given(st.lists(spoiled() | st.binary(max_size=12), min_size=1, max_size=5), st.sampled_from([None, *GOOD]))
def test_the_quick_path_takes_just_what_the_careful_path_takes(events, after):
    quick, symbols = decode(*events, after=after)
    careful = GeneralReader(symbols, "test line")
    for number, record in enumerate(encoded(events), 1):
        careful.read(record, number << ROW_BITS)
    slow = joined_in_order([careful.batch()])
    assert (rows(quick, symbols), quick.events, quick.rejects) == (
        rows(slow, symbols),
        slow.events,
        slow.rejects,
    )
    framed = {n for n, event in enumerate(events, 1) if isinstance(event, dict) and event.get("ts") == []}
    assert set((quick.ticks.position >> ROW_BITS).tolist()) | framed == set(range(1, len(events) + 1))


names = st.text('AB&é\0\n\\"', max_size=3) | st.text("AB", min_size=7, max_size=17)


@given(st.lists(names, min_size=1, max_size=30), st.randoms(use_true_random=False))
def test_symbols_looked_up_in_bulk_get_the_slots_that_they_get_alone(pool, draw):
    symbols = Symbols()
    for name in [*pool[::2], *map(str, range(draw.randrange(300)))]:
        symbols[name]
    for chosen in (pool, [name for name in pool if len(name) < 16 and "\n" not in name] or ["A"]) * 2:
        many = (chosen * 600)[:600]
        assert symbols.slots(many).tolist() == [symbols[name] for name in many]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ('["A","B"]', ["A", "B"]),
        ('[ "A" ,\t"B"]', ["A", "B"]),
        ('["A", "\\u0042"]', ["A", "B"]),
        ('["A",",é"]', ["A", ",é"]),
        ('{"A":"B"}', []),
        ('["A",1,"B"]', []),
        ('[["A"],"B"]', ["B"]),
        ('["A"]', []),
        ('"A"', []),
        ("null", []),
    ],
)
def test_a_frames_symbols_are_read_as_json_however_they_are_written(written, expected):
    frame = f'{{"type":"trade","ts":[{T},{T}],"price":[1,2],"symbol":{written}}}'.encode()
    batch, symbols = decode(frame, frame.replace(written.encode(), b'["B","A"]'), after=TRADE)
    assert [name for _, kind, name, *_ in rows(batch, symbols) if kind == kinds.TRADE] == [
        *expected,
        "B",
        "A",
    ]
    assert bool(batch.rejects) == (len(expected) < 2)


def test_ticks_after_a_run_of_actions_in_a_file_are_read_alike():
    action = {"type": "action", "ts": T, "id": "d", "symbol": "A", "ex_date": "2024-01-19"}
    action |= {"action": "dividend", "amount": 1}
    mixed = TRADE, action, TRADE | {"price": 0}, {"type": "fx", "ts": T, "pair": "USDINR", "rate": 83}
    decoder = Decoder(Symbols(), "test line", from_file=True)
    decoder.decode(encoded([action] * 3), np.arange(3))
    batch, (plain, symbols) = decoder.decode(encoded(mixed), np.arange(1, 5)), decode(*mixed)
    assert rows(batch, decoder.symbols) == rows(plain, symbols)
    assert (len(batch.events), len(batch.rejects)) == (1, 1)
    assert (batch.events, batch.rejects) == (plain.events, plain.rejects)
