"""All that code outside the core may know of a group. Reading a view changes no result.

A `GroupView` answers for the present, so it may be kept and read at any time. What it hands out about one cut
or one close either keeps what it needs, or raises `ViewExpired` once the group has moved on. Nothing is
worked out until it is asked for, since a group may have 200,000 indices.

The defaults here are those of a kind with no members, no prices and no roll. Each kind overrides what it has.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING, Protocol

from streamcalc.core.exact import Ints, as_decimal
from streamcalc.core.groups.compositions import Composition, Contract, Derivation, DividendInPoints
from streamcalc.core.groups.late_input import LateInput, gathered
from streamcalc.core.groups.needs import Need
from streamcalc.core.groups.readings import (
    ActionsFileDue,
    AwaitedCloses,
    AwaitedRate,
    BasketView,
    Coming,
    ComingRoll,
    FamilyClose,
    Holdings,
    IndexClose,
    MemberMoves,
    NextReview,
    OverrideInForce,
)
from streamcalc.core.instants import ONE_DAY, rfc3339
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import DayHours, Family
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Security
from streamcalc.core.model.records import Doubt, Levels, Subject

if TYPE_CHECKING:
    from streamcalc.core.groups.cut_group import AnyGroup


class ViewExpired(RuntimeError):
    """A view of a cut or a close was read after its group had moved on. This is a fault of the caller."""


class TimetableView(Protocol):
    """The part of `Timetable` that only reads."""

    @property
    def start(self) -> date: ...
    @property
    def started_at(self) -> int: ...
    @property
    def days(self) -> TradingDays: ...
    @property
    def day(self) -> date: ...
    @property
    def is_open(self) -> bool: ...
    @property
    def opens_at(self) -> int: ...
    @property
    def closes_at(self) -> int: ...
    @property
    def last_day(self) -> date: ...
    @property
    def last_close_at(self) -> int: ...
    def hours(self, day: date) -> DayHours: ...
    def next_after(self, now: int) -> int: ...


class CutView:
    """The cut that gave `levels`. An index is known by its row there.

    `moves`, `workings` and `dividends` expire when the group next cuts or opens. The rest never do.
    """

    def __init__(self, levels: Levels, group: "GroupView") -> None:
        self.levels, self._group_view = levels, group
        self._refuse_if_late()

    def _refuse_if_late(self) -> None:
        if not self._group_view.stands_at(self.levels):
            raise ViewExpired(
                f"{self.levels.series[0].id} has moved on from the cut at {rfc3339(self.levels.ts)}"
            )

    @property
    def doubts(self) -> Sequence[Doubt]:
        return self.levels.verdict.doubts

    def prices(self) -> Iterator[tuple[str, float, int]]:
        """Each price in use, with its symbol and time. Indices may carry one symbol at different prices."""
        return iter(())

    def rates(self) -> Mapping[tuple[str, str], Decimal]:
        """The rates in use, by a member's currency and an index's."""
        return {}

    def held_among(self, row: int, subjects: Mapping[str, Subject]) -> list[str]:
        """The keys of the subjects that are members of an index."""
        return []

    def weight(self, row: int, subject: Subject) -> float | None:
        """The part of an index that a doubt's subject bears on, if that is known."""
        return None

    def moves(self, row: int) -> MemberMoves | None:
        """How each member has moved today. None at a close, and for an index that holds no shares."""
        return None

    def workings(self, row: int) -> Composition | list[Contract]:
        """The exact numbers that an index's level was made from."""
        return []

    def derivation(self, row: int) -> Derivation | None:
        """A derived index's formula, with its numbers. None for any other, or if it cannot be calculated."""
        return None

    def dividends(self, row: int) -> list[DividendInPoints]:
        """The ordinary ones since an index's previous close, whether it takes them or not.

        A correction has 0 shares if its dividend was applied by a release that did not note them.
        """
        return []


class GroupView:
    """Families that cut at the same instants. `series` has all their indices; `rows` has each family's."""

    def __init__(self, group: "AnyGroup") -> None:
        self._base, self._publication = group, group.publication
        self.families: Mapping[str, Family] = group.families
        self.rows: Mapping[str, slice] = group.publication.rows
        self.timetable: TimetableView = group.timetable
        self.rules, self.schedule, self.series = group.rules, group.schedule, group.series

    @property
    def seqs(self) -> Ints:
        """The `seq` of each index's last record."""
        return self._publication.seqs.copy()

    @property
    def held_by(self) -> Mapping[str, str]:
        """The families that an operator holds, each with the reason."""
        return self._publication.held_by

    @property
    def faults(self) -> Mapping[str, str]:
        """The families that are held because they cannot be calculated, each with the reason."""
        return self._publication.faults

    @property
    def held(self) -> set[str]:
        return self.held_by.keys() | self.faults.keys()

    @property
    def latest_day(self) -> date:
        """The day that is open, or else the last that closed."""
        return self.timetable.day if self.timetable.is_open else self.timetable.last_day

    @property
    def next_day(self) -> date:
        """The next day to open."""
        timetable = self.timetable
        return timetable.days.shift(timetable.day, 1) if timetable.is_open else timetable.day

    def accrues_at(self, rate: str) -> bool:
        """Whether an index of the group uses the interest rate of that name."""
        return any(rate in index.rate_names for family in self.families.values() for index in family.index)

    @property
    def unsettled(self) -> date | None:
        """A day whose close still waits for a price."""
        return None

    @property
    def missing_closes(self) -> Mapping[str, tuple[date, ...]]:
        """By family: the past days that have no close, and that nobody has accepted. The earliest first."""
        return self._publication.missing_closes.by_family

    @property
    def unofficial_closes(self) -> Mapping[str, tuple[date, ...]]:
        """As `missing_closes`, for closes that were indicative for want of official closes."""
        return self._publication.unofficial_closes.by_family

    @property
    def unfinished_version(self) -> int:
        """A number that changes when `missing_closes` or `unofficial_closes` does."""
        return self._publication.missing_closes.version + self._publication.unofficial_closes.version

    @property
    def finished(self) -> date:
        """The latest day for which nothing more will be published."""
        return (self.unsettled or self.timetable.day) - ONE_DAY

    def late_inputs(self) -> list[LateInput]:
        """What came too late for a published close, and would change it. The earliest is first."""
        return gathered(self._publication.late.found())

    def stands_at(self, levels: Levels) -> bool:
        """Whether `cut` can still be asked for these levels."""
        return self._publication.last_levels is levels

    def cut(self, levels: Levels) -> CutView:
        """Raises ViewExpired unless the group `stands_at` these levels."""
        return CutView(levels, self)

    def last_closes(self, family: str) -> list[IndexClose]:
        """Of each of its indices. Empty if it has had no close, or none under this release."""
        return self._publication.last_closes(family)

    def end_of_day(self, day: date) -> Iterator[FamilyClose]:
        """Each family that closed on `day`. It may raise ViewExpired once the next day has opened."""
        return iter(())

    @property
    def holdings_version(self) -> int:
        """A number that changes when the holdings change during a day."""
        return 0

    def holdings(self) -> dict[str, Holdings]:
        """What each family holds now. The answer stays true of this moment, however late it is read."""
        return {}

    def symbols(self) -> Collection[str]:
        """The shares that any of the families holds."""
        return ()

    def listings(self) -> Mapping[str, Security]:
        """The same, by symbol. It is the same object until the members change."""
        return {}

    def official_closes_at(self, mic: str, day: date) -> int | None:
        """When an exchange's official closes of `day` are in time. None for a kind that holds no shares."""
        return None

    def basket(self, family: str) -> BasketView:
        raise LookupError(f"{family} holds no shares")

    def rebalanced(self, family: str) -> list[Composition]:
        """Each index at the last close, after the rebalances that are due. Empty if those cannot apply."""
        return []

    @property
    def coming_version(self) -> object:
        """A value that changes when `coming` or `roll` may have."""
        return self._base.market.announcements.version, self.timetable.day

    def needs(self) -> list[Need]:
        """What the group needs prices of, now or soon."""
        return []

    @property
    def needs_version(self) -> object:
        """A value that changes when `needs` may have."""
        return self.coming_version, self.holdings_version, self.timetable.is_open

    def at_fault(self, family: str) -> Action | None:
        """The action that holds a family, if one does."""
        return None

    def coming(self, family: str) -> Coming:
        return Coming()

    def next_review(self, family: str) -> NextReview | None:
        """None for a family with no `[review]` table. A missed review stays until it is put right."""
        return None

    def awaited_closes(self, now: int) -> list[AwaitedCloses]:
        """For each family that asks for official closes, and lacks some that are due by `now`."""
        return []

    def awaited_rates(self) -> list[AwaitedRate]:
        """For the day that is open, or else the next."""
        return []

    def held_parent(self, family: str) -> str | None:
        """The family of a parent that is held, and so holds this one."""
        return None

    def actions_file_due(self, family: str) -> ActionsFileDue | None:
        return None

    def first_day_without_actions_file(self, family: str) -> date | None:
        """Of those that closed without one, and that no later file has reached back to."""
        return None

    def exposures(self) -> dict[str, Decimal]:
        """Each volatility target's, by its id, on the day that is open or else the next."""
        return {}

    def roll(self, day: date) -> ComingRoll | None:
        """The roll that is under way on `day`, or else the next."""
        return None

    def twap_window(self, day: date) -> tuple[int, int] | None:
        return None

    def overrides(self) -> dict[str, OverrideInForce]:
        """The operators' prices on what the group holds, by symbol. Some may have run out."""
        known = self._base.market.prices.overrides
        return {
            symbol: OverrideInForce(
                as_decimal(own.price), own.ts, own.until or sessions.until_next_begins(own.ts)
            )
            for symbol, sessions in (self._sessions_of(known) if known else ())
            for own in [known[symbol]]
        }

    def _sessions_of(self, symbols: Collection[str]) -> Iterator[tuple[str, Sessions]]:
        return iter(())

    def unsent_warnings(self, now: int) -> list[str]:
        """What is left to tell if input ends at `now`. Each text begins with its family's name."""
        return []
