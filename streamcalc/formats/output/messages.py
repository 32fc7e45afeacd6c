"""What streamcalc publishes, as a subscriber reads it. Later releases may add fields and types."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import Struct


class _Message(Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type"):
    index: str
    ts: dt.datetime
    date: dt.date


class _Level(_Message, frozen=True, kw_only=True):
    seq: int
    level: Decimal
    currency: str
    status: Literal["firm", "indicative"]
    coverage: Decimal
    reason: str | None = None
    twap: dict[str, Decimal] | None = None
    weights: dict[str, Decimal] | None = None
    implied_close: Decimal | None = None


class Intraday(_Level, frozen=True, kw_only=True, tag="intraday"):
    """The level of an index at one cut."""


class Close(_Level, frozen=True, kw_only=True, tag="close"):
    """The closing level of a day. One with a higher `revision` replaces it."""

    revision: int
    open: Decimal
    high: Decimal
    low: Decimal
    previous_close: Decimal
    restated: str | None = None  # by whom, and why


class Notice(_Message, frozen=True, kw_only=True, tag="notice"):
    """`held`: no levels until the next one comes. `disrupted`: something was missed, and levels go on."""

    seq: int
    currency: str
    status: Literal["held", "disrupted"]
    reason: str
    cause: str | None = None  # one word; later releases may add more


class Directory(_Message, frozen=True, kw_only=True, tag="directory", rename={"returns": "return"}):
    """Describes an index as its day opens."""

    family: str
    name: str
    method: str
    returns: str
    currency: str
    decimals: int
    timezone: str
    every: int
    opens_at: dt.datetime
    until: dt.datetime
    closes_at: dt.datetime
    next_opens_at: dt.datetime
    previous_close: Decimal
    members: int
    twap_window: tuple[dt.datetime, dt.datetime] | None = None
    roll: "Roll | None" = None


class Roll(Struct, frozen=True):
    """The roll in progress, or the next one."""

    out_of: str
    into: str
    first_day: dt.date
    last_day: dt.date


class Contributor(Struct, frozen=True):
    """`weight` and `change` are fractions; `points` is the member's part in the move since the close."""

    symbol: str
    price: float
    weight: float
    change: float
    points: float


class StaleMember(Struct, frozen=True):
    symbol: str
    weight: float
    priced_at: dt.datetime | None


class Detail(_Message, frozen=True, kw_only=True, tag="detail"):
    """For the desk, in floats: the members that moved an index most, and the heaviest not priced today."""

    contributors: list[Contributor]
    stale: list[StaleMember]
    stale_count: int


class Reject(Struct, frozen=True, omit_defaults=True):
    """An event that was not used. With `family`, only that family could not use it."""

    origin: str
    reason: str
    event: str = ""
    family: str | None = None


Record = Intraday | Close | Notice
