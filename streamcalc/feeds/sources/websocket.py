"""A websocket, each of whose frames is a message."""

import asyncio
import ssl
import time
from collections.abc import Coroutine, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import aiohttp
from aiohttp import WSMsgType

from streamcalc.feeds.envelopes import MAX_MESSAGE_BYTES
from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.inbox import POLL_SECONDS, Delivery, Inbox
from streamcalc.feeds.sources.source import NetworkSource
from streamcalc.feeds.times import now_ms

PING_SECONDS = 2
DOUBT_SECONDS = 5  # of silence, after which we no longer say that the source is up
DEAD_SECONDS = 15
_CONNECT_SECONDS = 15
_MOST_BYTES = 4 * MAX_MESSAGE_BYTES  # up to here, a message over the limit does not cost the connection


@dataclass(frozen=True, repr=False)
class Endpoint:
    """Any part of it may be a secret."""

    url: str
    headers: Sequence[tuple[str, str]] = ()
    subscriptions: Sequence[str] = ()
    tls: ssl.SSLContext | None = None

    def name(self, secrets: Secrets) -> str:
        parts = urlsplit(self.url)
        return secrets.hidden_text(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}")


class Redirected(aiohttp.ClientError):
    def __init__(self, location: str) -> None:
        super().__init__("it redirects, and the headers are not for another address; name that one")
        self.location = location


async def _refuse_redirect(_: object, __: object, redirect: aiohttp.TraceRequestRedirectParams) -> None:
    redirect.response.close()
    raise Redirected(redirect.response.headers.get("Location", ""))


class WebsocketSource(NetworkSource):
    passing = (aiohttp.ClientError, OSError, TimeoutError)

    def __init__(self, name: str, secrets: Secrets, endpoint: Endpoint) -> None:
        super().__init__(name, secrets)
        self._endpoint, self._place = endpoint, f"{name} message"
        self._count, self._heard = 0, 0.0

    def describe(self, error: BaseException) -> str:
        """aiohttp's own words may quote the whole URL."""
        if isinstance(error, aiohttp.ClientResponseError):
            return f"it refused the websocket, with HTTP status {error.status}"
        if isinstance(error, aiohttp.ClientConnectorCertificateError):
            return "its certificate is not trusted; see --source-ca"
        if isinstance(error, aiohttp.ClientConnectorError):
            return super().describe(error.os_error)
        if isinstance(error, aiohttp.ClientError) and not isinstance(error, Redirected):
            return f"the connection failed ({type(error).__name__})"
        return super().describe(error)

    def unsure_ms(self) -> int:
        return int((time.monotonic() - self._heard) * 1000)

    async def read_connection(self, inbox: Inbox) -> str:
        tracing = aiohttp.TraceConfig()
        tracing.on_request_redirect.append(_refuse_redirect)
        jar = aiohttp.DummyCookieJar()
        async with aiohttp.ClientSession(trace_configs=[tracing], cookie_jar=jar) as session:
            socket = await self.open(session, self._endpoint)
            tasks: list[asyncio.Task[str]] = []
            try:
                await self.greet(socket, inbox)
                self.connected(inbox)
                self._heard = time.monotonic()
                tasks += map(asyncio.create_task, self.chores(socket, inbox))
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                if not tasks[0].done():  # the vendor's last words may say why a write has failed
                    await asyncio.wait(tasks[:1], timeout=POLL_SECONDS)
                return next(task for task in tasks if task.done()).result()
            finally:
                inbox.whole_at = None
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
                await self.close(socket)

    async def open(self, session: aiohttp.ClientSession, endpoint: Endpoint) -> Any:
        async with asyncio.timeout(_CONNECT_SECONDS):
            return await session.ws_connect(
                endpoint.url,
                headers=endpoint.headers,
                ssl=endpoint.tls or True,
                autoping=False,
                max_msg_size=_MOST_BYTES,
            )

    async def greet(self, socket: Any, inbox: Inbox) -> None:
        """What comes before the source counts as up."""
        async with asyncio.timeout(_CONNECT_SECONDS):
            for text in self._endpoint.subscriptions:
                await socket.send_str(text)

    def chores(self, socket: Any, inbox: Inbox) -> list[Coroutine[None, None, str]]:
        """They run side by side, and the first to end says why the connection has."""
        return [self._keep_receiving(socket, inbox), self._watch(socket, inbox)]

    async def close(self, socket: Any) -> None:
        """What comes before the connection is dropped."""

    async def _keep_receiving(self, socket: Any, inbox: Inbox) -> str:
        while not (why := await self.receive(socket, inbox)):
            pass
        return why

    async def receive(self, socket: Any, inbox: Inbox) -> str | None:
        """Takes one frame. Returns why the connection has ended, if it has."""
        frame = await socket.receive()
        self._heard = time.monotonic()
        if frame.type in (WSMsgType.TEXT, WSMsgType.BINARY):
            self.deliver(inbox, frame.data.encode() if frame.type is WSMsgType.TEXT else frame.data)
            while inbox.should_wait:
                await asyncio.sleep(POLL_SECONDS / 4)
                self._heard = time.monotonic()
        elif frame.type is WSMsgType.PING:
            await socket.pong(frame.data)
        elif frame.type is WSMsgType.ERROR:
            if getattr(frame.data, "code", None) == aiohttp.WSCloseCode.MESSAGE_TOO_BIG:
                self.deliver(inbox, b"?" * (MAX_MESSAGE_BYTES + 1))  # stands in, for the reject
                return "it sent a message far over the limit of size"
            return self.describe(frame.data)
        elif frame.type is not WSMsgType.PONG:
            return "the connection was closed" + (f" ({frame.extra})" if frame.extra else "")
        return None

    def deliver(self, inbox: Inbox, payload: bytes) -> None:
        self._count += 1
        inbox.put(Delivery([(payload[: MAX_MESSAGE_BYTES + 1], self._place, self._count, now_ms())]))

    async def _watch(self, socket: Any, inbox: Inbox) -> str:
        """A connection can die without closing, so a quiet one must answer pings."""
        pinged = time.monotonic()
        while (quiet := time.monotonic() - self._heard) < DEAD_SECONDS:
            inbox.whole_at = now_ms() if quiet < DOUBT_SECONDS else None
            if min(quiet, time.monotonic() - pinged) > PING_SECONDS:
                pinged = time.monotonic()
                await asyncio.wait_for(socket.ping(), DEAD_SECONDS)
            await asyncio.sleep(0.1)
        return f"it has answered no ping for {DEAD_SECONDS} seconds"
