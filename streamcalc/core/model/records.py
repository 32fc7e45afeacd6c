"""What the engine gives out."""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Ints, Mask
from streamcalc.core.model.events import Reject, TimedEvent
from streamcalc.core.model.members import Packed, Security
from streamcalc.core.model.reviews.timetables import ReviewDates

if TYPE_CHECKING:
    from streamcalc.core.model.definitions import Family

COVERAGE_PLACES = 4
FUTURES_PLACES = 6  # of published TWAPs and weights
POINTS_PLACES = 12  # of the index points that explain a move
MAX_UNITS = 2**62

DoubtCause = Literal[
    "coverage",
    "silence",
    "frozen_feed",
    "silent_rate",
    "clock",
    "price_jump",
    "fx_jump",
    "stale_rate",
    "missing_fixing",
    "missing_trades",
    "unpriced",
    "hidden_input",
    "lost_input",
    "built_in",
    "missed_review",
    "no_official_close",
    "no_actions_file",
    "parent",
    "interest_rate",
]
BasicCause = Literal[
    "hold",
    "cannot_calculate",
    "resume",
    "override",
    "too_late",
    "no_reserve",
    "left_out",
    "no_close",
    "roll_waits",
    "reset",
    "zero",
]
NoticeCause = (
    BasicCause
    | Literal[
        "confirm",
        "price_jump",
        "fx_jump",
        "unpriced",
        "late_close",
        "misdated_close",
        "shut_day",
        "calendar_end",
        "unlikely_terms",
        "missed_review",
        "no_actions_file",
    ]
    | Literal["duplicate", "near_duplicate", "action_order", "late_dividend", "short_notice"]
)
DOUBT_CAUSES: tuple[DoubtCause, ...] = get_args(DoubtCause)
NOTICE_CAUSES: tuple[NoticeCause, ...] = tuple(
    cause for kind in get_args(NoticeCause) for cause in get_args(kind)
)
Source = Literal["price", "dividend", "fx"]
STOPPING = ("hold", "cannot_calculate")  # no levels follow these


def is_backtested(day: dt.date, live_date: dt.date | None) -> bool | None:
    """Of a level of that day. None where the index has no live date to say."""
    return day < live_date if live_date else None


class Series(Struct, frozen=True, cache_hash=True):
    """One published index."""

    id: str
    family: str
    currency: str
    decimals: int
    live_date: dt.date | None = None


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
    chained_from: Sequence[Decimal] = ()  # nor this: each index's previous close, as the chain takes it


class Subject(Struct, frozen=True):
    """What a doubt is about, for the desk. `prices` and `routes` are places in the holdings matrix."""

    name: str = ""  # a symbol, a pair or an exchange
    prices: Sequence[int] = ()
    routes: Sequence[int] = ()
    jump: tuple[float, float, int] | None = None  # from, to, and when
    is_expected: bool = False  # it ends by itself, when its exchange opens
    built_in_on: dt.date | None = None  # of an error that is built in: the first day to restate
    review: ReviewDates | None = None  # that was missed; `name` is then the family


class Doubt(Struct, frozen=True):
    """Makes some indices indicative. `reasons` says why, by each one's place in the group.

    With `uncounted`, it only takes those holdings out of the coverage, which then decides. `subjects` are by
    their texts, and may be more than the reasons name.
    """

    cause: DoubtCause
    reasons: dict[int, str]
    uncounted: Mask | None = None
    subjects: dict[str, Subject] = {}


class Verdict(Struct, frozen=True):
    """What the checks made of a cut. Indices are known by their place in the group."""

    coverage: Ints
    firm: Mask
    reasons: dict[int, str] = {}
    doubted: dict[DoubtCause, set[int]] = {}
    doubts: Sequence[Doubt] = ()


class Levels(Struct, frozen=True):
    """One cut of a group, as columns over its `series`. Levels are in units of their last decimal."""

    ts: int
    date: dt.date
    series: tuple[Series, ...]
    published: Mask | None  # None: all of them
    seq: Ints
    units: Ints
    verdict: Verdict
    close: DayRange | None = None
    contracts: Contracts | None = None

    def doubted(self, cause: DoubtCause, *, indicative: bool = False) -> list[int]:
        """The published levels that give this doubt; with `indicative`, only those that are not firm."""
        if cause not in self.verdict.doubted:
            return []
        rows = np.fromiter(self.verdict.doubted[cause], np.int64)
        rows = rows if self.published is None else rows[self.published[rows]]
        found: list[int] = (rows[~self.verdict.firm[rows]] if indicative else rows).tolist()
        return found


class Notice(Struct, frozen=True):
    ts: int
    date: dt.date
    series: Series
    seq: int
    cause: NoticeCause
    reason: str

    @property
    def status(self) -> str:
        return "held" if self.cause in STOPPING else "disrupted"


class Adjustment(Struct, frozen=True, gc=False):
    """A change of a divisor, or of a member's shares or factors."""

    date: dt.date
    index: str
    symbol: str
    field: str
    before: Decimal
    after: Decimal
    why: str
    steps: tuple[tuple[str, Decimal], ...] = ()  # of a divisor: each cause, and by how much it moved it


class Points(Struct, frozen=True, array_like=True, gc=False):
    """A part of an index's move. A symbol in brackets, such as "(interest)", is no member."""

    symbol: str
    source: Source
    points: Decimal


class Changed(Struct, frozen=True, gc=False):
    """What one cut did to a family's baskets or chains.

    `points` are by index, under the symbols after `renamed`. They are what its close will not show: the
    dividends that it took, and the moves that it bore before its basket was changed.
    """

    ts: int
    date: dt.date
    family: str
    points: dict[str, list[Points]]
    adjustments: Sequence[Adjustment] = ()
    renamed: Sequence[tuple[str, str]] = ()


class ClosedBasket(Struct, frozen=True, gc=False):
    """What an index held all day. `previous` has the previous close's prices, adjusted for actions since."""

    prices: Packed
    previous: Packed
    shares: Packed
    free_floats: Packed
    cap_factors: Packed
    divisor: Decimal
    cash: Mapping[str, Decimal]


class ClosedBaskets(Struct, frozen=True, gc=False):
    """A family of shares or futures at a close. The rates are from one currency to another."""

    family: str
    rules: "Family"
    securities: Sequence[Security]
    baskets: Sequence[ClosedBasket]
    fx: Callable[[str, str], Decimal]
    previous_fx: Callable[[str, str], Decimal]


class ClosedChain(Struct, frozen=True, gc=False):
    """A derived index. `points` are since the close or the reset from which it is chained."""

    level: Decimal
    parents: dict[str, tuple[Decimal, Decimal]]  # each one's level, and the points that a unit of it is worth
    points: list[Points]
    runs_on: bool  # its next close is chained from that same reset


class ClosedChains(Struct, frozen=True, gc=False):
    family: str
    rules: "Family"
    chains: Sequence[ClosedChain]


class Struck(Struct, frozen=True):
    """What lay behind a close. `families` works that out, and stays true however late it is called."""

    ts: int
    date: dt.date
    families: Callable[[], Iterable[ClosedBaskets | ClosedChains]]


class DayOpened(Struct, frozen=True):
    """With each index as its day begins."""

    ts: int
    date: dt.date
    next_date: dt.date
    series: tuple[Series, ...]
    previous_close: list[int]
    members: list[int]


class DayEnded(Struct, frozen=True):
    """A group has passed its close, whether or not it could publish one."""

    date: dt.date


class Intervened(Struct, frozen=True):
    """A group has taken an operator's event or an announcement; or, with `is_applied`, has applied one."""

    date: dt.date
    timed: TimedEvent
    families: list[str]
    also_on: tuple[dt.date, ...] = ()  # other days that it belongs to, such as an ex-date
    is_applied: bool = False


ForLedger = Changed | Struck
Output = Levels | Notice | Adjustment | DayOpened | DayEnded | Intervened | Reject | ForLedger
