"""Polygon, now Massive. Stocks and currencies are separate clusters, each with one connection."""

import re
from collections.abc import Iterator, Sequence

from streamcalc.feeds.brokers.broker import Broker, Login, Reply, Request, as_request, objects_in

_REFUSALS = ("auth_failed", "max_connections")
_ERRORS = ("error", "auth_timeout", "slow_consumer", "force_disconnect")


class Polygon(Broker):
    title = "Polygon"
    address = "wss://socket.massive.com/stocks"
    keys = ("api_key",)
    token, example = re.compile(r"[^,*\s]+"), "INFY or USD/INR"
    welcome_seconds = 15

    def path_of(self, token: str) -> str | None:
        return "/forex" if _is_pair(token) else None

    def greeting(self, login: Login) -> Iterator[Request]:
        yield as_request(action="auth", params=login["api_key"])

    def subscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield as_request(action="subscribe", params=self._channels(tokens))

    def unsubscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield as_request(action="unsubscribe", params=self._channels(tokens))

    def _channels(self, tokens: Sequence[str]) -> str:
        of_stocks = "TQ" if self.quotes else "T"
        return ",".join(f"{kind}.{t}" for t in tokens for kind in ("C" if _is_pair(t) else of_stocks))

    def reply_in(self, message: bytes) -> Reply | None:
        for each in objects_in(message, b'"status"'):
            status = each.get("status")
            if status == "auth_success":
                return Reply(is_welcome=True)
            if status in _REFUSALS:
                return Reply(refusal=f"{status}: {each.get('message')}")
            if status in _ERRORS:
                return Reply(error=f"{status}: {each.get('message')}")
        return None


def _is_pair(token: str) -> bool:
    return bool(re.fullmatch(r"[A-Z]{3}/[A-Z]{3}", token))
