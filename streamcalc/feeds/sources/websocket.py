"""A websocket that speaks JSON."""

import asyncio
import ssl
import time
from collections.abc import Sequence
from typing import Any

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


class _Redirected(aiohttp.ClientError):
    pass


async def _refuse_redirect(*_: object) -> None:
    raise _Redirected("it redirects, and the headers are not for another address; name that one")


class WebsocketSource(NetworkSource):
    passing = (aiohttp.ClientError, OSError, TimeoutError)

    def __init__(
        self,
        name: str,
        secrets: Secrets,
        url: str,
        headers: Sequence[tuple[str, str]],
        subscriptions: Sequence[str],
        tls: ssl.SSLContext | None,
    ) -> None:
        super().__init__(name, secrets)
        self._url, self._headers, self._subscriptions, self._tls = url, headers, subscriptions, tls
        self._count, self._heard = 0, 0.0

    def describe(self, error: BaseException) -> str:
        """aiohttp's own words may quote the whole URL."""
        if isinstance(error, aiohttp.ClientResponseError):
            return f"it refused the websocket, with HTTP status {error.status}"
        if isinstance(error, aiohttp.ClientConnectorCertificateError):
            return "its certificate is not trusted; see --source-ca"
        if isinstance(error, aiohttp.ClientConnectorError):
            return super().describe(error.os_error)
        if isinstance(error, aiohttp.ClientError) and not isinstance(error, _Redirected):
            return f"the connection failed ({type(error).__name__})"
        return super().describe(error)

    def unsure_ms(self) -> int:
        return int((time.monotonic() - self._heard) * 1000)

    async def read_connection(self, inbox: Inbox) -> str:
        tracing = aiohttp.TraceConfig()
        tracing.on_request_redirect.append(_refuse_redirect)
        async with aiohttp.ClientSession(trace_configs=[tracing]) as session:
            async with asyncio.timeout(_CONNECT_SECONDS):
                socket = await session.ws_connect(
                    self._url,
                    headers=self._headers,
                    ssl=self._tls or True,
                    autoping=False,
                    max_msg_size=_MOST_BYTES,
                )
                for text in self._subscriptions:
                    await socket.send_str(text)
            self.connected(inbox)
            self._heard = time.monotonic()
            tasks = [asyncio.create_task(work(socket, inbox)) for work in (self._receive, self._watch)]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                return done.pop().result()
            finally:
                inbox.whole_at = None
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _receive(self, socket: Any, inbox: Inbox) -> str:
        place = f"{self.name} message"
        while True:
            frame = await socket.receive()
            self._heard = time.monotonic()
            if frame.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                self._deliver(
                    inbox, frame.data.encode() if frame.type is WSMsgType.TEXT else frame.data, place
                )
                while inbox.should_wait:
                    await asyncio.sleep(POLL_SECONDS / 4)
                    self._heard = time.monotonic()
            elif frame.type is WSMsgType.PING:
                await socket.pong(frame.data)
            elif frame.type is WSMsgType.ERROR:
                if getattr(frame.data, "code", None) == aiohttp.WSCloseCode.MESSAGE_TOO_BIG:
                    self._deliver(inbox, b"?" * (MAX_MESSAGE_BYTES + 1), place)  # stands in, for the reject
                    return "it sent a message far over the limit of size"
                return self.describe(frame.data)
            elif frame.type is not WSMsgType.PONG:
                return "the connection was closed" + (f" ({frame.extra})" if frame.extra else "")

    def _deliver(self, inbox: Inbox, payload: bytes, place: str) -> None:
        self._count += 1
        inbox.put(Delivery([(payload[: MAX_MESSAGE_BYTES + 1], place, self._count, now_ms())]))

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
