"""Upstox's market data feed, version 3."""

import re
from collections.abc import Iterator, Mapping, Sequence
from uuid import uuid4

from streamcalc.feeds.brokers.broker import Broker, Login, Request, as_request


class Upstox(Broker):
    title = "Upstox"
    address = "wss://api.upstox.com/v3/feed/market-data-feed"
    keys = ("access_token",)
    token, example = re.compile(r"[A-Z_]+\|.+"), "NSE_EQ|INE009A01021"
    most_connections = 2
    redirects = True

    def __init__(self, *, quotes: bool = False) -> None:
        super().__init__(quotes=quotes)
        self._mode, self.most_instruments = ("full", 2000) if quotes else ("ltpc", 5000)

    def headers(self, login: Login) -> Mapping[str, str]:
        return {"Authorization": f"Bearer {login['access_token'].removeprefix('Bearer ')}"}

    def subscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield _request("sub", mode=self._mode, instrumentKeys=tokens)

    def unsubscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield _request("unsub", instrumentKeys=tokens)


def _request(method: str, **data: object) -> bytes:
    """Upstox ignores a request in a text frame."""
    return as_request(guid=str(uuid4()), method=method, data=data).encode()
