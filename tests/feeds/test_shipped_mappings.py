"""Each vendor's traps, on synthetic messages."""

from datetime import date

import pytest

from streamcalc.feeds.mapping import SHIPPED
from tests.support.feeds import T0, Converted, ist, kite, parsed, rows
from tests.support.processes import SHARED

SECONDS = T0 // 1000


@pytest.mark.parametrize("name", sorted(path.stem for path in SHIPPED.glob("*.toml")))
def test_a_sample_gives_its_expected_events(name):
    folder = SHARED / "feeds" / name
    if not folder.is_dir():
        pytest.skip(f"the samples are not shipped; {folder} is absent")
    symbols = folder / "symbols.csv" if (folder / "symbols.csv").exists() else None
    messages = (folder / "messages.jsonl").read_bytes().splitlines()
    got = Converted(name, *messages, symbols=symbols, day=date(2024, 7, 8))
    assert got.rows == rows(parsed((folder / "expected.jsonl").read_bytes().splitlines()))
    assert set(got.counts.rejects) <= {"no_time"}


def test_kite():
    got = Converted(
        "kite",
        [
            kite(1, 10.5, book=(10.45, 10.55), exchange_timestamp=ist(T0 + 2000)),
            kite(2, 20, last_trade_time=None),
        ],
        [kite(3, 30.1, book=(30, 30.2), last_trade_time="1970-01-01 00:00:00")],
        {"type": "order", "data": {"instrument_token": 1, "price": 9}},
    )
    assert got.rows == [
        ("trade", T0, "1", "10.5"),
        ("quote", T0 + 2000, "1", "10.45", "10.55"),
        ("trade", T0, "2", "20"),
        ("quote", T0, "3", "30", "30.2"),
    ]
    assert got.left_out == {"placeholder_time": 1, "control": 1}


def test_upstox_omits_zeros_so_a_missing_time_is_a_placeholder():
    book = {"firstDepth": {"bidP": 7.1, "askP": 7.2}}
    feeds = {
        "NSE_EQ|A": {"ltpc": {"ltp": 5.0, "ltt": str(T0 + 1)}},
        "NSE_FO|B": {"firstLevelWithGreeks": {"ltpc": {"ltp": 7.15}, **book}},
        "NSE_INDEX|C c": {"fullFeed": {"indexFF": {"ltpc": {"cp": 9.0}}}},
        "NSE_EQ|D": {"unheard": {"ltp": 1.0}},
    }
    got = Converted("upstox", {"feeds": feeds, "currentTs": str(T0 + 9)}, {"currentTs": "1"}, arrived=T0)
    assert got.rows == [("trade", T0 + 1, "NSE_EQ|A", "5"), ("quote", T0 + 9, "NSE_FO|B", "7.1", "7.2")]
    assert got.left_out == {"placeholder_time": 1, "no_price": 1, "control": 1}
    assert [reject.origin for reject in got.rejects] == ["message 1, item 4"]


def test_angel_one_has_two_units_of_price_and_two_of_time():
    def tick(segment, price, **more):
        return {
            "exchange_type": segment,
            "token": "7",
            "exchange_timestamp": T0 + 5,
            "last_traded_price": price,
        } | more

    book = {"best_5_buy_data": [{"price": 861_100_000}], "best_5_sell_data": [{"price": 861_125_000}]}
    got = Converted(
        "angel-one",
        tick(1, 110, last_traded_timestamp=SECONDS),
        tick("13", 861_112_345, **book),
        tick(2, 500, last_traded_timestamp=315_532_800),
        b"pong",
    )
    assert got.rows == [
        ("trade", T0, "1:7", "1.1"),
        ("trade", T0 + 5, "13:7", "86.1112345"),
        ("quote", T0 + 5, "13:7", "86.11", "86.1125"),
    ]
    assert got.left_out == {"placeholder_time": 1, "control": 1}


def test_dhan_is_dated_by_the_option_in_a_file_and_by_its_arrival_when_live():
    def tick(clock):
        return {"type": "Ticker Data", "exchange_segment": 0, "security_id": 9, "LTP": "12.30", "LTT": clock}

    depth = {"type": "Market Depth", "exchange_segment": 1, "security_id": 9, "LTP": 12.300000190734863}
    assert Converted("dhan", tick("11:00:00"), day=date(2025, 1, 6)).rows == [("trade", T0, "0:9", "12.3")]
    assert "--date" in Converted("dhan", tick("11:00:00")).reasons[0]
    assert Converted(
        "dhan", tick("11:00:01"), tick("15:00:00"), tick("00:00:00"), depth, arrived=T0
    ).rows == [
        ("trade", T0 + 1000, "0:9", "12.3"),
        ("trade", T0 - 20 * 3_600_000, "0:9", "12.3"),
        ("trade", T0, "1:9", "12.3"),
    ]


def test_fyers_depth_and_lite_mode_need_an_arrival():
    messages = (
        {"type": "if", "symbol": "NSE:X-INDEX", "ltp": 99.5, "exch_feed_time": SECONDS},
        {"type": "dp", "symbol": "NSE:Y-EQ", "bid_price1": 1.5, "ask_price1": 1.6},
        {"type": "sf", "symbol": "NSE:Y-EQ", "ltp": 1.55},
        {"type": "sf", "code": -300, "s": "error"},
    )
    assert Converted("fyers", *messages).counts.rejects == {"no_time": 2}
    assert Converted("fyers", *messages, arrived=T0 + 7).rows == [
        ("trade", T0, "NSE:X-INDEX", "99.5"),
        ("quote", T0 + 7, "NSE:Y-EQ", "1.5", "1.6"),
        ("trade", T0 + 7, "NSE:Y-EQ", "1.55"),
    ]


def test_openalgo_prefers_the_relays_clock_in_either_unit():
    def tick(price, **times):
        return {"type": "market_data", "exchange": "BSE", "symbol": "Z", "data": {"ltp": price} | times}

    got = Converted(
        "openalgo",
        tick(1.0, timestamp=T0 + 3, ltt=SECONDS + 19_800),
        tick(2.0, timestamp=SECONDS + 0.0579),
        tick(3.0, ltt=SECONDS + 1),
        tick(4.0, timestamp=0, ltt=SECONDS),
        {"status": "error", "data": "synthetic"},
    )
    assert [row[1] - T0 for row in got.rows] == [3, 57, 1000]
    assert got.left_out == {"placeholder_time": 1, "vendor_error": 1}


def test_truedata_knows_a_trade_again_in_a_touchline():
    when = "2025-01-06T11:00:00"
    trade = ["55", when, "8.50", "1", "8", "400", *["0"] * 9]
    row = ["NAME", "55", when, "8.5", "1", "8", "400", *["0"] * 7, "8.4", "1", "8.6", "1"]
    got = Converted(
        "truedata",
        {"trade": trade},
        {"success": True, "message": "touchline", "symbollist": [row]},
        {"success": True, "message": "symbols removed", "symbollist": ["NAME:55"]},
        {"greeks": ["55", when, "0.2"]},
    )
    assert got.rows == [("trade", T0, "55", "8.5"), ("quote", T0, "55", "8.4", "8.6")]
    assert got.left_out == {"repeat": 1, "control": 2}


def test_databento_mixes_units_and_keeps_every_digit():
    def record(rtype, price, ts=str(T0 * 10**6 + 999_999), **more):
        return {"hd": {"rtype": rtype, "instrument_id": 4, "ts_event": ts}, "price": price} | more

    levels = [{"bid_px": "1.250000000", "ask_px": "1260000000"}]
    got = Converted(
        "databento",
        *[record(0, "12345678123456789")] * 2,
        record(1, "9000000000", "2025-01-06T05:30:00.001999999Z", action="C", levels=levels),
        record(0, 9223372036854775807),
        record(0, "1", "18446744073709551615"),
        record(33, "5000000000"),
    )
    assert got.rows == [
        *[("trade", T0, "4", "12345678.123456789")] * 2,
        ("quote", T0 + 1, "4", "1.25", "1.26"),
    ]
    assert got.left_out == {"no_price": 1, "placeholder_time": 1, "control": 1}


def test_polygon_gives_an_exact_mid_and_no_size_of_zero():
    got = Converted(
        "polygon",
        [
            {"ev": "C", "p": "GBP/INR", "b": 0.1, "a": 0.2, "t": T0},
            {"ev": "T", "sym": "W", "p": 3, "s": 0, "t": T0},
        ],
        [{"ev": "Q", "sym": "W", "bp": 2.9, "t": T0}, {"ev": "A", "sym": "W", "c": 3}],
    )
    assert got.rows == [("fx", T0, "GBPINR", "0.15"), ("trade", T0, "W", "3")]
    assert "size" not in got.events[1]
    assert got.left_out == {"no_quote": 1, "control": 1}
