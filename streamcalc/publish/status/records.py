"""The records of the topic P.desk, which `status` and the monitor read. They may change in any release."""

import datetime as dt
from collections.abc import Sequence
from decimal import Decimal
from typing import Literal, get_args

from msgspec import Struct

from streamcalc.core.groups.needs import Need
from streamcalc.core.model.reviews.timetables import ReviewDates
from streamcalc.publish.messages import ComingAction

DueKind = Literal[
    "missing_close",
    "late_input",
    "no_official_close",
    "missed_review",
    "no_close",
    "official_closes",
    "no_actions_file",
    "rate",
    "review",
    "review_day",
    "action",
    "rebalance",
    "roll",
    "calendar_end",
]
DUE_KINDS: tuple[DueKind, ...] = get_args(DueKind)
CONFIRMABLE = ("missing_close", "late_input", "no_official_close", "missed_review", "no_actions_file")
MOST_DUE_FAMILIES = 10
FEED_TROUBLES_SECONDS = 20  # after which a feed writes its troubles again, to show that it still runs


class _Record(Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type"):
    shard: int


class Pulse(_Record, frozen=True, kw_only=True, tag="pulse"):
    """Written every second, for as long as a worker has the shard."""

    shards: int
    worker: str
    written_at: float
    lag: int = 0  # records that are unread
    overdue: float = 0  # seconds by which a cut is late, under the wall clock
    is_behind: bool = False  # it has not been at the end of its input for some time
    troubles: dict[str, str] = {}  # of the worker, by cause: host_clock, disk or feed


class Affected(Struct, frozen=True):
    index: str
    family: str
    weight: float | None


class OpenDoubt(Struct, frozen=True, kw_only=True, omit_defaults=True):
    cause: str
    subject: str  # a symbol, a pair or an exchange; or empty
    reason: str
    since: dt.datetime
    count: int
    affected: list[Affected]  # the first of `count`
    is_indicative: bool  # false if the rest of each index makes up for it
    is_expected: bool = False
    jump: tuple[float, float, dt.date] | None = None
    built_in_on: dt.date | None = None  # of an error that is built in: the first day to restate
    review: ReviewDates | None = None  # that was missed; `subject` is then the family
    others: bytes = b""  # those that `affected` leaves out: a bit for each index of the group, in its order


class Hold(Struct, frozen=True):
    family: str
    reason: str
    is_fault: bool  # and not an operator's
    since: dt.datetime | None
    missing_closes: tuple[dt.date, ...] = ()
    action: ComingAction | None = None  # that is at fault
    parent: str | None = None  # the family whose hold it inherits
    ends_by_itself: bool = False  # when its input comes; there is nothing to waive


class Override(Struct, frozen=True):
    symbol: str
    price: Decimal
    since: dt.datetime
    until: dt.datetime
    who: str | None
    why: str | None
    families: list[str]  # the first of them


class CalendarEnd(Struct, frozen=True):
    name: str
    last_day: dt.date


class Due(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Something that is due for some families. It needs a person if it has a `since`."""

    kind: DueKind
    what: str
    day: dt.date  # that it is about; of a close to restate, the first
    deadline: dt.datetime
    timezone: str
    since: dt.datetime | None = None
    families: list[str]  # the first of `count`
    count: int
    indices: int = 0  # of those families, if it needs a person
    subject: str = ""  # for its remedy: a calendar, a futures root, an outside parent or a selection day


class Group(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Families that cut together. `held` and `indicative` have a 0 or a 1 for each, in the roster's order."""

    key: str  # its first index
    timezone: str
    is_open: bool
    day: dt.date  # that is open, or the next to be
    next_day: dt.date  # the next to open
    records: int  # published so far, which tells a new worker whether this is still true
    calendars: list[str]
    start: dt.date | None = None
    last_cut: dt.datetime | None = None
    last_cut_day: dt.date | None = None
    held: str = ""
    indicative: str = ""
    doubts: list[OpenDoubt] = []
    holds: list[Hold] = []  # the first of them
    futures_root: str | None = None
    hours: tuple[dt.time, dt.time, dt.time] | None = None  # its usual open, last cut and close


class Report(_Record, frozen=True, kw_only=True, tag="report"):
    """A shard as of what it has committed. Written when that changes."""

    clock: str
    now: int  # of the last step, or of heartbeats since; until input has passed the start, just after that
    has_begun: bool
    groups: list[Group]
    overrides: list[Override]
    calendars: list[CalendarEnd]
    refused: dict[str, str]
    roster_pages: int
    due: list[Due] = []  # the first of each kind
    inputs: list[str] = []  # partitions
    events_taken: int = 0  # the offset in P.events before which all has been taken
    events_read: int = 0
    is_described: bool = True  # every index's members and coming actions have been written


class Sources(Struct, frozen=True, omit_defaults=True, gc=False):
    """What a derived family is calculated from."""

    parents: Sequence[str] = ()  # families
    symbols: Sequence[str] = ()  # parents that are not ours
    rates: Sequence[str] = ()
    fixings: Sequence[str] = ()


class Roster(_Record, frozen=True, kw_only=True, tag="roster"):
    """A page of a shard's families: each one's group, name and indices."""

    page: int
    families: list[tuple[str, str, list[str]]]
    derived: dict[str, Sources] = {}


class Prices(_Record, frozen=True, kw_only=True, tag="prices"):
    """A group's prices at a cut. A price is None where indices carry the symbol at different ones."""

    group: str
    ts: dt.datetime
    date: dt.date
    prices: dict[str, tuple[float | None, int]]  # by symbol, with its time in epoch seconds, or 0
    rates: dict[str, float]  # by a member's currency and an index's, joined


class Needs(_Record, frozen=True, kw_only=True, tag="needs"):
    """A page of the instruments that a group needs prices of. Feeds follow it."""

    group: str
    page: int
    pages: int
    needs: list[Need]


class Unlisted(Struct, frozen=True):
    symbol: str
    reason: str
    is_urgent: bool


class FeedCoverage(_Record, frozen=True, kw_only=True, tag="coverage"):
    """What a feed's list of instruments lacks. The feed writes it, on shard 0's partition."""

    key: str
    unlisted: list[Unlisted] = []
    supplied: list[str] = []  # symbols that other feeds lack, and this one has
    broken_list: str | None = None  # why the newest list is not in use


class FailedFile(Struct, frozen=True):
    path: str
    report: str
    reason: str
    since: dt.datetime


class InboxFailures(_Record, frozen=True, kw_only=True, tag="inbox"):
    """An inbox's failed files that nobody has dealt with. Its watcher writes it, on shard 0's partition."""

    key: str
    host: str
    folder: str
    count: int = 0
    files: list[FailedFile] = []  # the first of them


class FeedTroubles(_Record, frozen=True, kw_only=True, tag="feed"):
    """What a person should mend in a feed, by cause. The feed writes it, on shard 0's partition."""

    name: str
    troubles: dict[str, str] = {}


DeskRecord = Pulse | Report | Roster | Prices | InboxFailures | FeedTroubles | Needs | FeedCoverage

_OF_OUTSIDERS = tuple(
    f'{{"type":"{kind.__struct_config__.tag}"'.encode()
    for kind in (InboxFailures, FeedTroubles, FeedCoverage)
)


def is_from_outside(record: bytes) -> bool:
    """Whether a feed or an inbox wrote it, and no worker."""
    return record.startswith(_OF_OUTSIDERS)
