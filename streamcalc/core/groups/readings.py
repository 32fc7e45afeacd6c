"""The values that a group's view hands out."""

from collections.abc import Callable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Protocol

from msgspec import Struct

from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.groups.compositions import Composition, ContractWeight
from streamcalc.core.model.events import Action, Rebalance, Remembered
from streamcalc.core.model.members import Member, Security, WaitingShares
from streamcalc.core.model.records import Series
from streamcalc.core.model.reviews.timetables import ReviewDates


class Holdings(Protocol):
    """What a family's indices held when this was taken, at the prices of the previous close."""

    @property
    def priced_on(self) -> date: ...
    @property
    def reserves(self) -> Sequence[Member]: ...
    def compositions(self) -> list[Composition]: ...
    def fingerprint(self) -> int:
        """A number that is equal for equal holdings, and much cheaper than the compositions."""


class BasketView(Struct, frozen=True):
    """A family of shares, as it stood when this was taken. Reviews and back-tests read it."""

    symbols: Callable[[], set[str]]
    closing: Callable[[], list[Composition]]  # each index at the family's last close
    reserves: Sequence[Member]
    spun_off: frozenset[str]  # children that no review has yet been able to judge
    leaving: frozenset[str]  # children that go after some days of trading
    waiting_shares: Mapping[str, WaitingShares]  # by symbol
    remembered: Remembered | None = None  # of the last review that took effect


class Coming(Struct, frozen=True):
    """What a family has yet to apply. The actions are on its members and its announced entrants."""

    actions: Sequence[Action] = ()
    rebalances: Sequence[Rebalance] = ()


class NextReview(Struct, frozen=True):
    """The earliest review that no rebalance has yet put into effect, and that no `confirm` has skipped."""

    dates: ReviewDates
    rebalance: Rebalance | None = (
        None  # that is filed for it; one dated too late counts only once it is missed
    )
    is_missed: bool = False  # so levels are in doubt
    check: date | None = None  # the next day on which the members are checked

    @property
    def is_filed(self) -> bool:
        return self.rebalance is not None


class AwaitedCloses(Struct, frozen=True):
    """Members whose sessions have ended, and whose official closes a family's close of `day` is to use."""

    family: str
    day: date
    closes_at: int
    symbols: Sequence[str]
    weight: float  # the most that they have in any of its indices
    is_enough: bool  # to make that close indicative


class ActionsFileDue(Struct, frozen=True):
    """A file of corporate actions must be sent before `day` opens."""

    day: date
    opens_at: int
    last_sent_at: int | None
    is_overdue: bool  # so levels are in doubt


class ComingRoll(Struct, frozen=True):
    out_of: str
    into: str
    first_day: date
    last_day: date


class IndexClose(Struct, frozen=True):
    """An index's last close, as it stands."""

    index: Series
    day: date
    level: Decimal
    is_firm: bool
    revision: int


class BasketClose(Struct, frozen=True):
    """A family of shares between two days. Its functions expire when the next day opens."""

    family: str
    closing: Callable[[], list[Composition]]
    opening: Callable[[], list[Composition]]  # after the known changes; empty if those would hold the family
    coming: Callable[[], Coming]  # without the rebalances whose announcement day is still to come
    pro_forma: Callable[[Rebalance], list[Composition]]  # at this close; empty if it cannot be valued yet


class ContractsClose(Struct, frozen=True):
    """A futures family's contracts at a close, and as they are due to open on `next_day`."""

    family: str
    day: date
    next_day: date
    closing: list[ContractWeight]
    opening: list[ContractWeight]


class ChainedFrom(Struct, frozen=True):
    """What a derived index's next levels are chained from: its last close, or its last reset."""

    index: str
    since: date
    level: Decimal  # as it is carried
    parents: Mapping[str, Decimal]  # their levels then
    exposure: Decimal | None  # of a volatility target


class DerivedClose(Struct, frozen=True):
    """A derived family after a close, as it is to open on `next_day`."""

    family: str
    next_day: date
    opening: list[ChainedFrom]


FamilyClose = BasketClose | ContractsClose | DerivedClose


class AwaitedRate(Struct, frozen=True):
    """An interest rate that has no value yet for `dated`, the close from which `day` accrues."""

    name: str
    dated: date
    day: date
    last: date | None  # of its latest value before that
    is_overdue: bool  # so levels are in doubt, or held
    families: Sequence[str]


class MemberMoves(Struct, frozen=True):
    """One index's members at a cut, as columns of floats. They are for display, and are not exact."""

    securities: Sequence[Security]
    price: Floats
    asof: Ints
    previous_close: Floats
    points_per_unit: Floats  # the index points that one unit of the price is worth
    is_counted: Mask  # towards coverage


class OverrideInForce(Struct, frozen=True):
    price: Decimal
    since: int
    until: int
