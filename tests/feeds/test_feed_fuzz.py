"""Seeded damage to mappings, messages and addresses. The outcome is a clear refusal, or sound events."""

import asyncio
import os
import random
from datetime import date

import numpy as np
import pytest

from streamcalc.core.errors import InputError
from streamcalc.core.model.symbols import Symbols
from streamcalc.feeds.converter import Converter
from streamcalc.feeds.events import as_lines
from streamcalc.feeds.ingest.pump import Intake
from streamcalc.feeds.mapping import SHIPPED
from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.address import SourceOptions, open_source
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.output.encode import encode_reject
from tests.support.feeds import T0, Vendor, encoded, kite

WHEN, S = "2025-01-06T11:00:00", T0 // 1000
LTPC = {"ltp": 1.5, "ltt": str(T0), "ltq": "2"}
SOUND = {
    "kite": [kite(1, 2.5, book=(2.4, 2.6), last_traded_quantity=3)],
    "upstox": {"feeds": {"A": {"fullFeed": {"marketFF": {"ltpc": LTPC, "vtt": "9"}}}}, "currentTs": str(T0)},
    "angel-one": {"exchange_type": 13, "token": "1", "last_traded_price": 55, "last_traded_timestamp": S},
    "dhan": {
        "type": "Market Depth",
        "exchange_segment": 1,
        "security_id": 1,
        "LTP": "1.5",
        "LTT": "10:00:00",
    },
    "fyers": {"type": "sf", "symbol": "A", "ltp": 1.5, "exch_feed_time": S, "bid_price": 1, "ask_price": 2},
    "openalgo": {
        "type": "market_data",
        "exchange": "E",
        "symbol": "A",
        "data": {"ltp": 1, "ltt": S, "volume": 1},
    },
    "truedata": {"message": "touchline", "symbollist": [["A", "1", WHEN, *["2"] * 15]]},
    "databento": {"hd": {"rtype": 0, "instrument_id": 1, "ts_event": WHEN + "Z"}, "price": "15", "size": 1},
    "polygon": [
        {"ev": "C", "p": "USD/INR", "a": 2.0, "b": 1.0, "t": T0},
        {"ev": "T", "sym": "A", "p": 1, "t": T0},
    ],
}
ODD = [
    *(
        None,
        True,
        False,
        0,
        -1,
        1,
        0.5,
        1e-320,
        1e308,
        2**63,
        10**400,
        -(10**30),
        [],
        {},
        [[]],
        [None],
        {"a": {}},
    ),
    *(
        "",
        " ",
        "0",
        "-0",
        "1e99",
        "1e-99",
        "NaN",
        "inf",
        "1_0",
        "\u0663",
        "\0",
        "x" * 200,
        "9" * 5000,
        "\ud800",
        ".",
    ),
    *("24:00:00", "9999-12-31 23:59:59-23:00", "0001-01-01T00:00:00+10", "2025-01-06 11:00:00+99:00", ":"),
]
TOML = [*'[]{}=".,*@$|\n#', "||", "[[shape]]", "[0]", "items", "is", "@key", "1e99", "-1", "true", "\0", "é"]


def with_odd_value(value, chance):
    if not value or not isinstance(value, dict | list) or chance.random() < 0.1:
        return chance.choice(ODD)
    copy = value.copy()
    key = chance.choice(list(value) if isinstance(value, dict) else range(len(value)))
    copy[key] = with_odd_value(value[key], chance)
    return copy


def spliced(text, pieces, chance):
    at = chance.randrange(len(text))
    return text[:at] + chance.choice(pieces) + text[at + chance.choice((0, 1, 1, 8)) :]


def damaged(message, chance, count):
    pieces = [b"", b"\xff", b"\0", b'"', b"[", b"}", b",", b"\\", b"9", b"e9"]
    for _ in range(count):
        yield encoded(with_odd_value(message, chance))
        yield spliced(encoded(message), pieces, chance)


def check(converter, messages, arrived):
    """Each message is accounted for, and the calculator takes every event. Returns how many there were."""
    counts, ticks = converter.counts, []
    for n, message in enumerate(messages):
        before = counts.left_out.total()
        given, rejects = converter.convert([(message, "fuzz", n, arrived)])
        assert given or rejects or counts.left_out.total() > before, message
        assert all(len(encode_reject(reject)) < 4000 for reject in rejects)
        ticks += given
    lines = as_lines(ticks).splitlines()
    assert not lines or Decoder(Symbols(), "event").decode(lines, np.arange(len(lines))).rejects == []
    return len(ticks)


@pytest.mark.parametrize("name", SOUND)
def test_messages(name):
    chance = random.Random(name)
    for arrived, day in ((None, date(2025, 1, 6)), (T0, None)):
        converter = Converter(name, day=day)
        assert check(converter, [encoded(SOUND[name]), *damaged(SOUND[name], chance, 600)], arrived)
        assert converter.counts.rejects


@pytest.mark.parametrize("name", SOUND)
def test_mappings(name, save):
    chance, text, outcomes = random.Random(name), (SHIPPED / f"{name}.toml").read_text(), set()
    lines = text.splitlines()
    values = [line.partition("=")[2] for line in lines if "=" in line] + [
        '"@"',
        '"$.a"',
        '"@key"',
        "[]",
        "{}",
    ]
    for n in range(120):
        changed = lines.copy()
        at = chance.randrange(len(lines))
        changed[at] = f"{chance.choice(lines).partition('=')[0]}={chance.choice(values)}"
        path = save("\n".join(changed) if n % 2 else spliced(text, TOML, chance), "fuzz.toml")
        try:
            converter = Converter(path)
        except InputError as refusal:
            assert str(refusal).startswith(str(path))
            outcomes.add("refused")
        else:
            check(converter, [encoded(SOUND[name]), *damaged(SOUND[name], chance, 3)], T0)
            outcomes.add("read")
    assert outcomes == {"refused", "read"}


def test_addresses_are_only_parsed_and_no_refusal_shows_the_secret():
    chance, outcomes = random.Random(1), set()
    urls = "ws://u:hush-hush@127.0.0.1:1/a?key=hush-hush", "mqtt://u:hush-hush@127.0.0.1:1/a/#"
    for url in (*urls, "kafka://u:hush-hush@127.0.0.1:1/t?tls=true") * 300:
        address = spliced(url, [*":/@?#[]% \n\0é+", "", "${", "${UNSET_NAME}", "99999"], chance)
        try:
            open_source(SourceOptions(address), Secrets())
            outcomes.add("read")
        except InputError as refusal:
            assert "hush" not in str(refusal)
            outcomes.add("refused")
    assert outcomes == {"refused", "read"}


async def read(address, count, send):
    intake, got = Intake(open_source(SourceOptions(address), Secrets()), Converter("kite")), []
    async with intake.filling(), asyncio.timeout(60):
        sending = asyncio.create_task(asyncio.to_thread(send))
        while len(got) < count:
            got += [message[0] for message in (await intake.inbox.take()).messages]
        await sending
    return got


async def test_a_pipe_gives_the_same_lines_wherever_its_writes_split(tmp_path):
    chance, pipe = random.Random(2), tmp_path / "pipe"
    lines = list(damaged(SOUND["kite"], chance, 200))
    os.mkfifo(pipe)

    def send():
        text = b"\n".join(lines)
        with pipe.open("wb", buffering=0) as file:
            while text:
                text = text[file.write(text[: chance.randrange(1, 900)]) :]

    assert await read(str(pipe), len(lines), send) == lines


async def test_a_websocket_passes_on_whatever_it_is_sent():
    messages = [message for message in damaged(SOUND["kite"], random.Random(3), 200) if message.isascii()]
    with Vendor() as vendor:
        got = await read(vendor.url, len(messages), lambda: (vendor.connected(), vendor.send(*messages)))
    assert got == messages
