"""One connection to a vendor: it logs in, holds its share of the subscriptions, and comes back if lost."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import parse_qsl, quote, urlencode, urljoin, urlsplit

import aiohttp

from streamcalc.feeds.brokers.broker import EXPIRED, Broker, Login, Reply, Request
from streamcalc.feeds.brokers.login_file import LoginFile
from streamcalc.feeds.needs.wanted import Wanted
from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.inbox import Delivery, Inbox
from streamcalc.feeds.sources.source import back_off
from streamcalc.feeds.sources.websocket import Endpoint, Redirected, WebsocketSource

PING_SECONDS = 5
REFUSED_WAITS = (30, 300)  # seconds: the first, and the longest
_ACCEPTED_SECONDS = 2  # without a refusal, after which a quiet connection is taken to be logged in
_FAREWELL_SECONDS = 0.4
_MOST_CHARACTERS = 300  # of a vendor's own words
_REFUSALS = {401: EXPIRED, 403: EXPIRED, 429: "there are too many connections or tries"}


class _Refused(aiohttp.ClientError):
    pass


@dataclass(frozen=True)
class Account:
    """What a vendor's connections share."""

    new_broker: Callable[[], Broker]
    file: LoginFile
    secrets: Secrets
    on_limit: Callable[[int], None]  # told the most instruments that the account's plan allows


class Connection(WebsocketSource):
    def __init__(self, name: str, endpoint: Endpoint, account: Account) -> None:
        super().__init__(name, account.secrets, endpoint)
        self.share = Wanted()
        self.refusal: str | None = None  # stands until a login is accepted
        self.error: str | None = None  # the vendor's last, on this connection
        self._account, self._broker = account, account.new_broker()
        self._login: Login = {}
        self._was_refused = self._is_welcome = False  # on this attempt
        self._refused_waits = back_off(*REFUSED_WAITS)

    def waits(self) -> Iterator[float]:
        return back_off(*self._broker.waits)

    async def pause(self, waits: Iterator[float]) -> None:
        seconds = next(self._refused_waits if self._was_refused else waits)
        await self._account.file.wait_for_other(self._login, seconds)

    async def read_connection(self, inbox: Inbox) -> str:
        self._broker, self._login = self._account.new_broker(), self._account.file.read()
        self._was_refused = self._is_welcome = False
        try:
            why = await super().read_connection(inbox)
            return f"{why}, after the error {self.error}" if self.error else why
        except _Refused as refused:
            self._was_refused = True
            self.refusal = (
                f"{self._broker.title} refused the login: {self._shown(str(refused))}; "
                f"a new login in {self._account.file.path} is taken up at once"
            )
            return self.refusal
        finally:
            self.error = None

    def describe(self, error: BaseException) -> str:
        return self._shown(super().describe(error))

    async def open(self, session: aiohttp.ClientSession, endpoint: Endpoint) -> Any:
        broker = self._broker
        try:
            try:
                return await super().open(session, self._with_login(endpoint))
            except Redirected as redirect:
                if not broker.redirects:
                    raise
                onward = self._onward(endpoint, redirect.location)
            return await super().open(session, onward)
        except aiohttp.ClientResponseError as error:
            if error.status not in _REFUSALS:
                raise
            cause = broker.cause_header and error.headers and error.headers.get(broker.cause_header)
            said = f": {cause}" if cause else ""
            raise _Refused(f"{_REFUSALS[error.status]} (HTTP status {error.status}{said})") from None
        except ValueError:  # its words would quote the address or a header
            raise aiohttp.InvalidURL("") from None

    def _with_login(self, endpoint: Endpoint) -> Endpoint:
        parts, query = urlsplit(endpoint.url), self._broker.query(self._login)
        own = [pair for pair in parse_qsl(parts.query, keep_blank_values=True) if pair[0] not in query]
        url = parts._replace(query=urlencode([*own, *query.items()], quote_via=quote)).geturl()
        headers = [*self._broker.headers(self._login).items(), *endpoint.headers]
        return replace(endpoint, url=url, headers=headers)

    def _onward(self, endpoint: Endpoint, location: str) -> Endpoint:
        """The single-use address is a secret, and is sent nothing of the login."""
        parts = urlsplit(url := urljoin(endpoint.url, location))
        for secret in (url, parts.path, parts.query, *(value for _, value in parse_qsl(parts.query))):
            self._secrets.add(secret if len(secret) >= Secrets.KEY_LENGTH else None)
        schemes = ("wss", "https") if endpoint.url.startswith("wss") else ("wss", "https", "ws", "http")
        if not location or parts.scheme not in schemes:
            raise aiohttp.InvalidURL("")
        return Endpoint(url, tls=endpoint.tls)

    async def greet(self, socket: Any, inbox: Inbox) -> None:
        broker = self._broker
        await _send(socket, broker.greeting(self._login))
        try:
            async with asyncio.timeout(broker.welcome_seconds):
                while broker.welcome_seconds and not self._is_welcome:
                    if why := await self.receive(socket, inbox):
                        raise ConnectionError(f"{why}, before the login was accepted")
        except TimeoutError:
            if broker.needs_welcome:
                raise ConnectionError("it did not answer the login") from None
        await super().greet(socket, inbox)

    def chores(self, socket: Any, inbox: Inbox) -> list[Coroutine[None, None, str]]:
        return [*super().chores(socket, inbox), self._follow_share(socket, inbox), self._keep_alive(socket)]

    async def close(self, socket: Any) -> None:
        """A vendor counts a connection against the limit until it knows that it has gone."""
        with suppress(*self.passing):
            async with asyncio.timeout(_FAREWELL_SECONDS):
                if self._broker.farewell and not (socket.closed or self._was_refused):
                    await socket.send_str(self._broker.farewell)
                await socket.close()

    def deliver(self, inbox: Inbox, payload: bytes) -> None:
        super().deliver(inbox, self._broker.with_tokens(payload))
        if reply := self._broker.reply_in(payload):
            self._heed(reply)

    def _heed(self, reply: Reply) -> None:
        if reply.refusal:
            self._was_refused = True
            raise _Refused(reply.refusal)
        if reply.error:
            self.error = self._shown(reply.error)
        if reply.most_instruments:
            self._account.on_limit(reply.most_instruments)
        self._is_welcome |= reply.is_welcome

    async def _follow_share(self, socket: Any, inbox: Inbox) -> str:
        """What is given up goes first, so that the limit is never passed."""
        held: tuple[str, ...] = ()
        while True:
            tokens = await self.share.other_than(held)
            for lot in self._lots(held, without=tokens):
                await _send(socket, self._broker.unsubscribe(lot))
            for lot in self._lots(tokens, without=held):
                inbox.put(Delivery(subscribed=lot))
                await _send(socket, self._broker.subscribe(lot))
            held = tokens

    def _lots(self, tokens: Sequence[str], without: Sequence[str]) -> Iterator[list[str]]:
        others, size = set(without), self._broker.most_in_request
        own = [token for token in tokens if token not in others]
        return (own[n : n + size] for n in range(0, len(own), size))

    async def _keep_alive(self, socket: Any) -> str:
        """It also looks at the login file, so that a broken one is named before it is needed."""
        pinged = time.monotonic()
        await asyncio.sleep(0 if self._is_welcome or not self._broker.refuses_late else _ACCEPTED_SECONDS)
        self.refusal, self._refused_waits = None, back_off(*REFUSED_WAITS)
        while True:
            await asyncio.sleep(min(1, PING_SECONDS))
            self._account.file.read()
            if self._broker.ping and time.monotonic() - pinged >= PING_SECONDS:
                pinged = time.monotonic()
                await socket.send_str(self._broker.ping)

    def _shown(self, words: str) -> str:
        hidden = self._secrets.hidden_text(words)[:_MOST_CHARACTERS]
        return "".join(each if each.isprintable() else " " for each in hidden)


async def _send(socket: Any, requests: Iterator[Request]) -> None:
    for request in requests:
        await (socket.send_str(request) if isinstance(request, str) else socket.send_bytes(request))
