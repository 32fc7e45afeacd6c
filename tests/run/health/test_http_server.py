"""Clients that are idle, slow, deaf or garbled, on real sockets."""

import asyncio
import gc
import logging
import resource
import socket
import subprocess
import time
from contextlib import AsyncExitStack, ExitStack, suppress
from urllib.parse import urlsplit
from urllib.request import urlopen

import aiohttp
import pytest
from aiohttp import web

from streamcalc.run.health import http_server
from streamcalc.run.health.http_limits import HttpLimits, Throttle, log
from tests.support.processes import STREAMCALC, free_port, listening, wait_for

LARGE = 2 << 20


class Site:
    def __init__(self, stack):
        self.stack, self.large_answers, self.streams = stack, 0, 0

    async def start(self):
        app = web.Application()
        for name in ("healthz", "large", "events", "broken", "upload"):
            app.router.add_route("*", f"/{name}", getattr(self, name))
        self.url = await self.stack.enter_async_context(http_server.listening(app, "127.0.0.1", 0))
        return self

    async def healthz(self, _):
        return web.Response(text="ok")

    async def large(self, _):
        self.large_answers += 1
        return web.Response(body=bytes(LARGE))

    async def broken(self, _):
        raise KeyError("a fault of ours")

    async def upload(self, request):
        return web.Response(body=await request.read())

    async def events(self, request):
        response = web.StreamResponse()
        await response.prepare(request)
        self.streams += 1
        try:
            for _ in range(int(request.query["count"])):
                await response.write(bytes(int(request.query["size"])))
                await asyncio.sleep(float(request.query["pause"]))
        finally:
            self.streams -= 1
        return response

    async def connect(self, sending=b""):
        """A socket that reads only when it is asked to."""
        client = self.stack.enter_context(socket.socket())
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        client.connect(("127.0.0.1", urlsplit(self.url).port))
        client.sendall(sending)
        client.setblocking(False)
        await asyncio.sleep(0.005)
        return client

    async def status(self, path):
        async with aiohttp.ClientSession() as session, session.get(self.url + path) as response:
            await response.read()
            return response.status


@pytest.fixture
async def site(monkeypatch):
    monkeypatch.setattr(log, "filters", [Throttle()])
    async with AsyncExitStack() as stack:

        def start(**limits):
            monkeypatch.setattr(http_server, "LIMITS", HttpLimits(**limits))
            return Site(stack).start()

        yield start


def get(path, connection="close"):
    return f"GET /{path} HTTP/1.1\r\nHost: localhost\r\nConnection: {connection}\r\n\r\n".encode()


async def rest_of(client, pause=0):
    """All that comes until the server ends the connection, as it must within seconds."""
    received = b""
    async with asyncio.timeout(8):
        with suppress(ConnectionResetError):
            while part := await asyncio.get_running_loop().sock_recv(client, 1 << 16):
                received += part
                await asyncio.sleep(pause)
    return received


def is_open(client):
    try:
        return bool(client.recv(1))
    except BlockingIOError:
        return True


async def until(condition):
    async with asyncio.timeout(8):
        while not condition():
            await asyncio.sleep(0.02)


@pytest.mark.parametrize(
    "start",
    [
        b"",
        b"GET /healthz HTTP/1.1\r\nX: ",
        b"POST /upload HTTP/1.1\r\nHost: a\r\nContent-Length: 9999\r\n\r\n",
    ],
)
async def test_a_request_that_does_not_come_whole_is_given_up(site, start):
    client = await (await site(request_seconds=0.2)).connect(start)
    with suppress(ConnectionError):
        await until(lambda: not is_open(client) or (start and not client.send(b"x")))
    assert await rest_of(client) == b""


async def test_a_connection_is_kept_between_requests_but_not_for_ever(site):
    client = await (await site(request_seconds=0.1, keep_alive_seconds=1)).connect(
        get("healthz", "keep-alive")
    )
    await asyncio.sleep(0.3)
    client.send(get("healthz", "keep-alive"))
    assert (await rest_of(client)).count(b"200 OK") == 2


async def test_a_long_calculation_does_not_use_up_a_clients_time(site):
    client = await (await site(request_seconds=0.2)).connect()
    client.send(get("healthz"))
    time.sleep(0.4)
    assert b"200 OK" in await rest_of(client)


async def test_the_longest_idle_gives_way_and_a_stream_does_not(site):
    server = await site(connections=4)
    await server.connect(get("events?count=2&size=1&pause=60"))
    idle = [await server.connect() for _ in range(3)]
    assert await server.status("healthz") == 200
    assert [is_open(client) for client in idle] == [False, True, True]
    assert server.streams == 1


async def test_streams_leave_room_for_a_health_check_and_end_with_their_clients(site):
    server = await site(connections=8)
    clients = [await server.connect(get("events?count=2&size=1&pause=60")) for _ in range(12)]
    assert await server.status("healthz") == 200
    assert (server.streams, await server.status("large")) == (6, 503)
    for client in clients:
        client.close()
    await until(lambda: not server.streams)
    assert await server.status("large") == 200


@pytest.mark.parametrize("path", ["large", "events?count=9999&size=50000&pause=0"])
async def test_a_client_that_does_not_read_is_dropped(site, caplog, path):
    server = await site(unread_seconds=0.2, unread_seconds_when_busy=0.2)
    client = await server.connect(get(path))
    await until(lambda: "did not read" in caplog.text and not server.streams)
    assert len(await rest_of(client)) < LARGE


async def test_memory_for_clients_that_do_not_read_is_bounded_and_soon_freed(site, caplog):
    server = await site(unsent_bytes=2 * LARGE, unread_seconds_when_busy=1)
    for _ in range(30):
        await server.connect(get("large"))
    assert await server.status("healthz") == 200
    async with aiohttp.request("GET", f"{server.url}large") as refusal:
        assert (refusal.status, await refusal.json()) == (503, {"error": "busy; try again"})
    assert server.large_answers == 4  # the largest is not counted, two fit, and one passes the limit
    await until(lambda: "did not read" in caplog.text)
    assert await server.status("large") == 200


async def test_answers_that_are_being_read_outlast_every_timeout(site):
    server = await site(
        request_seconds=0.2,
        keep_alive_seconds=0.2,
        unread_seconds=0.6,
        unread_seconds_when_busy=0.6,
        unsent_bytes=0,
    )
    paths = "events?count=2&size=1&pause=0.8", "events?count=40&size=50000&pause=0", "large"
    *streams, large = await asyncio.gather(*[rest_of(await server.connect(get(p)), 0.04) for p in paths])
    assert large.endswith(bytes(LARGE))
    assert [stream.count(0) for stream in streams] == [2, 2_000_000]
    assert all(stream.endswith(b"\r\n0\r\n\r\n") for stream in streams)


async def test_a_request_has_a_size_limit(site):
    server = await site(request_bytes=1000)
    assert await rest_of(await server.connect(b"GET / HTTP/1.1\r\n" + b"X: y\r\n" * 200)) == b""


async def test_bad_requests_cannot_flood_the_log(site, caplog):
    server = await site(request_seconds=0.2)
    garbled = [
        b"\x16\x03\x01 TLS\r\n\r\n",
        b"GET / HTTP/1.1\r\nno colon\r\n\r\n",
        b"GET http://[ HTTP/1.1\r\nHost: a\r\n\r\n",
        b"GET http://localhost:99999/ HTTP/1.1\r\nHost: a\r\n\r\n",
        b"GET http://xn--/ HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n",
        b"GET /" + b"x" * 9000 + b" HTTP/1.1\r\n\r\n",
        b"GET /healthz HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n",
    ]
    await asyncio.gather(*[rest_of(await server.connect(request)) for request in garbled * 3])
    assert [await server.status("broken") for _ in range(5)] == [500] * 5
    gc.collect()  # asyncio logs a task's unread error only then
    logged = [record for record in caplog.records if record.levelno >= logging.WARNING]
    assert [record.exc_info and record.exc_info[0] for record in logged] == [KeyError]


def test_the_demo_plays_to_its_end_through_more_connections_than_it_may_open_files(tmp_path):
    port, errors = free_port(), tmp_path / "errors"
    with ExitStack() as stack:
        demo = subprocess.Popen(
            [*STREAMCALC, "demo", "--seconds", "3", "--http", f"127.0.0.1:{port}"],
            stdout=subprocess.DEVNULL,
            stderr=stack.enter_context(errors.open("wb")),
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)),
        )
        stack.callback(demo.kill)
        wait_for(lambda: listening(port), what="the demo")
        for _ in range(300):
            stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=30))
        with urlopen(f"http://127.0.0.1:{port}/api/board", timeout=30) as page:
            assert page.status == 200
        assert demo.wait(120) == 0
    assert (
        errors.read_text() == "warning: --http: at the limit of 16 connections; the longest idle give way\n"
    )
