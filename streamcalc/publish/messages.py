"""What streamcalc publishes, as a subscriber reads it. Later releases may add fields and types."""

import datetime as dt
from decimal import Decimal
from typing import Any, Literal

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
    backtested: bool = False  # it is of a day before the index's live date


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
    kind: str | None = None  # of a derived index
    parents: tuple[str, ...] = ()  # our indices, or other symbols
    terms: dict[str, Any] = {}  # the other keys of its definition
    isin: str | None = None
    ric: str | None = None
    ticker: str | None = None
    live_date: dt.date | None = None  # earlier levels are back-tested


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


class Parent(Struct, frozen=True):
    """`base` is its level at the close or the reset from which the index is chained."""

    id: str
    level: Decimal
    base: Decimal | None


class Formula(Struct, frozen=True):
    """How a derived level was made. `numbers` are those of the letters in `text`; a rate is a fraction."""

    text: str
    numbers: dict[str, float]
    since: dt.date
    parents: list[Parent]


class Detail(_Message, frozen=True, kw_only=True, tag="detail"):
    """For the desk, in floats: the members that moved an index most, and the heaviest not priced today."""

    contributors: list[Contributor]
    stale: list[StaleMember]
    stale_count: int
    formula: Formula | None = None  # of a derived index, which has no members


class Holding(Struct, frozen=True, gc=False):
    """`price` is the member's close on `priced_on`, adjusted for the actions since."""

    symbol: str
    exchange: str
    currency: str
    price: Decimal
    shares: Decimal
    free_float: Decimal
    cap_factor: Decimal


class Members(_Message, frozen=True, kw_only=True, tag="members"):
    """What an index holds. Each amount is converted to the index's currency, and then:

    level = (sum(price * shares * free_float * cap_factor) + cash) / divisor
    """

    family: str
    currency: str
    decimals: int
    price_decimals: int | None  # to which a price is rounded before it is used
    fx_decimals: int | None
    divisor: Decimal
    cash: dict[str, Decimal]  # by currency
    priced_on: dt.date
    fx: dict[str, Decimal]  # at that close: what one unit of each currency is worth in the index's
    members: list[Holding]
    reserves: list[str] = []


class ComingAction(Struct, frozen=True):
    """`action` is "unusable" for one that will hold the index unless it is amended."""

    id: str
    symbol: str
    ex_date: dt.date
    action: str
    terms: dict[str, Any]


class ComingMember(Struct, frozen=True, gc=False):
    symbol: str
    shares: Decimal | None
    free_float: Decimal
    cap_factor: Decimal
    weight: Decimal | None


class ComingRebalance(Struct, frozen=True):
    """As it was announced. It takes effect after the close of `date`."""

    id: str
    date: dt.date
    as_of: dt.date | None
    members: list[ComingMember]


class Coming(_Message, frozen=True, kw_only=True, tag="actions"):
    """All that has been announced for an index, and that it has yet to apply."""

    family: str
    actions: list[ComingAction]
    rebalances: list[ComingRebalance]
    roll: Roll | None = None


class Intervention(
    Struct, frozen=True, kw_only=True, omit_defaults=True, tag="intervention", tag_field="type"
):
    """What someone did to a day. It is repeated, with one `origin`, for each cut group that took it."""

    date: dt.date
    ts: dt.datetime
    kind: str  # the type of an event; or withdrawal, restatement, definitions or sign_off
    what: str
    origin: str
    who: str | None = None
    why: str | None = None
    families: list[str] = []  # the first of `family_count`
    family_count: int = 0
    also_on: list[dt.date] = []  # other days that it belongs to, such as an ex-date
    applied: bool = False  # it repeats an action's or a rebalance's record, on the day that applied it
    revisions: dict[str, int | None] = {}  # of a sign-off, by index; null for a close that was missing


class PastCloses(Struct, frozen=True, kw_only=True, tag="past_closes", tag_field="type"):
    """An index's closes from before its launch, as columns. A long history comes in several records."""

    index: str
    family: str
    currency: str
    dates: list[dt.date]
    levels: list[Decimal]
    statuses: list[str]
    backtested: list[bool]
    previous_close: Decimal | None = None  # the level before the first of these, if it is known


class EarlierClose(Struct, frozen=True, omit_defaults=True, tag="close", tag_field="type"):
    """A close from before the launch, as the history gives it. It was never published, so it has no seq."""

    index: str
    date: dt.date
    level: Decimal
    currency: str
    status: str
    revision: int
    backtested: bool
    previous_close: Decimal | None = None


class Reject(Struct, frozen=True, omit_defaults=True):
    """An event that was not used. With `family`, only that family could not use it."""

    origin: str
    reason: str
    event: str = ""
    family: str | None = None
    symbol: str | None = None  # or a pair
    id: str | None = None


class _OfFamily(Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type"):
    """A record of `P.ledger`, keyed by its family. One that would be too large comes in `parts`, in order."""

    family: str
    date: dt.date
    ts: dt.datetime
    revision: int  # above 0: it replaces the earlier records of its type, family and date
    part: int = 1
    parts: int = 1


_Source = Literal["price", "dividend", "fx"]


class Adjustments(_OfFamily, frozen=True, kw_only=True, tag="adjustments"):
    """The rows of adjustments.csv that one cut made, as columns. A day may have several such records.

    `points` are the parts of an index's move that its close will not show,
    under the symbols after `renamed`.
    """

    index: list[str] = []
    symbol: list[str] = []
    field: list[str] = []
    before: list[Decimal] = []
    after: list[Decimal] = []
    why: list[int] = []  # a place in `reasons`
    reasons: list[str] = []
    renamed: list[tuple[str, str]] = []  # from and to, in order
    points: list[tuple[str, str, _Source, Decimal]] = []  # after an index and a symbol


class ClosedBasket(Struct, frozen=True, omit_defaults=True, gc=False, tag="basket", tag_field="kind"):
    """Its integers are places in the record's `columns`, or for fx its `rates`. One left out is all 1."""

    index: str
    divisor: Decimal
    prices: int
    previous: int  # the previous close's prices, adjusted for the actions since
    shares: int
    free_floats: int | None = None
    cap_factors: int | None = None
    fx: int | None = None
    previous_fx: int | None = None
    cash: dict[str, Decimal] = {}  # dividends taken as points, by currency


class ClosedDerived(Struct, frozen=True, omit_defaults=True, gc=False, tag="derived", tag_field="kind"):
    """`points` are since the close or the reset from which it is chained."""

    index: str
    level: Decimal  # before rounding
    parents: dict[str, tuple[Decimal, Decimal]]  # each one's level, and the points that a unit of it is worth
    points: list[tuple[str, _Source, Decimal]]
    runs_on: bool = False  # its next close is chained from that same reset


class Closing(_OfFamily, frozen=True, kw_only=True, tag="closing"):
    """What a family's indices held at a close. What they share is given once.

    Each of `columns` has a number for each of `symbols`, and each of `rates` one for each of `quoted`, with
    spaces between them.
    """

    decimals: int
    indices: list[ClosedBasket | ClosedDerived]
    symbols: list[str] = []
    markets: list[tuple[str, str]] = []  # exchanges, each with a currency
    market: list[int] = []  # each member's place in those, if there are several
    columns: list[str] = []
    quoted: list[str] = []  # the currencies of the members and the cash
    rates: list[str] = []  # from those into an index's
    # Of whichever keeps the level through changes, if it is rounded.
    divisor_decimals: int | None = None
    shares_decimals: int | None = None


Record = Intraday | Close | Notice
LedgerRecord = Adjustments | Closing
