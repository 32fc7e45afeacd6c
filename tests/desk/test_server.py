"""Who is let in, and what `streamcalc monitor` refuses."""

import asyncio
import base64
import socket
from urllib.parse import urlsplit

import aiohttp
import pytest

from streamcalc.cli.common.until_stopped import host_and_port
from streamcalc.core.errors import InputError
from streamcalc.desk.access import guard
from streamcalc.desk.server import Desk, serve
from tests.support.desk_servers import monitor
from tests.support.processes import cli, free_port
from tests.support.records import intraday


async def fetch(url, method="GET", **headers):
    async with aiohttp.request(method, url, headers=headers) as response:
        await response.read()
        return response


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "desk.example", "127.0.0.1.example"])
def test_any_address_but_loopback_needs_a_token(host):
    with pytest.raises(InputError, match="STREAMCALC_TOKEN"):
        guard(host, None)
    assert guard(host, "sesame")


async def test_the_token_guards_everything_but_health(mosquitto, tmp_path):
    (tmp_path / "token").write_text("sesame\n")
    basic = "Basic " + base64.b64encode(b"anyone:sesame").decode()
    with monitor(tmp_path, "--mqtt", mosquitto.url, "--token-file", tmp_path / "token") as url:
        for path in ("", "main.js", "api/board", "api/sparks"):
            for wrong in ("", "Bearer ", "Bearer sesam", "Bearer é", "Basic é", "sesame"):
                assert (await fetch(url + path, Authorization=wrong)).status == 401
            for right in ("Bearer sesame", basic):
                assert (await fetch(url + path, Authorization=right)).status == 200
        assert (await fetch(url + "healthz")).status == 200
    assert "sesame" not in (tmp_path / "monitor.log").read_text()


async def test_it_is_read_only_and_answers_only_as_localhost():
    async with serve(Desk(), "127.0.0.1", 0) as url:
        assert "default-src 'none'" in (await fetch(url)).headers["Content-Security-Policy"]
        assert (await fetch(url, Host="localhost:8470")).status == 200
        assert (await fetch(url, Host="desk.example")).status == 403
        assert (await fetch(url + "api/board", "POST")).status == 405
        assert (await fetch(url + "api/board?since=x")).status == 400
        assert (await fetch(url + "api/index?id=NONE")).status == 404
        assert (await fetch(url + "server.py")).status == 404


async def test_a_browser_that_stops_reading_holds_up_nobody():
    desk = Desk()
    desk.take(intraday(f"I{n}", 1, "1.00") for n in range(10_000))
    async with serve(desk, "127.0.0.1", 0) as url:
        with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as stalled:
            stalled.sendall(b"GET /api/board HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
            assert await asyncio.to_thread(stalled.recv, 12) == b"HTTP/1.1 200"
            desk.take([intraday("I7", 2, "2.00")])
            assert (await (await fetch(url + "api/index?id=I7")).json())["latest"]["level"] == "2.00"


def test_http_addresses():
    assert host_and_port("[::1]:80") == ("::1", 80)
    assert host_and_port(":80") == ("127.0.0.1", 80)
    for wrong in ("80", "localhost", "localhost:65536", "http://localhost:80"):
        with pytest.raises(InputError, match="HOST:PORT"):
            host_and_port(wrong)


def test_mistakes_are_named():
    mqtt = ("--mqtt", f"mqtt://127.0.0.1:{free_port()}")
    assert "--kafka HOST:PORT or --mqtt URL" in cli("monitor", status=2).stderr
    assert "--prefix" in cli("monitor", *mqtt, "--prefix", "a/#", status=2).stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "already in use" in cli("monitor", *mqtt, "--http", f"127.0.0.1:{port}", status=2).stderr
        # The port is ours, so the monitor could not listen there even if its guard failed.
        assert "STREAMCALC_TOKEN" in cli("monitor", *mqtt, "--http", f"0.0.0.0:{port}", status=2).stderr
