"""Synthetic messages in the forms in which people have captured each vendor's."""

import json
import pprint
import random
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from streamcalc.core.errors import InputError
from streamcalc.feeds.printed.joining import Joiner
from streamcalc.feeds.printed.literals import as_message
from tests.support.feeds import T0, Converted, ist, kite

AT = "datetime.datetime(2025, 1, 6, 11, 0"


def printed(when=AT + ")", price="10.5"):
    return f"[{{'tradable': True, 'instrument_token': 1, 'last_price': {price}, 'last_trade_time': {when}}}]"


@pytest.mark.parametrize(
    "line",
    [
        printed(),
        printed(price="Decimal('10.50')"),
        printed(price="np.float64(10.5)"),
        "Ticks: " + printed(),
        "2025-01-06 11:00:01,200 [INFO] [feed.py:12] it's here: " + printed(),
        "\x1b[32m[I 250106 11:00:01 feed:9]\x1b[39m Ticks: " + printed() + "\r",
        "DEBUG:root:" + json.dumps(kite(1, 10.5)),
        "got " + repr(json.dumps(kite(1, 10.5)).encode()),
        printed(repr(datetime(2025, 1, 6, 5, 30, tzinfo=UTC))),
        printed(repr(datetime(2025, 1, 6, 0, 30, tzinfo=timezone(timedelta(hours=-5), "EST")))),
        printed(repr(datetime(2025, 1, 6, 14, 30, tzinfo=ZoneInfo("Asia/Tokyo")))),
        printed(AT + ", tzinfo=tzoffset(None, 19800))"),
        printed(AT + ", tzinfo=<DstTzInfo 'Asia/Kolkata' LMT+5:53:00 STD>)"),
        printed("datetime(2025, 1, 6, 0, 30, tzinfo=<DstTzInfo 'America/New_York' EST-1 day, 19:00:00 STD>)"),
    ],
)
def test_a_printed_tick(line):
    got = Converted("kite", line.encode())
    assert (got.rows, got.reasons) == ([("trade", T0, "1", "10.5")], [])


def test_what_is_no_literal_is_a_reject_and_is_not_run(tmp_path):
    mark = tmp_path / "mark"
    prices = f"open('{mark}', 'w')", "1+1", "[x for x in y]", "Decimal", "datetime(1, 13, 1)", "(" * 99
    lines = [*(printed(price=price) for price in prices), printed()[:-2], printed() * 2, "5}, " + printed()]
    got = Converted("kite", *(line.encode() for line in lines), printed(price="nan").encode())
    assert (got.rows, got.left_out) == ([], {"no_price": 1})
    assert got.counts.rejects == {"json": 8, "nesting": 1} and not mark.exists()


def test_pprint_is_joined_wherever_the_blocks_end_and_a_cut_line_costs_only_itself():
    ticks = [kite(n, 10.5, book=(10, 11), note="it's a [long] {note " * 9) for n in (1, 2)]
    text = f"{{'cut': 1,\nTicks: {pprint.pformat(ticks)}\n\n{json.dumps(kite(3, 7), indent=2)}\n[{{'cut': 2,"
    lines = text.encode().split(b"\n")
    for at in range(len(lines)):
        joiner = Joiner("log")
        found = (
            joiner.messages(lines[:at], 1, None) + joiner.messages(lines[at:], at + 1, None) + joiner.rest()
        )
        assert [message[2] for message in found] == [1, 2, lines.index(b"{") + 1, len(lines)]
    got = Converted("kite", *(message[0] for message in found))
    assert [row[2] for row in got.rows] == list("11223") and got.counts.rejects == {"json": 2}


def test_printed_values_equal_their_json_and_damage_is_only_refused():
    chance = random.Random(27)

    def value(depth):
        if depth and chance.random() < 0.7:
            parts = [value(depth - 1) for _ in range(chance.randrange(4))]
            return chance.choice((parts, tuple(parts), {f"k'{n}": part for n, part in enumerate(parts)}))
        text = "".join(chance.choices("a '\"\\\n{]é\0", k=chance.randrange(40)))
        return chance.choice((None, True, text, chance.randrange(-99, 10**12), chance.random() * 1e-3))

    for _ in range(200):
        message = {"a": value(3)}
        for text in (repr(message), pprint.pformat(message, width=30)):
            assert json.loads(as_message(text)) == json.loads(json.dumps(message))
    sound = printed(AT + ", tzinfo=zoneinfo.ZoneInfo(key='Asia/Kolkata'))", repr(Decimal("1.5")))
    cuts = [
        sound[:n] + piece + sound[n + 1 :] for n in range(len(sound)) for piece in ("", "'", "(", "-", "\\")
    ]
    got = Converted("kite", *(cut.encode() for cut in cuts))
    assert len(got.rows) + len(got.rejects) + sum(got.left_out.values()) >= len(cuts)


def test_older_names():
    old = {"instrument_token": 1, "last_price": 5.0, "last_quantity": 7, "volume": 1, "timestamp": ist(T0)}
    got = Converted("kite", old, old, old | {"volume": 8})
    assert [(event["ts"], event["size"]) for event in got.events] == [(T0, 7)] * 2
    book = {"bidAskQuote": [{"bp": 4.9, "ap": 5.1}]}
    feed = {"ff": {"marketFF": {"ltpc": {"ltp": 5.0, "ltt": str(T0)}, "marketLevel": book}}}
    got = Converted("upstox", {"feeds": {"A": feed}, "currentTs": str(T0 + 1)})
    assert got.rows == [("trade", T0, "A", "5"), ("quote", T0 + 1, "A", "4.9", "5.1")]


@pytest.mark.parametrize(("segment", "unit"), [(1, 100), ("13", 10**7)])
def test_angel_ones_sides_go_by_their_flags(segment, unit):
    buyers, sellers = [{"flag": "1", "price": 2 * unit}], [{"flag": 0, "price": 3 * unit}]
    tick = {"exchange_type": segment, "token": '"7\\u0000"', "exchange_timestamp": T0}
    books = ({"best_5_buy_data": a, "best_5_sell_data": b} for a, b in ((buyers, sellers), (sellers, buyers)))
    got = Converted("angel-one", *(tick | book for book in books))
    assert got.rows == [("quote", T0, f"{segment}:7", "2", "3")] * 2


def test_a_twelve_hour_clock(save):
    times = "1/6/2025 11:00:00 AM", "1/6/2025 12:00:00 PM", "1/6/2025 12:00:00 AM", "06-Jan-2025 13:00:00"
    got = Converted(
        "truedata", *({"bidask": ["5", t, "1", "1", "2", "1"]} for t in (*times, "1/6/2025 13:00:00 PM"))
    )
    assert [(row[1] - T0) / 3_600_000 for row in got.rows] == [0, 1, -11, 2] and len(got.rejects) == 1
    own, tick = (
        'token = "i"\nprice = "p"\ntime = "t"\ntimezone = "Asia/Kolkata"\n',
        {"i": 1, "p": 2, "t": "6/1/2025 11:00:00"},
    )
    assert "date_order" in Converted(save(own, "a.toml"), tick).reasons[0]
    assert Converted(save(own + 'date_order = "dmy"', "b.toml"), tick).rows == [("trade", T0, "1", "2")]


def record(number, price, rtype=0, **more):
    head = {"rtype": rtype, "instrument_id": number, "ts_event": str(T0 * 10**6)}
    return {"hd": head, "action": "T", "price": f"{price}.0", "flags": 128} | more


def test_conditions_that_set_no_price(save):
    conditions = [37], [14, 41], [14, 12], None, [], ["2"], [{}]
    got = Converted(
        "polygon", [{"ev": "T", "sym": "W", "p": n, "t": T0, "c": c} for n, c in enumerate(conditions, 1)]
    )
    assert ([row[3] for row in got.rows], got.left_out, len(got.rejects)) == (
        list("245"),
        {"condition": 3},
        1,
    )
    levels = [{"bid_px": "1.0", "ask_px": "2.0"}]
    got = Converted(
        "databento",
        record(1, 3, action="F"),
        record(1, 4, flags=168),
        record(1, 5, 1, flags=132, levels=levels),
        record(1, 6, 160),
    )
    assert [row[::3] for row in got.rows] == [("trade", "5"), ("trade", "6")]
    assert Converted("truedata", {"casiclose": ["5", ist(T0), "9"]}).left_out == {"control": 1}
    with pytest.raises(InputError, match="condition: is missing"):
        Converted(save('token = "i"\nprice = "p"\nno_trade = [1]', "own.toml"))


def test_an_id_follows_the_name_that_the_vendor_gives_it(save):
    def mapped(number, name):
        return record(number, 0, 22, stype_out_symbol=name)

    table = save("token,symbol\n1,A\n2,B\n3,OURS\n", "symbols.csv")
    first = record(1, 1), record(2, 2), mapped(3, "C"), record(3, 3)
    second = (
        mapped(1, "B"),
        record(1, 4),
        record(2, 5),
        mapped(3, "Z"),
        record(3, 6),
        record(9, 7, symbol="C"),
    )
    got = Converted("databento", *first, *second, record(1, 8, symbol="A"), record(1, 9), symbols=table)
    assert [row[2] + row[3] for row in got.rows] == ["A1", "B2", "OURS3", "B4", "OURS7", "A8", "A9"]
    assert got.reasons == ["token: 2 is no longer B, which is 1"] and got.left_out["unlisted"] == 1


def test_a_name_that_moves_between_listed_contracts_prices_neither_wrongly(save):
    table = save("token,symbol\n1,MARCH\n2,JUNE\n", "symbols.csv")
    got = Converted("databento", record(1, 5, symbol="F.c.0"), record(2, 6, symbol="F.c.0"), symbols=table)
    assert ([row[2:] for row in got.rows], got.counts.rejects) == ([("MARCH", "5")], {"token": 1})


def test_truedatas_numbers_reach_a_table_of_names(save):
    reply = {"message": "symbols added", "symbollist": [["NIFTY 50", "55", ist(T0), "8"]]}
    table = save("token,symbol\nNIFTY 50,N\n", "symbols.csv")
    got = Converted("truedata", reply, {"trade": ["55", ist(T0), "9"]}, symbols=table)
    assert [row[2:] for row in got.rows] == [("N", "8"), ("N", "9")]


@pytest.mark.parametrize(
    ("feed", "message"),
    [
        ("kite", {"type": "error", "data": "oops at ?access_token=sesame123"}),
        ("angel-one", {"errorCode": "E1002", "errorMessage": "oops", "feedToken": "sesame123"}),
        ("polygon", [*[{"ev": "AM"}] * 99, {"ev": "status", "status": "slow_consumer", "message": "oops"}]),
        ("truedata", {"success": False, "message": "oops"}),
        ("fyers", b"Error: {'code': -99, 'message': 'oops \x1b', 'password': 'sesame123'}"),
        ("databento", {"hd": {"rtype": 21}, "err": "oops"}),
    ],
)
def test_a_vendors_error_is_said_from_a_file(feed, message, caplog):
    assert Converted(feed, message).left_out["vendor_error"] == 1
    assert "oops" in caplog.text and "(message 1)" in caplog.text
    assert "sesame" not in caplog.text and "\x1b" not in caplog.messages[0]


@pytest.mark.parametrize("feed", ["kite", "upstox", "dhan", "angel-one", "polygon"])
def test_avro_is_named(feed):
    got = Converted(feed, b"\0\0\0\0\x07\x08INFY\x02")
    assert got.counts.rejects == {"format": 1} and "Avro or protobuf" in got.reasons[0]
