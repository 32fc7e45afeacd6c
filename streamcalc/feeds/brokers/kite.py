"""Zerodha's Kite Connect, version 3. The token is checked only at the handshake."""

import re
from collections.abc import Iterator, Mapping, Sequence

from streamcalc.feeds.brokers.broker import Broker, Login, Reply, Request, as_request, objects_in


class Kite(Broker):
    title = "Kite"
    address = "wss://ws.kite.trade"
    keys = ("api_key", "access_token")
    token, example = re.compile(r"[0-9]{1,10}"), "408065"
    most_connections, most_instruments = 3, 3000

    def query(self, login: Login) -> Mapping[str, str]:
        return login

    def headers(self, login: Login) -> Mapping[str, str]:
        return {"X-Kite-Version": "3"}

    def subscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        numbers = list(map(int, tokens))
        yield as_request(a="subscribe", v=numbers)
        yield as_request(a="mode", v=["full", numbers])  # no other has the trade's time

    def unsubscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield as_request(a="unsubscribe", v=list(map(int, tokens)))

    def reply_in(self, message: bytes) -> Reply | None:
        for each in objects_in(message, b'"error"'):
            if each.get("type") == "error":
                return Reply(error=str(each.get("data")))
        return None
