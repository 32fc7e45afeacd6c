"""Mocks on loopback of the vendors that have a login. Each refuses what the real one would.

Their prices are synthetic, and their protocols come from the vendors' SDKs and documents.
"""

import asyncio
import json
import time
from dataclasses import dataclass, field
from uuid import uuid4

from aiohttp import WSMsgType, web

from tests.support import broker_frames as frames
from tests.support.feeds import Vendor, ist, wall
from tests.support.processes import wait_for


@dataclass
class Line:
    socket: web.WebSocketResponse
    request: web.Request
    tokens: set = field(default_factory=set)
    is_logged_in: bool = True
    pinged: float = field(default_factory=time.monotonic)


class MockBroker(Vendor):
    """`faults` lists what a client did that the vendor would not stand for."""

    most_connections, most_instruments = 1, 10**9
    frame_type, paths = WSMsgType.TEXT, ("/",)
    keys = None  # of the login file, and last the one that expires

    def __init__(self):
        super().__init__()
        self.lines, self.faults, self.refusals, self.opened = [], [], 0, 0
        self.last = {}  # by token: the price, time and volume of its last trade
        self.login = {key: f"{key}-{uuid4().hex[:12]}" for key in self.keys}
        self.secrets = list(self.login.values())

    def login_text(self):
        return "".join(f'{key} = "{value}"\n' for key, value in self.login.items())

    def expire(self):
        self.secrets.append(secret := f"new-{uuid4().hex[:12]}")
        self.login = self.login | {self.keys[-1]: secret}
        self.drop()

    def drop(self, token=None):
        """Every line, or that of one token, with no closing handshake."""

        async def drop():
            for line in [each for each in self.lines if token is None or token in each.tokens]:
                self.lines.remove(line)
                line.request.transport.abort()

        self._call(drop())

    @property
    def subscribed(self):
        return set().union(*(line.tokens.copy() for line in list(self.lines)))

    def await_tokens(self, tokens):
        wait_for(lambda: self.faults or self.subscribed == set(tokens), 40, "the subscriptions")
        assert not self.faults

    def trade(self, token, price, ms):
        async def trade():
            self.last[token] = price, ms, self.last.get(token, (0, 0, 0))[2] + 10
            for line in [each for each in self.lines if token in each.tokens]:
                await self.say(line, self.tick(token, *self.last[token]))

        self._call(trade())

    def tell_all(self, message):
        for line in list(self.lines):
            self._call(self.say(line, message))

    async def say(self, line, message):
        if isinstance(message, bytes):
            await line.socket.send_bytes(message)
        else:
            await line.socket.send_str(message if isinstance(message, str) else json.dumps(message))

    async def _serve(self, request):
        self.requests.append(request)
        if not self.expect(request.path in self.paths, f"the path {request.path}"):
            return web.Response(status=404)
        if (answer := self.at_handshake(request)) is not None:
            self.refusals += answer.status >= 400
            return answer
        beside = sum(line.request.path == request.path for line in self.lines)
        if self.refusing or not self.expect(beside < self.most_connections, "too many connections"):
            return web.Response(status=self.refusing or 429)
        line = Line(web.WebSocketResponse(), request)
        await line.socket.prepare(request)
        self.lines.append(line)
        self.opened += 1
        try:
            await self.greet(line)
            async for frame in line.socket:
                if self.expect(frame.type is self.frame_type, f"a frame of the type {frame.type}"):
                    self.heard.append(frame.data)
                    await self.hear(line, frame.data if frame.data == "ping" else json.loads(frame.data))
        except ConnectionError:
            pass
        except Exception as error:
            self.faults.append(repr(error))
        finally:
            self.lines = [each for each in self.lines if each is not line]
        return line.socket

    def expect(self, holds, fault):
        self.faults += [] if holds else [fault]
        return holds

    def at_handshake(self, request):
        return None

    async def greet(self, line):
        pass

    async def refuse(self, line, message):
        self.refusals += 1
        await self.say(line, message)
        await line.socket.close()

    async def add(self, line, tokens):
        self.expect(line.is_logged_in, "a subscription before the login was accepted")
        if self.expect(len(line.tokens | set(tokens)) <= self.most_instruments, "too many instruments"):
            line.tokens |= set(tokens)
            await self.send_cached(line, [token for token in tokens if token in self.last])

    async def send_cached(self, line, tokens):
        for token in tokens:
            await self.say(line, self.tick(token, *self.last[token]))


def _snapshot(token, price, ms, volume):
    return frames.Snapshot(token, str(price), ms, volume=volume, sent=wall())


class Kite(MockBroker):
    keys, most_connections, most_instruments = ("api_key", "access_token"), 3, 3000

    def token(self, n):
        return str(n * 256 + 1)

    def at_handshake(self, request):
        return None if dict(request.query) == self.login else web.Response(status=403)

    async def hear(self, line, request):
        if request["a"] == "mode":
            mode, numbers = request["v"]
            self.expect(mode == "full" and numbers == line.asked, "a mode with no trade's time")
            await self.add(line, list(map(str, numbers)))
        elif request["a"] == "subscribe":
            self.expect(all(type(each) is int for each in request["v"]), "a token that is no number")
            line.asked = request["v"]
        else:
            self.expect(request["a"] == "unsubscribe", request)
            line.tokens -= set(map(str, request["v"]))

    async def greet(self, line):
        await self.say(line, frames.KITE_HEARTBEAT)

    def tick(self, token, price, ms, volume):
        return frames.kite_frame(frames.kite_packet(_snapshot(token, price, ms, volume)))

    error = staticmethod(lambda words: {"type": "error", "data": words})


class Upstox(MockBroker):
    keys, most_connections, most_instruments = ("access_token",), 2, 5000
    frame_type, paths = WSMsgType.BINARY, ("/v3/feed/market-data-feed", "/once")

    def __init__(self):
        super().__init__()
        self._codes = set()

    def token(self, n):
        return f"NSE_EQ|INE{n:09}"

    def at_handshake(self, request):
        if request.path == "/once":
            is_bare = self.login["access_token"] not in f"{request.headers} {request.url}"
            self.expect(is_bare, "the token followed the redirect")
            self._codes.remove(request.query["code"])
            return None
        if request.headers.get("Authorization") != f"Bearer {self.login['access_token']}":
            return web.Response(status=401)
        self._codes.add(code := uuid4().hex)
        self.secrets.append(code)
        return web.Response(status=302, headers={"Location": f"{self.url}/once?code={code}"})

    async def hear(self, line, request):
        keys = request["data"]["instrumentKeys"]
        if request["method"] == "unsub":
            line.tokens -= set(keys)
        elif self.expect(request["guid"] and request["method"] == "sub", request):
            self.most_instruments = {"ltpc": 5000, "full": 2000}[request["data"]["mode"]]
            await self.add(line, keys)

    def tick(self, token, price, ms, volume):
        return frames.upstox_frame(frames.upstox_feed(_snapshot(token, price, ms, volume)), ms=wall())


class Dhan(MockBroker):
    keys, most_connections, most_instruments = ("client_id", "access_token"), 5, 5000

    def token(self, n):
        return f"1:{n}"

    async def greet(self, line):
        own = {"token": self.login["access_token"], "clientId": self.login["client_id"]}
        if dict(line.request.query) != own | {"version": "2", "authType": "2"}:
            await self.refuse(line, frames.dhan_disconnection(807))

    async def hear(self, line, request):
        if (code := request["RequestCode"]) == 12:
            return
        listed = request["InstrumentList"]
        self.expect(request["InstrumentCount"] == len(listed) <= 100, "too many instruments in a message")
        tokens = [{"NSE_EQ": "1:"}[each["ExchangeSegment"]] + each["SecurityId"] for each in listed]
        if code in (18, 22):
            line.tokens -= set(tokens)
        elif self.expect(code in (17, 21), request):
            await self.add(line, tokens)

    def tick(self, token, price, ms, volume):
        return frames.dhan_packet(_snapshot(token, price, ms, volume))


class AngelOne(MockBroker):
    keys, paths = ("api_key", "client_code", "feed_token", "jwt"), ("/smart-stream",)
    most_connections, most_instruments, patience = 3, 1000, 30

    def token(self, n):
        return f"1:{n}"

    def at_handshake(self, request):
        headers = "x-api-key", "x-client-code", "x-feed-token", "Authorization"
        if [request.headers.get(name) for name in headers] == list(self.login.values()):
            return None
        cause = f"Invalid Auth token {request.headers.get('Authorization')}"
        return web.Response(status=401, headers={"x-error-message": cause})

    async def greet(self, line):
        async def watch():
            while line in self.lines:
                if not self.expect(time.monotonic() - line.pinged < self.patience, "no ping"):
                    await line.socket.close()
                    return
                await asyncio.sleep(0.1)

        line.watching = asyncio.create_task(watch())

    async def hear(self, line, request):
        if request == "ping":
            line.pinged = time.monotonic()
            await self.say(line, "pong")
            return
        self.expect(len(request["correlationID"]) == 10 and request["params"]["mode"] == 3, request)
        lists = request["params"]["tokenList"]
        tokens = [f"{each['exchangeType']:d}:" + token for each in lists for token in each["tokens"]]
        if request["action"]:
            await self.add(line, tokens)
        else:
            line.tokens -= set(tokens)

    def tick(self, token, price, ms, volume):
        return frames.angel_frame(_snapshot(token, price, ms, volume))

    error = staticmethod(lambda words: {"correlationID": "x", "errorCode": "E1002", "errorMessage": words})


class OpenAlgo(MockBroker):
    keys = ("api_key",)

    def token(self, n):
        return f"NSE:S{n}"

    async def greet(self, line):
        line.is_logged_in = False

    async def hear(self, line, request):
        if request["action"] == "authenticate":
            if request["api_key"] != self.login["api_key"]:
                self.refusals += 1
                words = f"Invalid API key {request['api_key']}"
                await self.say(line, {"status": "error", "code": "AUTHENTICATION_ERROR", "message": words})
                return
            line.is_logged_in = True
            await self.say(line, {"type": "auth", "status": "success"})
            return
        tokens = [f"{each['exchange']}:{each['symbol']}" for each in request["symbols"]]
        await self.say(line, {"type": request["action"], "status": "success"})
        if request["action"] == "unsubscribe":
            line.tokens -= set(tokens)
        elif self.expect((request["action"], request["mode"]) == ("subscribe", 1), request):
            await self.add(line, tokens)

    async def send_cached(self, line, tokens):
        for token in tokens:
            await self.say(line, self.tick(token, self.last[token][0], wall(), 0))

    def tick(self, token, price, ms, volume):
        exchange, symbol = token.split(":")
        data = {"ltp": price, "timestamp": ms}
        return {"type": "market_data", "symbol": symbol, "exchange": exchange, "mode": 1, "data": data}

    @staticmethod
    def error(words):
        refused = {"symbol": "S9", "exchange": "NSE", "status": "error", "message": words}
        return {"type": "subscribe", "status": "partial", "subscriptions": [refused]}


class TrueData(MockBroker):
    keys, most_instruments = ("user", "password"), 50

    def token(self, n):
        return f"S{n}"

    def _number(self, token):
        """Another on each connection."""
        return str(100_000 * self.opened + int(token[1:]))

    async def greet(self, line):
        if dict(line.request.query) != self.login:
            await self.refuse(line, {"success": False, "message": "Invalid User Credentials"})
            return
        greeting = {"success": True, "message": "TrueData Real Time Data Service"}
        await self.say(line, greeting | {"maxsymbols": self.most_instruments})

    async def hear(self, line, request):
        if request["method"] == "addsymbol":
            await self.add(line, request["symbols"])
        elif request["method"] == "removesymbol":
            line.tokens -= set(request["symbols"])
        else:
            self.expect(request == {"method": "logout"}, request)

    async def send_cached(self, line, tokens):
        rows = [[t, *self.tick(t, *self.last.get(t, (0, 0, 0)))["trade"]] for t in sorted(line.tokens)]
        await self.say(line, {"success": True, "message": "symbols added", "symbollist": rows})

    def tick(self, token, price, ms, volume):
        fields = self._number(token), ist(ms).replace(" ", "T"), price, 10, price, volume
        return {"trade": [*map(str, fields), *"0" * 7]}

    error = staticmethod(lambda words: {"success": False, "message": words})


class Polygon(MockBroker):
    keys, paths = ("api_key",), ("/stocks", "/forex")

    def token(self, n):
        return f"S{n}"

    async def greet(self, line):
        line.is_logged_in = False
        await self.say(line, [{"ev": "status", "status": "connected"}])

    async def hear(self, line, request):
        if request["action"] == "auth":
            if request["params"] != self.login["api_key"]:
                await self.refuse(line, [{"ev": "status", "status": "auth_failed", "message": "failed"}])
                return

            async def accept():
                await asyncio.sleep(0.1)  # in which a client that does not wait is found out
                line.is_logged_in = True
                await self.say(line, [{"ev": "status", "status": "auth_success"}])

            line.accepting = asyncio.create_task(accept())
            return
        channels = [each.split(".", 1) for each in request["params"].split(",")]
        kinds = "TQ" if line.request.path == "/stocks" else "C"
        self.expect(all(kind in kinds for kind, _ in channels), "a channel of another cluster")
        if request["action"] == "unsubscribe":
            line.tokens -= {token for _, token in channels}
        else:
            await self.add(line, [token for _, token in channels])

    async def send_cached(self, line, tokens):
        """It sends only new trades."""

    def tick(self, token, price, ms, volume):
        return [{"ev": "T", "sym": token, "p": price, "s": 10, "t": ms}]

    error = staticmethod(lambda words: [{"ev": "status", "status": "slow_consumer", "message": words}])


MOCKS = {
    "kite": Kite,
    "upstox": Upstox,
    "dhan": Dhan,
    "angel-one": AngelOne,
    "openalgo": OpenAlgo,
    "truedata": TrueData,
    "polygon": Polygon,
}
