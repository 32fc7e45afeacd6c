"""The events that a feed gives, and the reasons why a message may give none."""

from typing import Any, Literal

from msgspec import Struct, json

# A float where that holds every digit, else a Decimal. msgspec can write that union, but not declare it.
Number = Any

# The bytes, the name of their source, their number in it, and when they came in epoch milliseconds.
# A recording's messages have no time of arrival.
Message = tuple[bytes, str, int, int | None]

RejectCause = Literal[
    "size", "nesting", "json", "format", "frame", "shape", "token", "price", "time", "no_time", "ahead"
]
LeftOutCause = Literal[
    "control",
    "vendor_error",
    "tombstone",
    "unlisted",
    "repeat",
    "cached",
    "condition",
    "no_price",
    "no_quote",
    "placeholder_time",
    "overflow",
    "expired",
]

as_lines = json.Encoder(decimal_format="number").encode_lines


class _Tick(Struct, gc=False, omit_defaults=True):
    ts: int  # epoch milliseconds


class Trade(_Tick, tag="trade"):
    symbol: str
    price: Number
    size: Number = None


class Quote(_Tick, tag="quote"):
    symbol: str
    bid: Number
    ask: Number


class Fx(_Tick, tag="fx", rename={"symbol": "pair"}):
    symbol: str
    rate: Number


Tick = Trade | Quote | Fx


class Misfit(Exception):
    """A message, or an item of one, that becomes a reject."""

    def __init__(self, cause: RejectCause, reason: str) -> None:
        self.cause, self.reason = cause, reason


class Unrecognised(Misfit):
    """Nothing in it is as the mapping says, so it may be an envelope."""
