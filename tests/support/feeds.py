"""Synthetic messages in vendors' shapes, and a real websocket server that sends them."""

import asyncio
import json
import threading
from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

from aiohttp import web

from streamcalc.feeds.converter import Converter
from streamcalc.feeds.events import as_lines
from tests.support.processes import wait_for

T0 = 1_736_141_400_000  # 11:00 in India on Monday 6 January 2025


def ist(ms):
    return f"{datetime.fromtimestamp(ms // 1000, ZoneInfo('Asia/Kolkata')):%Y-%m-%d %H:%M:%S}"


def wall():
    return int(datetime.now(UTC).timestamp() * 1000)


def kite(token, price, ms=T0, volume=100, book=None, **more):
    """A full-mode tick. `book` is the best bid and ask."""
    tick = {"mode": "full", "instrument_token": token, "last_price": price, "volume_traded": volume}
    tick |= {"last_trade_time": ist(ms), "exchange_timestamp": ist(ms)}
    if book:
        tick["depth"] = {
            side: [{"quantity": 5, "price": p}] for side, p in zip(("buy", "sell"), book, strict=True)
        }
    return tick | more


def encoded(message):
    return message if isinstance(message, bytes) else json.dumps(message).encode()


def parsed(lines):
    return [json.loads(line, parse_float=Decimal) for line in lines]


def rows(events):
    """Each event or row of a frame as (type, ts, name, prices...), with the prices as plain text."""
    found = []
    for event in events:
        columns = [
            event[key] for key in ("ts", "symbol", "pair", "price", "rate", "bid", "ask") if key in event
        ]
        for ts, *rest in zip(*columns, strict=True) if isinstance(event["ts"], list) else [columns]:
            if rest:
                found.append((event["type"], ts, rest[0], *(f"{Decimal(p).normalize():f}" for p in rest[1:])))
    return found


class Converted:
    def __init__(self, feed, *messages, arrived=None, **settings):
        converter = Converter(feed, **settings)
        numbered = [(encoded(message), "message", n, arrived) for n, message in enumerate(messages, 1)]
        ticks, self.rejects = converter.convert(numbered)
        self.events = parsed(as_lines(ticks).splitlines())
        self.rows, self.counts = rows(self.events), converter.counts
        self.left_out, self.reasons = dict(self.counts.left_out), [reject.reason for reject in self.rejects]


class Vendor:
    """A websocket on loopback, on a thread of its own. With `deaf`, it answers no ping."""

    def __init__(self, tls=None):
        self.heard, self.requests, self.refusing, self.deaf = [], [], None, False
        self._sockets, self._tls = [], tls
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def _call(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    async def _start(self):
        app = web.Application()
        app.router.add_get("/{path:.*}", self._serve)
        self._runner = web.AppRunner(app, shutdown_timeout=0.1, access_log=None)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=self._tls).start()
        self.url = f"{'wss' if self._tls else 'ws'}://127.0.0.1:{self._runner.addresses[0][1]}"

    async def _serve(self, request):
        self.requests.append(request)
        if self.refusing:
            return web.Response(status=self.refusing, headers={"Location": "/elsewhere"})
        socket = web.WebSocketResponse(autoping=not self.deaf)
        await socket.prepare(request)
        self._sockets.append((socket, request.transport))
        async for message in socket:
            if isinstance(message.data, str):
                self.heard.append(message.data)
        return socket

    def connected(self, times=1):
        wait_for(lambda: len(self._sockets) >= times, what=f"connection {times}")

    def send(self, *messages):
        async def send():
            for message in messages:
                await self._sockets[-1][0].send_str(encoded(message).decode())

        self._call(send())

    def drop(self):
        """With no closing handshake."""
        self._loop.call_soon_threadsafe(self._sockets[-1][1].abort)

    def __enter__(self):
        self._thread.start()
        self._call(self._start())
        return self

    def __exit__(self, *_):
        self._call(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
