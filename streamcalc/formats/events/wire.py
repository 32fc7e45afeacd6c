"""The input events as they are written, with the rules on each field. The JSON Schema is made from these."""

from decimal import Decimal
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct
from msgspec.structs import astuple

from streamcalc.core.limits import LARGEST, MAX_FRAME_ROWS, MAX_NAME, SMALLEST
from streamcalc.core.model.field_rules import Day, Name, Pair, Positive, rule

Time = Annotated[int | str, Meta(description="RFC 3339 with an offset, or epoch milliseconds")]

# The common events, which msgspec decodes and checks in one step. What it refuses goes to the forms below,
# which are slower, say why, and have the last word.
_Price = Annotated[float, Meta(ge=SMALLEST, le=LARGEST)]
_Amount = Annotated[float, Meta(ge=0, le=LARGEST)]
_Id = (
    Annotated[str, Meta(min_length=1, max_length=MAX_NAME)] | Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
)
_Flag = Annotated[
    Any, Meta(extra_json_schema={"type": "boolean"})
]  # as a bool, msgspec would take 1 and "true"


class Trade(Struct, tag="trade", gc=False):
    ts: Time
    symbol: str
    price: _Price
    size: _Amount | None = None
    id: _Id | None = None
    block: _Flag = None


class Quote(Struct, tag="quote", gc=False):
    ts: Time
    symbol: str
    bid: _Amount
    ask: _Amount


class Fx(Struct, tag="fx", gc=False):
    ts: Time
    pair: str
    rate: _Price


class Close(Struct, tag="close", gc=False):
    ts: Time
    symbol: str
    date: Day
    price: _Price


class Cancel(Struct, tag="cancel", gc=False):
    ts: Time
    symbol: str
    id: _Id


class FeedReport(Struct, rename={"since": "from"}):
    """A heartbeat's `feed`: the feed `name` was listened to without a break, between two wall times."""

    name: Name
    to: Any
    since: Any = None
    lag: Annotated[int, rule("a whole number of milliseconds", lambda n: abs(n) < 10**12)] = 0
    symbols: tuple[str, ...] = ()
    quoted: tuple[str, ...] = ()
    ended: Literal["stopped", "complete"] | None = None


def is_feed_report(feed: object) -> bool:
    """Any other `feed` is some producer's own field, and is ignored."""
    return isinstance(feed, dict) and "name" in feed and "to" in feed


class Heartbeat(Struct, tag="heartbeat", gc=False):
    ts: Time
    early: Any = None  # true: its partition is sent ahead of the clock on purpose
    feed: Annotated[Any, Meta(description="When a live feed was listened to")] = None


Tick = Trade | Quote | Fx | Close | Cancel | Heartbeat


class _Frame(Struct, gc=False):
    def __post_init__(self) -> None:
        lengths = {len(column) for column in astuple(self) if isinstance(column, list)}
        if len(lengths) > 1 or not 0 < min(lengths) <= MAX_FRAME_ROWS:
            raise ValueError("the arrays must be of one length, within the limit")


class TradeFrame(_Frame, tag="trade"):
    ts: list[Time]
    symbol: list[str]
    price: list[_Price]
    size: list[_Amount | None] | None = None
    id: list[_Id | None] | None = None
    block: list[_Flag] | None = None


class QuoteFrame(_Frame, tag="quote"):
    ts: list[Time]
    symbol: list[str]
    bid: list[_Amount]
    ask: list[_Amount]


class FxFrame(_Frame, tag="fx"):
    ts: list[Time]
    pair: list[str]
    rate: list[_Price]


Frame = TradeFrame | QuoteFrame | FxFrame

_AMOUNT = Annotated[Decimal, rule("a number, 0 or more", lambda x: 0 <= float(x) <= LARGEST)]

# Each field of a common event, with the rule that a message quotes.
RULES: dict[str, Any] = {
    "symbol": Name,
    "pair": Pair,
    "price": Positive,
    "rate": Positive,
    "size": _AMOUNT,
    "bid": _AMOUNT,
    "ask": _AMOUNT,
    "id": Annotated[str, rule(f"text of 1 to {MAX_NAME} characters", lambda s: 0 < len(s) <= MAX_NAME)],
    "block": bool,
    "early": Any,
    "feed": Any,
    "date": Day,
}


class ActionHead(Struct, frozen=True):
    """What must be readable for an action to be known at all. Its terms are read apart."""

    id: Name
    symbol: Name
    ex_date: Day
    families: tuple[Name, ...] | None = None


class ActionNotes(Struct, frozen=True):
    distinct: bool = False
    order: int | None = None


class Withdrawn(Struct, frozen=True):
    id: Name
    withdrawn: bool = False
