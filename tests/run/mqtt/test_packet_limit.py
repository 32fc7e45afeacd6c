"""A record that is over the broker's limit, on real Mosquitto."""

import asyncio
from contextlib import asynccontextmanager, suppress

import pytest

from streamcalc.publish import mqtt
from streamcalc.publish.mqtt import MqttAddress, MqttPublisher
from tests.support.desk_servers import Mosquitto
from tests.support.waiting import background, until

LARGE, FITS = b"x" * 5000, b"y" * 3000


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(mqtt, "RETRY_SECONDS", 0.1)


@asynccontextmanager
async def relay(mosquitto, *, takes_version_5, outages=0):
    """Yields its address and its connections. It hangs up on the first `outages` records that are `FITS`."""
    connections, left = [], [outages]

    async def copy(reader, writer, is_ours):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                if is_ours and b"\0\4MQTT\5" in data and not takes_version_5:
                    break
                if is_ours and FITS[:99] in data and left[0]:
                    left[0] -= 1
                    break
                writer.write(data)
        writer.close()

    async def serve(reader, writer):
        connections.append(writer)
        theirs = await asyncio.open_connection("127.0.0.1", mosquitto.port)
        await asyncio.gather(copy(reader, theirs[1], True), copy(theirs[0], writer, False))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield MqttAddress(*server.sockets[0].getsockname()), connections


@pytest.mark.parametrize(
    ("setting", "version_5", "count"),
    [
        ("max_packet_size 4096", True, 1),
        ("max_packet_size 4096", False, 8),  # four connections, each after one in version 5
        ("message_size_limit 4096\nmax_queued_messages 1000", True, 1),
        ("message_size_limit 4096", True, 2),  # with no bound on its queues, it answers and then hangs up
    ],
)
async def test_it_is_named_once_and_no_level_is_lost(tmp_path, caplog, setting, version_5, count):
    with Mosquitto(tmp_path, f"allow_anonymous true\n{setting}") as broker:
        async with relay(broker, takes_version_5=version_5) as (address, connections):
            publisher = MqttPublisher(address, "p")
            publisher.offer("members", ["A", "B"], [b"stale", FITS])
            with broker.subscriber("p/levels/#") as heard:
                async with background(publisher.run()):
                    for cut in range(100):
                        publisher.offer("levels", ["A"], [b"%d" % cut])
                        if cut % 40 == 10:
                            publisher.offer("members", ["A"], [LARGE])
                    await until(lambda: len(heard()) >= 100)
                    assert [int(level) for _, level in heard()] == list(range(100))
                    assert publisher.too_large == {("members", "A")}
                    with broker.subscriber("p/members/#") as retained:
                        assert retained() == [("p/members/B", FITS)]
                        publisher.offer("members", ["A"], [b"smaller"])
                        await until(
                            lambda: ("p/members/A", b"smaller") in retained() and not publisher.too_large
                        )
    [warning] = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert "p/members/A is left out" in warning and "5,000 bytes" in warning
    assert len(connections) <= count


async def test_an_outage_during_a_large_record_is_no_limit(mosquitto, caplog):
    async with relay(mosquitto, takes_version_5=False, outages=2) as (address, _):
        publisher = MqttPublisher(address, "p")
        publisher.offer("members", ["A"], [FITS])
        with mosquitto.subscriber("p/members/#") as heard:
            async with background(publisher.run()):
                await until(lambda: ("p/members/A", FITS) in heard())
    assert not publisher.too_large and "left out" not in caplog.text
