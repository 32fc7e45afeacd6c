"""Seeded damage to mappings, messages and addresses. The outcome is a clear refusal, or sound events."""

import asyncio
import os
import random
from datetime import date

import aiomqtt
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
from streamcalc.feeds.sources.inbox import Inbox
from streamcalc.formats.events.decode import Decoder
from streamcalc.publish.encode import encode_reject
from tests.support.desk_servers import PARTITIONS, create_topics
from tests.support.feeds import T0, Vendor, encoded, kite
from tests.support.waiting import until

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


def with_gaps(chance):
    """Damaged messages, and among them empty ones and noise."""
    noise = [chance.randbytes(chance.randrange(1, 3000)) for _ in range(40)]
    messages = [*damaged(SOUND["kite"], chance, 200), *noise, *[b""] * 10, b"\0\0\0\0\1"]
    chance.shuffle(messages)
    return messages


async def test_mqtt_passes_on_whatever_is_published_under_any_topic(mosquitto):
    chance, source = random.Random(4), open_source(SourceOptions(mosquitto.url + "/feed/#"), Secrets())
    intake, messages, got = Intake(source, Converter("kite")), with_gaps(chance), []
    async with intake.filling(), asyncio.timeout(60), aiomqtt.Client("127.0.0.1", mosquitto.port) as vendor:
        await until(lambda: not intake.inbox.trouble)
        for message in messages:
            await vendor.publish(
                "feed/" + "".join(chance.choices("a/ é$%{", k=5)), message, chance.randrange(2)
            )
        while len(got) < len(messages):
            got += [message[0] for message in (await intake.inbox.take()).messages]
    assert got == messages and check(Converter("kite"), got, T0)


async def test_kafka_gives_each_committed_record_once_however_it_was_written_and_read(kafka):
    """In any compression, with tombstones, headers, odd timestamps and aborted writes, through restarts."""
    chance, topic, sent = random.Random(5), kafka.topic("vendor"), {}
    await create_topics(kafka, "vendor")
    for codec in (None, "gzip", "lz4", "snappy", "zstd"):
        messages = [*with_gaps(chance), *[None] * 10]
        async with kafka.producer(transactional_id=topic, compression_type=codec, linger_ms=20) as vendor:
            for aborts in (chance.random() < 0.5, True, False):
                await vendor.begin_transaction()
                written = [
                    (message, await vendor.send(topic, message, b"key", *odd_record(chance)))
                    for message in chance.sample(messages, 60)
                ]
                places = [(message, await done) for message, done in written]
                own = {(f"{topic}[{at.partition}] offset", at.offset): m or b"" for m, at in places}
                await (vendor.abort_transaction() if aborts else vendor.commit_transaction())
                sent |= {} if aborts else own
    source, got = open_source(SourceOptions(f"kafka://{kafka.servers}/{topic}"), Secrets()), []
    inbox = Inbox()
    async with asyncio.timeout(60):
        while len(got) < len(sent):
            reading = asyncio.create_task(source.fill(inbox))
            await asyncio.sleep(chance.choice([0.01, 0.03, 0.1, 0.5]))  # so that it is cut off anywhere
            while reading.cancel():
                await asyncio.wait([reading], timeout=0.5)
            got += (await inbox.take()).messages
    assert {(place, offset): value for value, place, offset, _ in got} == sent and len(got) == len(sent)
    assert check(Converter("kite"), [value for value, *_ in got], T0)


def odd_record(chance):
    """A partition, a timestamp and headers."""
    headers = [("h", chance.randbytes(chance.randrange(200))) for _ in range(chance.randrange(3))]
    return chance.randrange(PARTITIONS), chance.choice([None, None, 0, 1, T0]), headers
