"""Families that cut at the same instants, and the order of their day: open, cuts, close."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from datetime import date

from streamcalc.core.groups.publication import Publication
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.market.market import Market
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.records import DayEnded, DayOpened, Output
from streamcalc.core.ordering.timetable import Timetable


def grouped(families: Mapping[str, Family]) -> list[dict[str, Family]]:
    """Equity families share a group if they agree on when to cut and on how to price."""
    groups: dict[Hashable, dict[str, Family]] = {}
    for name, family in families.items():
        start, places = family.start, family.rounding
        pricing = family.price, places.price, places.fx, family.fx, family.checks
        key = name if family.futures else (family.schedule, start.date, frozenset(start.fx.items()), pricing)
        groups.setdefault(key, {})[name] = family
    return list(groups.values())


class CutGroup(ABC):
    def __init__(self, families: dict[str, Family], market: Market, out: list[Output]) -> None:
        self.families, self.market = families, market
        self.rules = next(iter(families.values()))  # any will do for what they were grouped by
        self.schedule = self.rules.schedule
        self.timetable = Timetable(self.schedule, self.schedule.days(market.calendars), self.rules.start.date)
        self.publication = Publication(families, self.timetable, out)
        self.series = self.publication.series

    def join(self, now: int) -> None:
        """For a family that is added to a run: the days that closed before it came are not calculated."""
        self.timetable.skip_to(now)

    def next_after(self, now: int) -> int:
        """The next instant at which `step` has something to do."""
        return self.timetable.next_after(now)

    def step(self, now: int) -> None:
        timetable, publication = self.timetable, self.publication
        if now >= timetable.opens_at and not timetable.is_open:
            timetable.is_open = True
            publication.begin_day(now)
            members = self._open(now)
            previous, next_day = publication.previous_closes.tolist(), timetable.days.shift(timetable.day, 1)
            publication.out.append(DayOpened(now, timetable.day, next_day, self.series, previous, members))
        if now in timetable.cuts:
            self._cut(now)
        self._after_any_cut(now)
        if now >= timetable.closes_at:
            self._close(now)
            publication.out.append(DayEnded(timetable.day))
            timetable.end_day()

    def pass_over_quiet_cuts(self, now: int, up_to: int) -> int:
        """Counts the cuts after `now` that would repeat the last's levels, if no input came `up_to` a time.

        Returns the time of the last of them, or `now`.
        """
        return now

    def resume(self, name: str, now: int, reason: str) -> None:
        self.publication.resume(name, now, reason)

    @property
    def finished(self) -> date:
        """The latest day for which nothing more will be published."""
        return self.timetable.day - ONE_DAY

    @abstractmethod
    def start(self, catalog: Catalog) -> None:
        """Start each family from its definition. Raises InputError."""

    def prepare(self) -> None:  # noqa: B027
        """Do now what the next cut would otherwise have to. It changes no result."""

    @abstractmethod
    def holders(self, symbol: str) -> list[str]:
        """The families that have `symbol`."""

    @abstractmethod
    def concerned(self, symbol: str) -> list[str]:
        """The families that have `symbol` or are due to, or that convert with a pair of that name."""

    @abstractmethod
    def _open(self, now: int) -> list[int]:
        """Returns each index's count of members."""

    @abstractmethod
    def _cut(self, now: int) -> None: ...

    def _after_any_cut(self, now: int) -> None:  # noqa: B027
        """At every step, and before a close of the same instant."""

    @abstractmethod
    def _close(self, now: int) -> None: ...
