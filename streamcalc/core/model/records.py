"""What the engine gives out."""

import datetime as dt
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.exact import Ints, Mask
from streamcalc.core.model.events import Reject

COVERAGE_PLACES = 4
FUTURES_PLACES = 6  # of published TWAPs and weights
MAX_UNITS = 2**62


class Series(Struct, frozen=True, cache_hash=True):
    """One published index."""

    id: str
    family: str
    currency: str
    decimals: int


class DayRange(Struct, frozen=True):
    open: Ints
    high: Ints
    low: Ints
    previous_close: Ints


class Contracts(Struct, frozen=True):
    """What the records of a futures family add."""

    twap: dict[str, Decimal]
    weights: dict[str, Decimal]
    implied_close: list[int] | None
    previous_references: dict[str, Decimal]  # not published


class Levels(Struct, frozen=True):
    """One cut of a session, as columns over its `series`. Levels are in units of their last decimal."""

    ts: int
    date: dt.date
    series: tuple[Series, ...]
    published: Mask | None  # None: all of them
    seq: Ints
    units: Ints
    coverage: Ints
    firm: Mask
    reasons: dict[int, str]
    close: DayRange | None = None
    contracts: Contracts | None = None


class Notice(Struct, frozen=True):
    ts: int
    date: dt.date
    series: Series
    seq: int
    status: str
    reason: str


class Adjustment(Struct, frozen=True):
    """A change of a divisor, or of a member's shares or factors."""

    date: dt.date
    index: str
    symbol: str
    field: str
    before: Decimal
    after: Decimal
    why: str


class DayOpened(Struct, frozen=True):
    """With each index as its day begins."""

    ts: int
    date: dt.date
    next_date: dt.date
    series: tuple[Series, ...]
    previous_close: list[int]
    members: list[int]


class DayEnded(Struct, frozen=True):
    """A session has passed its close, whether or not it could publish one."""

    date: dt.date


Output = Levels | Notice | Adjustment | DayOpened | DayEnded | Reject
