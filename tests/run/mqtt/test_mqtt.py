"""The publisher against real Mosquitto."""

import signal
import subprocess
import sys

import pytest

from streamcalc.core.errors import InputError
from streamcalc.publish import mqtt
from streamcalc.publish.mqtt import MqttAddress, MqttPublisher
from tests.support.desk_servers import Mosquitto
from tests.support.processes import need, running, wait_for
from tests.support.waiting import background, until

PASSWORD = "s3cret/word"


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(mqtt, "RETRY_SECONDS", 0.1)


@pytest.fixture
def publisher(mosquitto):
    return MqttPublisher(MqttAddress.from_url(mosquitto.url), "p")


def offer_cuts(publisher, cuts):
    for cut in cuts:
        publisher.offer("levels", ["A", "B"], [b"a%d" % cut, b"b%d" % cut])


def levels(cuts):
    return [(f"p/levels/{index}", f"{index.lower()}{cut}".encode()) for cut in cuts for index in "AB"]


async def test_every_record_arrives_in_order_even_if_offered_before_connecting(mosquitto, publisher):
    with mosquitto.subscriber("p/levels/#") as heard:
        offer_cuts(publisher, range(500))
        async with background(publisher.run()):
            await until(lambda: publisher.connected)
            offer_cuts(publisher, range(500, 1000))
            await until(lambda: len(heard()) >= 2000)
    assert heard() == levels(range(1000))


async def test_a_late_subscriber_gets_the_latest_of_each_topic(mosquitto, publisher):
    async with background(publisher.run()):
        await until(lambda: publisher.connected)
        offer_cuts(publisher, range(3))
        publisher.offer("notices", ["A"], [b"held"])
    with mosquitto.subscriber("p/#") as heard:
        await until(lambda: len(heard()) == 4)
    *records, (status, state) = sorted(heard())
    assert records == [*levels([2]), ("p/notices/A", b"held")]
    assert (status.startswith("p/status/"), state) == (True, b"offline")


async def test_a_restarted_broker_gets_the_latest_again_but_not_of_indices_given_up(mosquitto, publisher):
    async with background(publisher.run()):
        publisher.offer("directory", ["A", "MOVED"], [b"about", b"old"])
        await until(lambda: publisher.connected)
        mosquitto.stop()
        await until(lambda: not publisher.connected)
        offer_cuts(publisher, range(100))
        publisher.forget(["MOVED"])
        mosquitto.start()
        with mosquitto.subscriber("p/#") as heard:
            await until(lambda: set(levels([99])) <= set(heard()))
    assert sorted(pair for pair in heard() if "status" not in pair[0]) == [
        ("p/directory/A", b"about"),
        *levels([99]),
    ]


async def test_a_frozen_broker_is_given_up_and_then_gets_the_latest(mosquitto, publisher, monkeypatch):
    monkeypatch.setattr(mqtt, "PATIENCE_SECONDS", 2)
    with mosquitto.subscriber("p/#") as heard:
        async with background(publisher.run()):
            await until(lambda: publisher.connected)
            mosquitto.process.send_signal(signal.SIGSTOP)
            offer_cuts(publisher, range(1000))
            await until(lambda: not publisher.connected)
            mosquitto.process.send_signal(signal.SIGCONT)
            await until(lambda: heard()[-2:] == levels([999]))
            assert [state for topic, state in heard() if "status" in topic][-1] == b"online"
    assert not set(levels(range(mqtt.IN_FLIGHT, 999))) & set(heard())


async def test_it_stops_while_the_broker_is_frozen(mosquitto, publisher, monkeypatch):
    monkeypatch.setattr(mqtt, "FAREWELL_SECONDS", 0.1)
    async with background(publisher.run()):
        await until(lambda: publisher.connected)
        mosquitto.process.send_signal(signal.SIGSTOP)
        offer_cuts(publisher, range(1000))
    assert not publisher.connected


async def test_a_backlog_past_its_bound_skips_to_the_latest(mosquitto, publisher, monkeypatch):
    monkeypatch.setattr(mqtt, "MAX_BACKLOG", 10)
    publisher.offer("notices", ["A"], [b"held"])
    offer_cuts(publisher, range(1000))
    with mosquitto.subscriber("p/+/A") as heard:
        async with background(publisher.run()):
            await until(lambda: {("p/levels/A", b"a999"), ("p/notices/A", b"held")} <= set(heard()))
    assert len(heard()) < 10


def test_the_last_will_names_the_worker_that_died(mosquitto, tmp_path):
    script = (
        "import asyncio, sys; from streamcalc.publish.mqtt import *;"
        "asyncio.run(MqttPublisher(MqttAddress.from_url(sys.argv[1]), 'p').run())"
    )
    worker = [sys.executable, "-c", script, mosquitto.url]
    with mosquitto.subscriber("p/status/+") as heard, running(worker, tmp_path / "log") as survivor:
        with running(worker, tmp_path / "log") as victim:
            wait_for(lambda: len(heard()) == 2)
        wait_for(lambda: len(heard()) == 3)
        states = {int(topic.rpartition("-")[2]): state for topic, state in heard()}
    assert states == {survivor.pid: b"online", victim.pid: b"offline"}


@pytest.fixture
def secured(tmp_path):
    """Mosquitto that wants TLS and a password. Its certificate is its own CA."""
    certify = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem -out cert.pem"
    )
    naming = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    for command in (
        [need("openssl", "apt-get install openssl"), *certify.split(), *naming.split()],
        [need("mosquitto_passwd", "apt-get install mosquitto"), "-b", "-c", "users", "desk", PASSWORD],
    ):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    settings = f"certfile {tmp_path}/cert.pem\nkeyfile {tmp_path}/key.pem\npassword_file {tmp_path}/users"
    with Mosquitto(tmp_path, settings) as server:
        server.url = server.url.replace("mqtt", "mqtts")
        yield server


async def test_credentials_and_tls(secured, tmp_path):
    ca = tmp_path / "cert.pem"
    publisher = MqttPublisher(MqttAddress.from_url(secured.url, "desk", PASSWORD, ca), "p")
    offer_cuts(publisher, [1])
    with secured.subscriber("p/levels/#", "--cafile", ca, "-u", "desk", "-P", PASSWORD) as heard:
        async with background(publisher.run()):
            await until(lambda: len(heard()) == 2)
    assert heard() == levels([1])


@pytest.mark.parametrize(
    ("password", "trusted", "complaint"),
    [(PASSWORD + "!", True, "Not authorized"), (PASSWORD, False, "certificate verify failed")],
)
async def test_a_refusal_is_logged_without_the_password(
    secured, tmp_path, caplog, password, trusted, complaint
):
    caplog.set_level("DEBUG")
    address = MqttAddress.from_url(secured.url, "desk", password, tmp_path / "cert.pem" if trusted else None)
    publisher = MqttPublisher(address, "p")
    async with background(publisher.run()):
        await until(lambda: complaint in caplog.text)
        assert not publisher.connected
    assert PASSWORD not in caplog.text + repr(address)


def test_addresses():
    assert str(MqttAddress.from_url("mqtts://[::1]")) == "mqtts://[::1]:8883"
    assert MqttAddress.from_url("mqtt://a%40b:c%2Fd@localhost/") == MqttAddress(
        "localhost", 1883, None, "a@b", "c/d"
    )


@pytest.mark.parametrize(
    "url",
    [
        "desk:s3cret@localhost:1883",
        "http://desk:s3cret@localhost:80",
        "mqtt://desk:s3cret",
        "mqtt://desk:12/s3cret@localhost",
        "mqtt://desk:s3cret@[::1",
        "mqtt://desk:s3cret@",
        "mqtt://desk:s3cret@a..b",
        "mqtt://:s3cret@localhost",
    ],
)
def test_a_wrong_address_is_refused_without_its_password(url):
    with pytest.raises(InputError, match="--mqtt") as refusal:
        MqttAddress.from_url(url)
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(("scheme", "complaint"), [("mqtt", "needs an mqtts://"), ("mqtts", "No such file")])
def test_an_unusable_ca_file_is_refused(tmp_path, scheme, complaint):
    with pytest.raises(InputError, match=complaint):
        MqttAddress.from_url(f"{scheme}://localhost", ca_file=tmp_path / "absent.pem")
