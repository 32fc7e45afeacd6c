"""DhanHQ's live market feed, version 2. It refuses a login with a packet, after the handshake."""

import re
from collections.abc import Iterator, Mapping, Sequence

from streamcalc.feeds.binary.dhan import REFUSALS, Frames
from streamcalc.feeds.brokers.broker import Broker, Login, Reply, Request, as_request

_SEGMENTS = {
    "0": "IDX_I",
    "1": "NSE_EQ",
    "2": "NSE_FNO",
    "3": "NSE_CURRENCY",
    "4": "BSE_EQ",
    "5": "MCX_COMM",
    "7": "BSE_CURRENCY",
    "8": "BSE_FNO",
}
_QUOTE, _FULL = 17, 21  # each is undone by the next number
_FRAMES = Frames()


class Dhan(Broker):
    title = "Dhan"
    address = "wss://api-feed.dhan.co"
    keys = ("client_id", "access_token")
    token, example = re.compile(f"[{''.join(_SEGMENTS)}]:[0-9]+"), "1:1594"
    most_connections, most_instruments, most_in_request = 5, 5000, 100
    refuses_late = True
    farewell = as_request(RequestCode=12)
    waits = (1, 60)  # it blocks a client that tries too often

    def query(self, login: Login) -> Mapping[str, str]:
        return {
            "version": "2",
            "token": login["access_token"],
            "clientId": login["client_id"],
            "authType": "2",
        }

    def subscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield _request(_FULL if self.quotes else _QUOTE, tokens)

    def unsubscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield _request((_FULL if self.quotes else _QUOTE) + 1, tokens)

    def reply_in(self, message: bytes) -> Reply | None:
        if not (error := _FRAMES.error_in(message)):
            return None
        return Reply(refusal=error.meaning) if error.code in REFUSALS else Reply(error=error.meaning)


def _request(code: int, tokens: Sequence[str]) -> str:
    parts = (token.split(":") for token in tokens)
    listed = [{"ExchangeSegment": _SEGMENTS[segment], "SecurityId": number} for segment, number in parts]
    return as_request(RequestCode=code, InstrumentCount=len(listed), InstrumentList=listed)
