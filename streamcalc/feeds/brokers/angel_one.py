"""Angel One's SmartAPI WebSocket 2.0."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from uuid import uuid4

from streamcalc.feeds.brokers.broker import Broker, Login, Reply, Request, as_request, objects_in

_SUBSCRIBE, _UNSUBSCRIBE = 1, 0
_SNAP_QUOTE = 3  # no other mode has the trade's time


class AngelOne(Broker):
    title = "Angel One"
    address = "wss://smartapisocket.angelone.in/smart-stream"
    keys = ("api_key", "client_code", "jwt", "feed_token")
    token, example = re.compile(r"[0-9]{1,2}:\w{1,24}", re.ASCII), "1:1594"
    most_connections, most_instruments = 3, 1000
    cause_header = "x-error-message"
    ping = "ping"

    def headers(self, login: Login) -> Mapping[str, str]:
        return {
            "Authorization": login["jwt"],
            "x-api-key": login["api_key"],
            "x-client-code": login["client_code"],
            "x-feed-token": login["feed_token"],
        }

    def subscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield _request(_SUBSCRIBE, tokens)

    def unsubscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield _request(_UNSUBSCRIBE, tokens)

    def reply_in(self, message: bytes) -> Reply | None:
        for each in objects_in(message, b'"errorCode"'):
            return Reply(error=f"{each.get('errorCode')}: {each.get('errorMessage')}")
        return None


def _request(action: int, tokens: Sequence[str]) -> str:
    by_exchange: dict[int, list[str]] = defaultdict(list)
    for exchange, number in (token.split(":") for token in tokens):
        by_exchange[int(exchange)].append(number)
    listed = [{"exchangeType": exchange, "tokens": own} for exchange, own in by_exchange.items()]
    params = {"mode": _SNAP_QUOTE, "tokenList": listed}
    return as_request(correlationID=uuid4().hex[:10], action=action, params=params)
