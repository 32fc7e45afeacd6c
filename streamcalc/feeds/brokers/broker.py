"""The shape that every vendor's protocol has. It does no I/O, and prices are left to the mappings."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Login = Mapping[str, str]
Request = str | bytes  # sent as a text frame, or as a binary one

EXPIRED = "the token has expired, or is wrong"


@dataclass(frozen=True)
class Reply:
    """What a message says about its connection."""

    is_welcome: bool = False
    most_instruments: int | None = None  # where the account's plan decides
    refusal: str | None = None  # to try again at once would not help
    error: str | None = None  # the connection goes on


class Broker(ABC):
    """One is made for each connection. With `quotes`, some index is priced on bids and asks."""

    title: str
    address: str
    keys: tuple[str, ...]  # of the login file
    token: re.Pattern[str]
    example: str  # of a token

    most_connections = 1
    most_instruments: int | None = None  # of a connection
    most_in_request = 500

    redirects = False  # to an address that needs no login
    cause_header: str | None = None  # in which a refusal gives its cause
    welcome_seconds: float = 0  # for which subscribing waits for a welcome
    needs_welcome = True
    refuses_late = False  # after the handshake, with no welcome otherwise
    ping: str | None = None  # sent on a timer, however busy the line is
    farewell: str | None = None
    waits: tuple[float, float] = (0.25, 15)  # the first and the longest, after a connection is lost

    def __init__(self, *, quotes: bool = False) -> None:
        self.quotes = quotes

    def path_of(self, token: str) -> str | None:
        """For a vendor that serves some instruments at another path than that of `address`."""
        return None

    def query(self, login: Login) -> Mapping[str, str]:
        return {}

    def headers(self, login: Login) -> Mapping[str, str]:
        return {}

    def greeting(self, login: Login) -> Iterator[Request]:
        yield from ()

    @abstractmethod
    def subscribe(self, tokens: Sequence[str]) -> Iterator[Request]: ...

    @abstractmethod
    def unsubscribe(self, tokens: Sequence[str]) -> Iterator[Request]: ...

    def reply_in(self, message: bytes) -> Reply | None:
        """It sees every message, so it must pass over prices quickly."""
        return None

    def with_tokens(self, message: bytes) -> bytes:
        """For a vendor whose prices do not bear the token that was subscribed to."""
        return message


def as_request(**fields: object) -> str:
    return json.dumps(fields, separators=(",", ":"))


def objects_in(message: bytes, mark: bytes) -> list[dict[str, Any]]:
    """The JSON object, or list of them, if the message has `mark`. The mapping rejects what is malformed."""
    if message[:1] not in (b"{", b"[") or mark not in message:
        return []
    try:
        found = json.loads(message)
    except (ValueError, RecursionError):
        return []
    return [each for each in (found if isinstance(found, list) else [found]) if isinstance(each, dict)]
