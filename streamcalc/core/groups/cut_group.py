"""The one interface between the engine and a kind of family.

Families that cut at the same instants form a group. The engine asks a group what it `requires`, has it `step`
through its day and `handle` events, and can `save` and `restore` it. Everyone else reads only its `view`.
A new kind subclasses `CutGroup` in a folder of its own, and is listed in `core.kinds`.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Generic, Protocol, Self, TypeVar

from streamcalc.core.actions.announcements import Announced
from streamcalc.core.groups.publication import Publication, Published
from streamcalc.core.groups.views import GroupView
from streamcalc.core.market.market import Market
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.records import DayEnded, DayOpened, Levels, Notice, Output
from streamcalc.core.model.ticks import Ticks
from streamcalc.core.ordering.timetable import SavedTimetable, Timetable


class SavedFamily(Protocol):
    @property
    def published(self) -> Published: ...


class Saved(Protocol):
    """What the stored state of every kind of group has."""

    @property
    def timetable(self) -> SavedTimetable: ...
    @property
    def families(self) -> Mapping[str, SavedFamily]: ...
    def symbols(self) -> set[str]:
        """The shares that its families hold."""

    def for_another_run(self) -> Self:
        """Without what only serves to restate this run's closes."""


_S = TypeVar("_S", bound=Saved)


class CutGroup(ABC, Generic[_S]):
    """A group is made, and then either started or restored. It appends all that it publishes to `out`."""

    reads_every_trade: ClassVar[bool] = False  # through `take_ticks`, with ids; others read the last prices
    why_no_rebalance: ClassVar[str | None] = None  # the reason for rejecting one, if this kind does

    def __init__(self, families: dict[str, Family], market: Market, out: list[Output]) -> None:
        self.families, self.market = families, market
        self.rules = next(iter(families.values()))  # any will do for what they were grouped by
        self.schedule = self.rules.schedule
        self.timetable = Timetable(self.schedule, self.schedule.days(market.calendars), self.rules.start.date)
        self.publication = Publication(families, self.timetable, market.prices, out)
        self.series = self.publication.series

    # What it requires

    @classmethod
    def shared_by(cls, name: str, family: Family) -> Hashable:
        """Families of this kind share a group if this is equal for them. By default each has its own."""
        return name

    def requires(self) -> Collection[str]:
        """The ids of other groups' indices that it is calculated from. It steps after those groups."""
        return ()

    def follow(self, parents: Sequence["AnyGroup"]) -> None:
        """Is told which groups have those, once all have been started or restored. It only reads them."""

    def receive(self, record: Levels | Notice) -> None:
        """Takes a record of a group that it requires, as soon as that is published."""

    def caught_up(self) -> None:
        """It has now received every record so far. Until then, the groups that it requires are ahead."""

    # Starting, saving and restoring

    @abstractmethod
    def start(self, catalog: Catalog) -> None:
        """Starts each family from its definition. Raises InputError."""

    def join(self, now: int) -> None:
        """Skips the days that closed before the families were added to a run."""
        self.timetable.skip_to(now)

    @abstractmethod
    def save(self) -> _S:
        """The group's whole state. It shares data with the group, so encode it before the group goes on."""

    def restore(self, saved: _S, now: int) -> None:
        """`saved` may have more families than this group, if their definitions have parted since."""
        self._restore(saved)
        self.timetable.restore(saved.timetable, now)
        self.publication.restore({name: saved.families[name].published for name in self.families})

    @abstractmethod
    def _restore(self, saved: _S) -> None: ...

    def number_on_from(self, seqs: Mapping[str, int]) -> None:
        """Sets the `seq` of each index's last record, by its id."""
        self.publication.set_seqs([seqs[series.id] for series in self.series])

    def view(self) -> GroupView:
        return GroupView(self)

    # Stepping

    def next_after(self, now: int) -> int:
        """The next instant at which `step` has something to do."""
        return self.timetable.next_after(now)

    def step(self, now: int) -> None:
        """Does what is due at `now`, in this order: the open, a cut, the close."""
        timetable, publication = self.timetable, self.publication
        if now >= timetable.opens_at and not timetable.is_open:
            timetable.begin_day()
            publication.begin_day(now)
            members = self._open(now)
            previous, next_day = publication.previous_closes.tolist(), timetable.day_after(timetable.day)
            publication.emit(DayOpened(now, timetable.day, next_day, self.series, previous, members))
        if now in timetable.cuts:
            self._cut(now)
        self._after_any_cut(now)
        if now >= timetable.closes_at:
            self._close(now)
            publication.emit(DayEnded(timetable.day))
            timetable.end_day()

    @abstractmethod
    def _open(self, now: int) -> list[int]:
        """Begins the day, and returns each index's count of members."""

    @abstractmethod
    def _cut(self, now: int) -> None: ...

    def _after_any_cut(self, now: int) -> None:
        """Runs at every step: after any cut, and before a close of the same instant."""

    @abstractmethod
    def _close(self, now: int) -> None: ...

    def prepare(self) -> None:
        """Does now what the next cut would otherwise have to. It changes no result."""

    def quiet_before(self, now: int) -> int:
        """After the cut at `now`: the first time at which a cut may do more than repeat it, with no input.

        Time alone can change a cut's status. That does not count, so long as it brings no notice.
        """
        return now

    def pass_over_cuts(self, now: int, before: int) -> int:
        """Counts those of the day between the cut at `now` and `before`. Returns the last, or `now`."""
        cuts = self.timetable.cuts
        quiet = range(now + cuts.step, min(before, self.timetable.closes_at, cuts.stop), cuts.step)
        self.publication.leave_out(len(quiet))
        return quiet[-1] if quiet else now

    # Handling input

    def take_ticks(self, ticks: Ticks) -> None:
        """Takes every tick as it falls due, if the kind `reads_every_trade`."""

    def take_closes(self, closes: Ticks) -> None:
        """Takes every official close as it falls due, even one that a later date's has displaced."""

    def handle(self, timed: TimedEvent) -> None:
        """Takes a settlement, a fixing, an interest rate, or word that a file has been sent."""

    def announced(self, timed: TimedEvent, key: str, new: Announced | None, old: Announced | None) -> None:
        """Hears that the market's action or rebalance of that key has changed from `old` to `new`."""

    def hide(self, partitions: Sequence[str]) -> None:
        """Puts every level in doubt for as long as some partitions cannot be read."""
        self.publication.hidden = partitions

    def hold(self, name: str, now: int, reason: str) -> None:
        self.publication.hold(name, now, reason)

    def resume(self, name: str, now: int, reason: str) -> None:
        self.publication.resume(name, now, reason)

    def confirm(self, name: str, timed: TimedEvent, until: int | None) -> str:
        """Takes a confirm that names one of its families. Returns any words to add to the notice."""
        self.confirm_late_input(name)
        self.publication.accept_closes(name)
        return ""

    def confirm_late_input(self, name: str) -> bool:
        """Lets a family's published closes stand. Returns whether any input had come too late for them."""
        stood = bool(self.publication.late.of(name))
        self.publication.late.put(name, ())
        return stood

    def confirmed_by(self, name: str) -> list[str]:
        """The families on which only a confirm of that name bears, as of an exchange or a derived index."""
        return []

    def take_confirm(self, name: str) -> None:
        """Takes any confirm that bears on one of its families."""

    @abstractmethod
    def holders(self, symbol: str) -> list[str]:
        """The families that have `symbol`."""

    @abstractmethod
    def concerned(self, symbol: str) -> list[str]:
        """The families that have `symbol` or are due to, or that convert with a pair of that name."""

    def has_had(self, symbol: str) -> bool:
        """Whether `symbol` has left any of the families."""
        return False


AnyGroup = CutGroup[Any]
