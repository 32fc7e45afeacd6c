"""Each broker's binary frames: what they give, what its own parser makes of them, and damaged ones."""

import os
import random
import struct
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal

import orjson
import pytest
from google.protobuf.json_format import MessageToDict

import streamcalc
from benchmarks.kite_frames import read_frames, write_frames
from benchmarks.peers import sdks
from streamcalc.feeds.binary.decoder import decoder_of
from tests.support.broker_frames import (
    KITE_HEARTBEAT,
    Snapshot,
    angel_frame,
    dhan_disconnection,
    dhan_packet,
    kite_frame,
    kite_packet,
    protobuf,
    upstox_feed,
    upstox_frame,
)
from tests.support.feeds import T0, Converted, encoded, kite, parsed, rows

SENT, ARRIVED = T0 + 2000, T0 + 5007
TOKENS = {
    "kite": {"408065": 2, "256265": 2, "412675": 7, "412678": 4, "412684": 4},  # each with its decimals
    "upstox": {"NSE_EQ|INE000A01011": 2, "NSE_INDEX|Nifty 50": 2, "NCD_FO|1234": 4},
    "dhan": {"1:1594": 2, "0:13": 2, "2:35001": 2, "8:70000": 2},
    "angel-one": {"1:1594": 2, "2:35001": 2, "13:1234": 7},
}
MODES = {
    "kite": (8, 28, 32, 44, 184),
    "upstox": ("ltpc", "full", "index", "option_greeks"),
    "dhan": (2, 3, 4, 8),
    "angel-one": (1, 2, 3),
}


def frame_of(feed, *ticks):
    """Each tick is a snapshot and its mode."""
    if feed == "kite":
        return kite_frame(*(kite_packet(*tick) for tick in ticks))
    if feed == "upstox":
        return upstox_frame(*(upstox_feed(*tick) for tick in ticks), ms=ticks[0][0].exchange_ms)
    return b"".join((dhan_packet if feed == "dhan" else angel_frame)(*tick) for tick in ticks)


def seeded_ticks(feed, chance, count):
    for n in range(count):
        token, decimals = chance.choice(list(TOKENS[feed].items()))
        price = chance.randrange(10, 9_000_000)
        last, bid, ask = (
            str(Decimal(price + step).scaleb(-decimals) if chance.random() < 0.9 else 0)
            for step in (0, -5, 5)
        )
        ms = T0 - 1000 * (count - n) if chance.random() < 0.9 else 0
        tick = Snapshot(token, last, ms, chance.randrange(500), 1000 + n, bid, ask, T0)
        yield tick, chance.choice(MODES[feed])


@pytest.mark.parametrize(
    ("feed", "mode", "traded", "size", "quoted"),
    [
        ("kite", 8, ARRIVED, None, None),
        ("kite", 28, ARRIVED, None, None),
        ("kite", 32, SENT, None, None),
        ("kite", 44, ARRIVED, 25, None),
        ("kite", 184, T0, 25, SENT),
        ("upstox", "ltpc", T0, 25, None),
        ("upstox", "index", T0, None, None),
        ("upstox", "full", T0, 25, SENT),
        ("upstox", "option_greeks", T0, 25, SENT),
        ("dhan", 2, T0, None, None),
        ("dhan", 3, ARRIVED, None, ARRIVED),
        ("dhan", 4, T0, 25, None),
        ("dhan", 8, T0, 25, T0),
        ("angel-one", 1, SENT, None, None),
        ("angel-one", 2, SENT, 25, None),
        ("angel-one", 3, T0, 25, SENT),
    ],
)
def test_each_mode(feed, mode, traded, size, quoted):
    token = next(iter(TOKENS[feed]))
    tick = Snapshot(token, "1640.35", size=25, bid="1640.3", ask="1640.45", sent=SENT)
    got = Converted(feed, frame_of(feed, (tick, mode)), arrived=ARRIVED)
    quotes = [("quote", quoted, token, "1640.3", "1640.45")] if quoted else []
    assert got.rows == [("trade", traded, token, "1640.35"), *quotes]
    assert (got.events[0].get("size"), got.left_out, got.rejects) == (size, {}, [])


@pytest.mark.parametrize(
    ("feed", "token", "price"),
    [
        ("kite", "412675", "83.4975001"),
        ("kite", "412678", "83.4975"),
        ("kite", "412684", "83.4975"),
        ("dhan", "3:5", "83.4975"),
        ("dhan", "7:5", "83.4975"),
        ("angel-one", "13:5", "83.4975001"),
    ],
)
def test_currencies_keep_their_decimals(feed, token, price):
    frame = frame_of(feed, (Snapshot(token, price), MODES[feed][-1]))
    assert Converted(feed, frame).rows == [("trade", T0, token, price)]


def test_what_has_no_trade_is_control():
    assert Converted("kite", KITE_HEARTBEAT, b"{", b"\xff", kite_frame()).left_out == {"control": 4}
    assert Converted("upstox", upstox_frame(kind=2), upstox_frame(kind=0)).left_out == {"control": 2}
    others = b"".join(dhan_packet(Snapshot("1:1", "5"), code) for code in (5, 6, 7, 2))
    got = Converted("dhan", others)
    assert (got.rows, got.left_out) == ([("trade", T0, "1:1", "5")], {"control": 3})


def test_dhans_refusal_is_an_error_with_its_meaning(caplog):
    trade, decoder = dhan_packet(Snapshot("1:1", "5")), decoder_of("dhan")
    got = Converted("dhan", trade + dhan_disconnection(807), dhan_disconnection(999), arrived=T0)
    assert (len(got.rows), got.left_out, got.rejects) == (1, {"vendor_error": 2}, [])
    assert "the token has expired (code 807)" in caplog.text
    assert decoder.error_in(trade + dhan_disconnection(805)).code == 805
    assert [decoder.error_in(other) for other in (b"", trade, trade[:40] + b"2" * 10)] == [None] * 3


def test_upstox_may_add_fields_and_leave_out_the_last_trade():
    best = protobuf((2, 9.5), (4, 10.5), (77, 1))
    only_book = protobuf((1, b"A|1"), (2, protobuf((3, protobuf((2, best))), (9, b"new"))))
    got = Converted("upstox", upstox_frame(only_book) + protobuf((15, b"new")))
    assert (got.rows, got.left_out) == ([("quote", T0, "A|1", "9.5", "10.5")], {"no_price": 1})


def test_frames_and_json_mix_in_order_and_share_their_repeats():
    like_json = Snapshot(str(int.from_bytes(b'\0{"\1')), "7")  # after five bytes, as if they were a prefix
    first, second = (kite_frame(kite_packet(tick)) for tick in (like_json, Snapshot("1", "8")))
    prefixed = [
        prefix + encoded(kite(2, price)) for prefix, price in ((b"\0\0\0\0\1", 3.0), (b"\0\1\0\0\1", 4.0))
    ]
    got = Converted("kite", first, *prefixed, second, kite(1, 8.0), kite(1, 9.0))
    assert [row[3] for row in got.rows] == ["7", "3", "4", "8", "9"]
    assert (got.left_out["repeat"], got.rejects) == (1, [])


def test_a_frame_that_begins_with_a_bracket():
    frame = kite_frame(*[kite_packet(Snapshot("1", "8"), 8)] * int.from_bytes(b"[{"))
    assert frame.startswith(b"[{") and len(Converted("kite", frame, arrived=T0).rows) == 23_419


def test_a_packet_of_an_unknown_kind_costs_only_itself():
    good = kite_packet(Snapshot("1", "8"))
    got = Converted("kite", kite_frame(good[:164], good))
    assert (got.rows, got.reasons) == ([("trade", T0, "1", "8")], ["no mode has packets of 164 bytes"])
    assert got.rejects[0].origin == "message 1, item 1"
    assert "000200a400000001" in repr(got.rejects[0])
    got = Converted("dhan", struct.pack("<BHBI", 1, 8, 1, 1) + dhan_packet(Snapshot("1:1", "8")))
    assert (got.rows, got.reasons) == ([("trade", T0, "1:1", "8")], ["no packet has the code 1"])


@pytest.mark.parametrize(
    ("feed", "price"),
    [(feed, price) for feed in ("upstox", "dhan") for price in ("nan", "inf", "-5", "1e30")]
    + [("angel-one", "-5"), ("angel-one", "90071992547409.93")],
)
def test_what_is_no_price_is_a_reject(feed, price):
    got = Converted(feed, frame_of(feed, (Snapshot("1:1", price), MODES[feed][0])))
    assert (got.rows, got.counts.rejects) == ([], {"price": 1})


@pytest.mark.parametrize("feed", TOKENS)
def test_the_python_callback_takes_frames(feed, tmp_path):
    token = next(iter(TOKENS[feed]))
    with streamcalc.Ingest(feed, tmp_path / "out.jsonl") as ingest:
        ingest.send(frame_of(feed, (Snapshot(token, "8.05"), MODES[feed][-1])))
    assert rows(parsed((tmp_path / "out.jsonl").read_text().splitlines())) == [("trade", T0, token, "8.05")]


def sdk_parser(feed):
    """From a frame to the JSON of what the vendor's SDK makes of it."""
    if not sdks.are_installed():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"no brokers' SDKs: {sdks.HOW}")
    parse = getattr(sdks, feed.replace("-", "_"))()
    return lambda frame: orjson.dumps(
        MessageToDict(parse.FromString(frame)) if feed == "upstox" else parse(frame),
        lambda moment: datetime.fromtimestamp(moment.timestamp(), UTC).isoformat(),
        orjson.OPT_PASSTHROUGH_DATETIME,
    )


@pytest.mark.parametrize("feed", TOKENS)
def test_the_vendors_own_parser_agrees(feed):
    parse, ticks = sdk_parser(feed), list(seeded_ticks(feed, random.Random(1), 600))
    together = 5 if feed == "kite" else 1
    frames = [frame_of(feed, *ticks[n : n + together]) for n in range(0, len(ticks), together)]
    ours = Converted(feed, *frames, arrived=ARRIVED)
    theirs = Converted(feed, *map(parse, frames), arrived=ARRIVED)
    assert ours.events == theirs.events and len(ours.events) > 500
    assert ours.rejects == theirs.rejects == []


def test_the_benchmarks_frames_are_kites_full_mode(tmp_path):
    write_frames(50, 20, tmp_path)
    frames = list(read_frames(tmp_path / "frames"))
    ours = Converted("kite", *frames)
    assert ours.events == Converted("kite", *map(sdk_parser("kite"), frames)).events
    assert ours.counts.events == {"trade": 50, "quote": 50}


@pytest.mark.parametrize("feed", TOKENS)
def test_a_cut_or_long_frame_is_a_reject_and_never_a_wrong_price(feed):
    chance = random.Random(2)
    for _ in range(6):
        ticks = [(replace(tick, ms=T0), mode) for tick, mode in seeded_ticks(feed, chance, 3)]
        ticks = ticks[:1] if feed == "angel-one" else ticks
        frame = frame_of(feed, *ticks)
        true = set(Converted(feed, frame, arrived=ARRIVED).rows)
        # A cut between two packets, or two fields of protobuf, leaves a frame that is whole.
        ends = {len(frame_of(feed, *ticks[:n])) for n in range(1, len(ticks) + 1)}
        whole = {"dhan": ends, "upstox": {2, *(end - 7 for end in ends)}}.get(feed, set())
        cut = [frame[:length] for length in range(2, len(frame)) if length not in whole]
        long = [frame + b"\xff" * extra for extra in range(1, 40)]
        got = Converted(feed, *cut, *long, arrived=ARRIVED)
        assert (got.rows, got.counts.rejects.total()) == ([], len(cut) + len(long))
        padded = [frame + chance.randbytes(chance.randrange(1, 200)) for _ in range(100)]
        got = Converted(feed, *padded, *(frame[:length] for length in whole), arrived=ARRIVED)
        assert set(got.rows) <= true


@pytest.mark.parametrize("feed", TOKENS)
def test_random_bytes_give_no_event(feed):
    chance = random.Random(3)
    frames = [chance.randbytes(chance.randrange(16, 500)) for _ in range(3000)]
    got = Converted(feed, *frames, arrived=ARRIVED)
    assert (got.rows, got.counts.rejects.total()) == ([], len(frames))
    assert all(decoder_of(feed).error_in(frame) is None for frame in frames)


@pytest.mark.parametrize("feed", TOKENS)
def test_a_frame_with_bytes_changed_is_accounted_for_and_gives_only_sound_events(feed):
    chance, frames = random.Random(4), []
    for tick in seeded_ticks(feed, chance, 3000):
        frame = bytearray(frame_of(feed, tick))
        for _ in range(chance.choice((1, 3, 30))):
            frame[chance.randrange(len(frame))] = chance.choice((0, 127, 255, chance.randrange(256)))
        frames.append(bytes(frame))
    got = Converted(feed, *frames, arrived=ARRIVED)
    assert got.rows and got.rejects
    assert len(got.rows) + got.counts.left_out.total() + got.counts.rejects.total() >= len(frames)
    for _, ts, symbol, *prices in got.rows:
        assert 1981 <= datetime.fromtimestamp(ts / 1000, UTC).year < 2200 and symbol.isprintable()
        assert all(Decimal("1e-18") <= Decimal(price) <= 10**18 for price in prices)
