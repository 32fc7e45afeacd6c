"""Sources against real servers on loopback."""

import asyncio
import ssl
import subprocess
from contextlib import asynccontextmanager
from itertools import islice

import pytest

from streamcalc.feeds.converter import Converter
from streamcalc.feeds.envelopes import MAX_MESSAGE_BYTES
from streamcalc.feeds.events import Quote, Trade
from streamcalc.feeds.ingest.frames import frames_by_partition
from streamcalc.feeds.ingest.heartbeats import Heartbeats
from streamcalc.feeds.ingest.pump import Intake, Pump
from streamcalc.feeds.sources import inbox, source, websocket
from streamcalc.feeds.sources.address import SourceOptions, open_source
from streamcalc.feeds.sources.inbox import Delivery
from streamcalc.logs.records import Spread
from tests.support.broker_frames import Snapshot, kite_frame, kite_packet
from tests.support.feeds import T0, Vendor, encoded, kite, parsed, rows
from tests.support.processes import need
from tests.support.waiting import background, until


class Kept:
    """An output that keeps what it is given."""

    trouble = None

    def __init__(self):
        self.prices, self.rejects, self.whole_at = [], [], None

    async def write(self, ticks, rejects, delivery):
        self.prices += [tick.price for tick in ticks]
        self.rejects += rejects
        self.whole_at = delivery.whole_at


@asynccontextmanager
async def reading(address, **options):
    converter, kept = Converter("kite"), Kept()
    kept.intake = Intake(open_source(SourceOptions(address, **options), converter.secrets), converter)

    @asynccontextmanager
    async def opening():
        yield kept

    async with background(Pump(kept.intake, lambda reject: None).run(opening())):
        yield kept


@pytest.fixture
def vendor():
    with Vendor() as server:
        yield server


def test_waits_double_up_to_a_limit():
    waits = list(islice(source.back_off(), 12))
    assert waits[:6] == sorted(waits[:6]) and waits[5] > 16 * waits[0]
    assert 0.7 * source.LONGEST_WAIT_SECONDS < waits[-1] <= source.LONGEST_WAIT_SECONDS


async def test_a_websocket_logs_in_again_after_a_drop_and_no_secret_is_shown(
    vendor, monkeypatch, caplog, save
):
    caplog.set_level("INFO")
    monkeypatch.setenv("KEY", "hush/hush")
    options = {
        "headers": ["X-Key: ${KEY}"],
        "subscriptions": ['{"key":"${KEY}"}', f"@{save('second', 'm.txt')}"],
    }
    async with reading(vendor.url + "/feed?token=${KEY}&v=3", **options) as kept:
        await until(lambda: len(vendor.heard) == 2)
        vendor.send([kite(1, 1.0)], {"echo": "hush/hush"}, {"type": "error", "data": "hush%2Fhush"})
        await until(lambda: kept.prices and kept.rejects and kept.whole_at)
        vendor.refusing = 403
        vendor.drop()
        await until(lambda: "HTTP status 403" in caplog.text and not kept.whole_at)
        vendor.refusing = None
        await until(lambda: len(vendor.heard) == 4)
        vendor.send([kite(1, 1.0), kite(1, 2.0)])
        await until(lambda: len(kept.prices) > 1)
    assert kept.prices == [1, 2]
    assert vendor.heard == ['{"key":"hush/hush"}', "second"] * 2
    assert {(r.headers["X-Key"], r.query["token"]) for r in vendor.requests} == {("hush/hush", "hush/hush")}
    assert "hush" not in caplog.text + repr(kept.rejects)


async def test_a_redirect_is_not_followed(vendor, caplog):
    vendor.refusing = 307
    async with reading(vendor.url + "/feed"):
        await until(lambda: "it redirects" in caplog.text)
    assert {request.path for request in vendor.requests} == {"/feed"}


async def test_a_websocket_that_answers_no_ping_counts_as_down(vendor, monkeypatch, caplog):
    for name, seconds in (("PING", 0.1), ("DOUBT", 0.3), ("DEAD", 0.6)):
        monkeypatch.setattr(websocket, f"{name}_SECONDS", seconds)
    vendor.deaf = True
    async with reading(vendor.url):
        await asyncio.to_thread(vendor.connected, 2)
    assert "answered no ping" in caplog.text


async def test_an_oversize_message_is_a_reject_and_the_feed_goes_on(vendor):
    async with reading(vendor.url) as kept:
        await asyncio.to_thread(vendor.connected)
        await asyncio.to_thread(vendor.send, b"x" * (MAX_MESSAGE_BYTES + 1), kite(1, 1.0))
        await until(lambda: kept.prices)
    assert "over the limit" in kept.rejects[0].reason and len(vendor.requests) == 1


async def test_tls_is_verified(tmp_path, caplog):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    command = [need("openssl", "apt-get install openssl"), *make.split(), "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-out", cert, "-keyout", key], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cert, key)
    with Vendor(context) as vendor:
        async with reading(vendor.url):
            await until(lambda: "not trusted" in caplog.text)
        assert vendor.requests == []
        async with reading(vendor.url, ca_file=cert) as kept:
            await until(lambda: kept.whole_at)


async def test_a_full_inbox_drops_the_oldest_messages_and_says_that_it_had_a_break(monkeypatch):
    monkeypatch.setattr(inbox, "MAX_BYTES", 50_000)
    waiting = inbox.Inbox()
    for n in range(2000):
        waiting.put(Delivery([(b"x" * 100, "message", n, T0)]))
    assert waiting.size <= 50_000
    taken = await waiting.take()
    assert [message[2] for message in taken.messages] == list(range(waiting.dropped, 2000))
    assert taken.began_at and not (await waiting.take()).began_at


async def test_mqtt_through_a_restart_and_a_retained_price_is_not_stamped_as_new(mosquitto):
    def publish(topic, message, *flags):
        command = [need("mosquitto_pub", "apt-get install mosquitto-clients"), "-h", "127.0.0.1", "-q", "1"]
        subprocess.run(
            [*command, "-p", str(mosquitto.port), "-t", topic, "-m", encoded(message), *flags], check=True
        )

    publish("feed/old", {"instrument_token": 1, "last_price": 9.0}, "-r")
    async with reading(mosquitto.url + "/feed/#") as kept:
        await until(lambda: kept.rejects)
        publish("other", kite(1, 8.0))
        publish("feed/a", {"instrument_token": 1, "last_price": 1.0})
        await until(lambda: kept.prices and kept.whole_at)
        mosquitto.stop()
        await until(lambda: not kept.whole_at)
        mosquitto.start()
        await until(lambda: kept.whole_at)
        publish("feed/b/c", kite(1, 2.0))
        await until(lambda: len(kept.prices) > 1)
    assert kept.prices == [1, 2] and "time: is missing" in kept.rejects[0].reason


async def test_a_binary_frame_over_mqtt(mosquitto):
    command = [need("mosquitto_pub", "apt-get install mosquitto-clients"), "-h", "127.0.0.1", "-r", "-s"]
    frame = kite_frame(kite_packet(Snapshot("1", "8.05")))
    subprocess.run([*command, "-p", str(mosquitto.port), "-t", "feed"], input=frame, check=True)
    async with reading(mosquitto.url + "/feed") as kept:
        await until(lambda: kept.prices)
    assert (kept.prices, kept.rejects) == ([8.05], [])


def test_no_row_of_a_frame_falls_behind_a_later_second():
    ticks = [
        tick for ms in range(0, 3000, 400) for tick in (Trade(T0 + ms, "A", 1.0), Quote(T0 + ms, "A", 1, 2))
    ]
    [frames] = frames_by_partition(ticks, Spread("ticks", 4)).values()
    seconds = [-(-row[1] // 1000) for row in rows(parsed(frames))]
    assert (len(frames), len(seconds)) == (8, len(ticks)) and seconds == sorted(seconds)


def test_heartbeats_follow_a_delayed_feeds_own_clock_and_stop_with_the_source():
    heartbeats, delay = Heartbeats(2, is_recording=False), 900_000
    first = Delivery([(b"", "", 1, T0)], whole_at=T0)
    assert heartbeats.after([Trade(T0 - delay, "A", 1.0), Trade(T0 + 10**8, "B", 1.0)], first) is None
    assert heartbeats.after([], Delivery(whole_at=T0 + 5000)) == T0 - delay + 3000
    assert heartbeats.after([], Delivery(whole_at=None)) is None
    assert heartbeats.after([], Delivery(ended=True)) is None
