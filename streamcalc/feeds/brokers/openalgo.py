"""OpenAlgo, a relay of many brokers that runs on the user's own machine."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from streamcalc.feeds.brokers.broker import Broker, Login, Reply, Request, as_request, objects_in

_LAST_PRICE = 1  # on some brokers, mode 2 is stamped at midnight and mode 3's price is a mid
_REFUSALS = ("AUTHENTICATION_ERROR", "NOT_AUTHENTICATED")


class OpenAlgo(Broker):
    title = "OpenAlgo"
    address = "ws://127.0.0.1:8765"
    keys = ("api_key",)
    token, example = re.compile(r"\w+:.+"), "NSE:INFY"
    welcome_seconds = 30  # it first logs in to its broker

    _is_welcome = False

    def greeting(self, login: Login) -> Iterator[Request]:
        yield as_request(action="authenticate", api_key=login["api_key"])

    def subscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield as_request(action="subscribe", symbols=_listed(tokens), mode=_LAST_PRICE)

    def unsubscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        symbols = [each | {"mode": _LAST_PRICE} for each in _listed(tokens)]
        yield as_request(action="unsubscribe", symbols=symbols, mode=_LAST_PRICE)

    def reply_in(self, message: bytes) -> Reply | None:
        for each in objects_in(message, b'"status"'):
            status, words = each.get("status"), str(each.get("message"))
            if status == "error":  # before the welcome, it may be the broker's own token that has expired
                is_refusal = not self._is_welcome or each.get("code") in _REFUSALS
                return Reply(refusal=words) if is_refusal else Reply(error=words)
            if status == "partial":
                return Reply(error=f"its {each.get('type')} was only partial: {_refused(each) or words}")
            if status == "success" and not self._is_welcome:
                self._is_welcome = True
                return Reply(is_welcome=True)
        return None


def _listed(tokens: Sequence[str]) -> list[dict[str, object]]:
    parts = (token.split(":", 1) for token in tokens)
    return [{"symbol": symbol, "exchange": exchange} for exchange, symbol in parts]


def _refused(reply: dict[str, Any]) -> str:
    rows = reply.get("subscriptions")
    return ", ".join(
        f"{row.get('exchange')}:{row.get('symbol')} ({row.get('message')})"
        for row in (rows if isinstance(rows, list) else ())
        if isinstance(row, dict) and row.get("status") != "success"
    )
