"""Holds a server's connections to its limits. aiohttp speaks HTTP on each, and has no such limits itself."""

import asyncio
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import cast

from aiohttp import web
from aiohttp.typedefs import Handler

from streamcalc.run.health.http_limits import HttpLimits, log

_PROBES = ("/healthz", "/readyz")
_SEND_BUFFER = 128 << 10  # left alone, the kernel holds megabytes for each client that does not read


class Connections:
    def __init__(self, limits: HttpLimits) -> None:
        self.limits, self._most = limits, limits.most_connections()
        self.open: dict[asyncio.BaseTransport | None, _Connection] = {}
        self._streams: set[asyncio.BaseTransport | None] = set()  # these have a limit of their own
        # Seconds, counted in sweeps, so that no client is blamed for the time that a long calculation took.
        self.now = 0.0

    async def admit(self, client: socket.socket, http: web.Server) -> None:
        if len(self._ordinary()) >= self._most:
            log.warning("--http: at the limit of %d connections; the longest idle give way", self._most)
            waiting = [each for each in self._ordinary() if each.is_idle or each.unsent]
            if not waiting:
                client.close()
                return
            min(waiting, key=lambda each: (not each.is_idle, each.since)).drop()
        try:
            client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)
            loop = asyncio.get_running_loop()
            await loop.connect_accepted_socket(lambda: _Connection(self, http()), client)
        except OSError:  # it has gone already
            client.close()

    @web.middleware
    async def answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """A busy server refuses new requests, so that it need not cut an answer that is being read."""
        is_refused = request.path not in _PROBES and self._is_busy()
        if (connection := self.open.get(request.transport)) and (task := asyncio.current_task()):
            connection.begin_answer(request)
            task.add_done_callback(lambda _: connection.end_answer(request))  # the task also sends it
        if not is_refused:
            return await handler(request)
        log.warning("--http: too many answers are still being sent; new requests get 503")
        refusal = web.json_response({"error": "busy; try again"}, status=503, headers={"Retry-After": "2"})
        refusal.force_close()
        return refusal

    @contextmanager
    def streaming(self, request: web.Request) -> Iterator[None]:
        """Sets a connection aside for an answer with no end, so that streams never make the server busy."""
        if len(self._streams) >= (most := self.limits.most_streams()):
            log.warning("--http: at the limit of %d streams; new ones are refused", most)
            raise web.HTTPTooManyRequests(text="too many streams are open; try again later")
        self._streams.add(transport := request.transport)
        try:
            yield
        finally:
            self._streams.discard(transport)

    async def keep_sweeping(self) -> None:
        """Drops the connections whose time is up."""
        limits = self.limits
        period = min(limits.request_seconds, limits.unread_seconds_when_busy) / 4
        while True:
            await asyncio.sleep(period)
            self.now += period
            patience = limits.unread_seconds_when_busy if self._is_busy() else limits.unread_seconds
            for connection in list(self.open.values()):
                connection.note_progress()
                if connection.unsent and self.now > connection.since + patience:
                    log.warning("--http: dropped a client that did not read its answer")
                    connection.drop()
                elif connection.is_idle and self.now > connection.request_due:
                    connection.drop()

    def _ordinary(self) -> "list[_Connection]":
        return [each for transport, each in self.open.items() if transport not in self._streams]

    def _is_busy(self) -> bool:
        """A quarter of the connections are kept for probes. One answer, however large, shuts nobody out."""
        unsent = [each.unsent for each in self._ordinary() if not each.is_idle]
        return (
            len(unsent) >= self._most * 3 // 4
            or sum(unsent) - max(unsent, default=0) > self.limits.unsent_bytes
        )


CONNECTIONS = web.AppKey("connections", Connections)


class _Connection(asyncio.Protocol):
    """Stands between a socket and aiohttp's protocol, to see what the client is keeping us waiting for."""

    _transport: asyncio.Transport

    def __init__(self, server: Connections, http: asyncio.Protocol) -> None:
        self._server, self._http = server, http
        self._request: web.Request | None = None
        self._received = 0  # since the last answer began
        self._last_unsent = 0
        self.since = server.now  # when it began to wait for a request, or for the client to read on
        self.request_due = server.now + server.limits.request_seconds

    @property
    def unsent(self) -> int:
        return self._transport.get_write_buffer_size()

    @property
    def is_idle(self) -> bool:
        """Whether it waits for a request, or for the rest of one."""
        return not self.unsent and not (self._request is not None and self._request.content.is_eof())

    def begin_answer(self, request: web.Request) -> None:
        self._request, self._received = request, 0

    def end_answer(self, request: web.Request) -> None:
        if self._request is request:
            self._request, self.since = None, self._server.now
            self.request_due = self.since + self._server.limits.keep_alive_seconds

    def note_progress(self) -> None:
        if self.unsent < self._last_unsent:
            self.since = self._server.now
        self._last_unsent = self.unsent

    def drop(self) -> None:
        if self.unsent:  # a reset frees the kernel's buffer too, and cannot be taken for the answer's end
            with suppress(OSError):
                client = self._transport.get_extra_info("socket")
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._server.open.pop(self._transport, None)
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(0)  # so that we hear of the first byte that has to wait
        self._server.open[transport] = self
        self._http.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.open.pop(self._transport, None)
        self._http.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        limits = self._server.limits
        self._received += len(data)
        self.request_due = min(self.request_due, self._server.now + limits.request_seconds)
        if self._received > limits.request_bytes:
            log.warning("--http: dropped a client that sent a request of over %d bytes", limits.request_bytes)
            self.drop()
            return
        try:
            self._http.data_received(data)
        except ValueError:  # older aiohttp lets a bad URL raise, and asyncio would log each traceback
            self.drop()

    def eof_received(self) -> bool | None:
        return self._http.eof_received()

    def pause_writing(self) -> None:
        self.since, self._last_unsent = self._server.now, self.unsent
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()
