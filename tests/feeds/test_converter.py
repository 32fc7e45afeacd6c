"""The rules by which messages become events, whatever the vendor."""

import json

import pytest

from streamcalc.core.errors import InputError
from streamcalc.feeds.envelopes import MAX_DEPTH, MAX_MESSAGE_BYTES
from streamcalc.feeds.rules import repeats
from streamcalc.feeds.secrets import Secrets
from streamcalc.formats.files.read_options import Reading
from tests.support.feeds import T0, Converted, encoded, kite
from tests.support.processes import ROOT

OWN = 'token = "id"\nprice = "px"\ntime = "at"\n'


def test_a_snapshot_is_a_trade_once_even_if_it_comes_again_after_a_newer_one():
    first, second = kite(1, 10.0, book=(9.0, 11.0)), kite(1, 10.0, T0 + 1000, volume=150)
    got = Converted("kite", first, first, kite(2, 10.0), second, first, second | {"volume_traded": "151"})
    assert [(row[0], row[1] - T0, row[2]) for row in got.rows] == [
        ("trade", 0, "1"),
        ("quote", 0, "1"),
        ("quote", 0, "1"),
        ("trade", 0, "2"),
        ("trade", 1000, "1"),
        ("quote", 0, "1"),
        ("trade", 1000, "1"),
    ]


def test_a_quiet_instruments_repeat_is_known_after_any_number_of_other_trades(monkeypatch):
    monkeypatch.setattr(repeats, "_RECENT", 3)
    got = Converted("kite", kite(1, 10.0), *(kite(2, 5.0, volume=n) for n in range(20)), kite(1, 10.0))
    assert (len(got.rows), got.left_out) == (21, {"repeat": 1})


@pytest.mark.parametrize(
    ("change", "kinds", "reason"),
    [
        ({"last_price": -1.0}, ["quote"], "price: last_price must be a positive number, got -1.0"),
        ({"last_price": True}, ["quote"], "got true"),
        ({"last_price": "NaN"}, ["quote"], "got 'NaN'"),
        ({"last_price": 1e300}, ["quote"], "must be a positive number"),
        ({"last_trade_time": "2025-01-06"}, ["quote"], "time: last_trade_time must be"),
        ({"last_trade_time": "2025-02-30 10:00:00"}, ["quote"], "time: last_trade_time must be"),
        ({"exchange_timestamp": [1]}, ["trade"], "time: exchange_timestamp || timestamp must be"),
        ({"depth": "none"}, ["trade"], "bid: depth.buy[0].price must be a positive number"),
        ({"instrument_token": {"a": 1}}, [], "token: instrument_token must be"),
        ({"instrument_token": "a\nb"}, [], "token: instrument_token must be"),
        ({"instrument_token": None}, [], "none of the mapping's shapes"),
    ],
)
def test_a_bad_field_spoils_only_what_needs_it(change, kinds, reason):
    got = Converted("kite", [kite(1, 10.0, book=(9.0, 11.0)) | change, kite(2, 20.0)])
    assert [row[0] for row in got.rows] == [*kinds, "trade"]
    [reject] = got.rejects
    assert reject.origin == "message 1, item 1" and reason in reject.reason


@pytest.mark.parametrize("depth", [None, {}, {"buy": [], "sell": []}, {"buy": [None], "sell": None}])
def test_an_empty_book_is_no_fault(depth):
    got = Converted("kite", kite(1, 10.0, depth=depth))
    assert (got.rows, got.rejects) == ([("trade", T0, "1", "10")], [])


def test_seconds_where_milliseconds_are_due_are_a_reject_and_no_placeholder():
    got = Converted("polygon", {"ev": "T", "sym": "A", "p": 1.0, "t": T0 // 1000})
    assert "t must be a time in ms from 1981" in got.reasons[0]


@pytest.mark.parametrize(
    "written",
    [
        T0,
        T0 // 1000,
        str(T0 * 1000),
        T0 * 10**6 + 999,
        "2025-01-06T11:00:00.0009+0530",
        "2025-01-06 05:30:00z",
    ],
)
def test_times_with_no_unit_are_told_by_their_size(save, written):
    assert Converted(save(OWN, "own.toml"), {"id": "A", "px": "1", "at": written}).rows[0][1] == T0


def test_a_time_with_no_zone_is_never_guessed_and_the_option_wins(save):
    message = {"id": "A", "px": 1, "at": "2025-01-06 05:30:00"}
    assert "names no zone" in Converted(save(OWN, "own.toml"), message).reasons[0]
    tick = kite(1, 1.0, last_trade_time="2025-01-06 05:30:00")
    assert Converted("kite", tick, reading=Reading(timezone="UTC")).rows[0][1] == T0


def test_a_message_may_itself_be_an_array(save):
    mapping = save('token = "[0]"\nprice = "[2][1]"\ntime = "[1]"\n', "own.toml")
    assert Converted(mapping, ["A", T0, [0, 2.5]]).rows == [("trade", T0, "A", "2.5")]


def test_fx_may_have_a_rate_of_its_own(save):
    got = Converted(
        save(OWN + 'is = "fx"', "own.toml"), *({"id": p, "px": 86.1, "at": T0} for p in ("usd_inr", "X"))
    )
    assert got.rows == [("fx", T0, "USDINR", "86.1")]
    assert "two currencies" in got.reasons[0]


def test_envelopes_and_tombstones():
    ticks = [kite(n, 10.0) for n in range(6)]
    got = Converted(
        "kite",
        {"schema": {"type": "struct"}, "payload": {"before": ticks[5], "after": ticks[0], "op": "u"}},
        {"before": None, "after": ticks[1], "op": "c"},
        b"\0\0\0\0\n" + encoded([ticks[2]]),
        b"\0\0\0\0{" + encoded({"after": json.dumps(ticks[3])}),
        {"schema": {}, "payload": ticks[4]},
        {"payload": {"before": ticks[5], "after": None, "op": "d"}},
        {"schema": None, "payload": None},
        b"",
        b"\0\0\0\0\1\xc4\x01avro",
    )
    assert [row[2] for row in got.rows] == list("01234")
    assert (got.left_out, got.counts.rejects) == ({"tombstone": 3}, {"format": 1})


def nested(depth):
    return encoded(kite(1, 1.0))[:-1] + b',"x":' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (nested(MAX_DEPTH), None),
        (encoded(kite(1, 1.0, note="[{" * 500)), None),
        (nested(MAX_DEPTH + 1), "nesting"),
        (b"[" * 1_000_000, "nesting"),
        (b'{"after":' * 100_000, "nesting"),
        (b'["]",' * 200_000, "nesting"),
        (encoded(kite(1, 1.0, note="x" * MAX_MESSAGE_BYTES)), "size"),
    ],
    ids=range(7),
)
def test_the_limits(message, cause):
    got = Converted("kite", message, kite(2, 2.0))
    assert got.counts.rejects == ({cause: 1} if cause else {})
    assert len(got.rows) == (1 if cause else 2)
    assert all("limit" in reject.reason and len(reject.event) <= 300 for reject in got.rejects)


def test_one_message_cannot_flood_the_rejects():
    got = Converted("kite", [1] * 5000, 77)
    assert (len(got.rejects), got.counts.rejects) == (101, {"shape": 5001})
    assert "only counted" in got.reasons[99]


def test_a_secret_that_the_vendor_echoes_is_hidden(caplog):
    secrets, key = Secrets(), "key-" + "q" * 400
    secrets.add(key)
    messages = kite(1, key), {"type": "error", "data": f"bad key {key}"}
    got = Converted("kite", *messages, arrived=T0, secrets=secrets)
    assert "bad key ***" in caplog.text and "***" in got.rejects[0].event
    assert "qqq" not in caplog.text + repr(got.rejects)


def test_the_table_gives_symbols_and_what_it_lacks_is_counted(save, caplog):
    got = Converted(
        "kite", [kite(1, 1.0), kite(2, 2.0), kite(2, 3.0)], symbols=save("Symbol;Token\r\nM&M; 1\r\n")
    )
    assert (got.rows, got.left_out) == ([("trade", T0, "M&M", "1")], {"unlisted": 2})
    assert caplog.text.count("the token 2 is not in the table") == 1


@pytest.mark.parametrize("cell", ["738001.0", '"7,38,001"', "738\xa0001", "7.38001E+05"])
def test_a_token_that_a_spreadsheet_formatted_still_matches(save, cell):
    assert Converted("kite", kite(738_001, 1.0), symbols=save(f"token,symbol\n{cell},A\n")).rows[0][2] == "A"


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        ("token,symbol\n1,A\n1,B\n", "row 3, column token: '1' is already 'A'"),
        ("token,symbol\n1,A\n2,\n3,C\n", "row 3, column symbol: must be"),
        ("token,symbol\n1.2E+08,A\n", "has lost digits"),
        ("id,symbol\n1,A\n", "no column token"),
        ("token,symbol\n", "has no rows"),
    ],
)
def test_a_bad_table_is_refused(save, table, problem):
    with pytest.raises(InputError, match=problem):
        Converted("kite", symbols=save(table))


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (OWN + 'prize = "a"', "prize: is not a known key; did you mean price?"),
        ('price = "a"', "token: is missing"),
        ('token = "a"\nbid = "b"', "ask: is missing"),
        (OWN + 'size = "a..b"', "size: must be a path"),
        (OWN + 'size = "a[999]"', "reach [255]"),
        (OWN + 'size = "@key"', "there is none here"),
        (OWN + 'bid = "d[0]"\nask = "d.a"', "d.a: reads as an object what another path reads as an array"),
        (OWN + "divide_by = 50", "divide_by: must be 1, 10, 100"),
        (OWN + "[[shape]]\n[[shape]]\n", "shape[1].when: is missing"),
        (OWN + "[[shape]]\nwhen = { a = 1.5 }", "shape[1].when.a: must be text"),
        (OWN + 'is = "control"', "there would be no events"),
    ],
)
def test_a_bad_mapping_is_refused_with_its_file_and_key(save, text, problem):
    with pytest.raises(InputError) as refusal:
        Converted(save(text, "own.toml"))
    assert "own.toml: " in str(refusal.value) and problem in str(refusal.value)


def test_the_manuals_example(save):
    page = (ROOT / "docs/reference/feeds.md").read_text()
    message, mapping = (page.split(f"```{kind}\n")[1].split("```")[0] for kind in ("json", "toml"))
    assert Converted(save(mapping, "acme.toml"), message.encode(), {"kind": "bye"}).rows == [
        ("trade", T0 + 250, "EQ:7", "512.4"),
        ("quote", T0 + 250, "EQ:7", "512.35", "512.45"),
    ]
