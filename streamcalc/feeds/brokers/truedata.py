"""TrueData's real-time websocket. We subscribe by name, and its prices bear a number that the reply gives."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

from streamcalc.feeds.brokers.broker import Broker, Login, Reply, Request, as_request, objects_in

_NUMBER = re.compile(rb'(\s*\{\s*"\w+"\s*:\s*\[\s*)"?([0-9]+)"?')
_PAIR = re.compile(rb'(\[\s*("(?:[^"\\]|\\.)+")\s*,\s*)"?([0-9]+)"?')


class TrueData(Broker):
    title = "TrueData"
    address = "wss://push.truedata.in:8084"
    keys = ("user", "password")
    token, example = re.compile(r".+"), "INFY"
    welcome_seconds, needs_welcome = 2, False
    farewell = as_request(method="logout")  # or it would refuse the user as already connected

    def __init__(self, *, quotes: bool = False) -> None:
        super().__init__(quotes=quotes)
        self._is_welcome = False
        self._names: dict[bytes, bytes] = {}  # as JSON, by number

    def query(self, login: Login) -> Mapping[str, str]:
        return login

    def subscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield as_request(method="addsymbol", symbols=tokens)

    def unsubscribe(self, tokens: Sequence[str]) -> Iterator[Request]:
        yield as_request(method="removesymbol", symbols=tokens)

    def reply_in(self, message: bytes) -> Reply | None:
        for each in objects_in(message, b'"success"'):
            if each.get("success") is False:
                words = each.get("message")
                words = words if isinstance(words, str) else json.dumps(each)
                return Reply(error=words) if self._is_welcome else Reply(refusal=words)
            if not self._is_welcome:
                self._is_welcome, most = True, each.get("maxsymbols")
                is_limit = type(most) is int and most > 0
                return Reply(is_welcome=True, most_instruments=most if is_limit else None)
        return None

    def with_tokens(self, message: bytes) -> bytes:
        """Each number gives way to its name. The rest is left byte for byte, for the mapping to judge."""
        if b'"symbollist"' in message:
            self._names |= {number: name for _, name, number in _PAIR.findall(message)}
            return _PAIR.sub(rb"\1\2", message)
        if (found := _NUMBER.match(message)) and (name := self._names.get(found[2])):
            return found[1] + name + message[found.end() :]
        return message
