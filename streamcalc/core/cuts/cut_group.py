"""Families that cut at the same instants: their timetable, and the numbering of what they publish."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from datetime import date

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Ints, Mask, to_units
from streamcalc.core.instants import ONE_DAY, SECOND, local_date
from streamcalc.core.market.announcements import Announcements
from streamcalc.core.market.fx_rates import Fixings
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.definitions import Catalog, Family
from streamcalc.core.model.events import Hold, Resume, TimedEvent
from streamcalc.core.model.records import (
    COVERAGE_PLACES,
    MAX_UNITS,
    Contracts,
    DayEnded,
    DayOpened,
    DayRange,
    Levels,
    Notice,
    Output,
    Series,
)

_SEQ, _OPEN, _HIGH, _LOW, _PREVIOUS = range(5)
_UNSET = -1


class Market(Struct, frozen=True):
    """What all sessions read, and the list that they write to."""

    calendars: Mapping[str, Calendar]
    prices: LastPrices
    fixings: Fixings
    announcements: Announcements
    out: list[Output]


class Published(Struct, frozen=True, omit_defaults=True):
    """A family's side of the record, in a snapshot: each index's seq, open, high, low and last close."""

    tallies: list[list[int]]
    held_by: str | None = None
    fault: str | None = None


class TimetableState(Struct, frozen=True):
    day: date
    is_open: bool
    last_day: date


def grouped(families: Mapping[str, Family]) -> list[dict[str, Family]]:
    """Equity families share a session if they agree on when to cut and on how to price."""
    groups: dict[Hashable, dict[str, Family]] = {}
    for name, family in families.items():
        start, places = family.start, family.rounding
        pricing = family.price, places.price, places.fx, family.fx, family.checks
        key = name if family.futures else (family.schedule, start.date, frozenset(start.fx.items()), pricing)
        groups.setdefault(key, {})[name] = family
    return list(groups.values())


class CutGroup(ABC):
    def __init__(self, families: dict[str, Family], market: Market) -> None:
        self.families, self.market = families, market
        self.rules = next(iter(families.values()))  # any will do for what they were grouped by
        self.schedule = self.rules.schedule
        self.days = self.schedule.days(market.calendars)
        self.series = tuple(
            Series(index.id, name, index.currency, family.decimals)
            for name, family in families.items()
            for index in family.index
        )
        ends = np.cumsum([len(family.index) for family in families.values()]).tolist()
        self.rows = {
            name: slice(end - len(f.index), end)
            for (name, f), end in zip(families.items(), ends, strict=True)
        }
        self._tallies = np.full((5, len(self.series)), _UNSET)
        self._tallies[_SEQ] = 0
        self._tallies[_PREVIOUS] = [to_units(i.level, f.decimals) for f in families.values() for i in f.index]
        self._firm_from = float(self.rules.checks.coverage.scaleb(COVERAGE_PLACES))
        self.held_by: dict[str, str] = {}  # by an operator
        self.faults: dict[str, str] = {}  # by what could not be calculated
        self._published: Mask | None = None
        self.last_day = self.rules.start.date  # the last day that closed
        self.is_open = False
        self._turn_to(self.days.shift(self.last_day, 1))

    def _turn_to(self, day: date) -> None:
        schedule, self.day = self.schedule, day
        self.opens_at, self.closes_at = schedule.opens_at(day), schedule.closes_at(day)
        self._cuts = range(self.opens_at, schedule.until_at(day) + 1, schedule.every * SECOND)
        self.last_close_at = schedule.closes_at(self.last_day)

    def join(self, now: int) -> None:
        """For a family that is added to a run: the days that closed before it came are not calculated."""
        self._skip_to(now)

    def _skip_to(self, now: int) -> None:
        if self.closes_at <= now:
            day = self.days.on_or_after(local_date(now, self.schedule.timezone))
            day = day if self.schedule.closes_at(day) > now else self.days.shift(day, 1)
            self.last_day = self.days.shift(day, -1)
            self._turn_to(day)

    def next_after(self, now: int) -> int:
        """The next instant at which `step` has something to do."""
        done = max(0, (now - self._cuts.start) // self._cuts.step + 1)
        return self._cuts[done] if done < len(self._cuts) else self.closes_at

    def step(self, now: int) -> None:
        if now >= self.opens_at and not self.is_open:
            self.is_open = True
            self._tallies[_OPEN : _LOW + 1] = _UNSET
            for name in self.families if self.held_by or self.faults else ():
                if reason := self.held_by.get(name) or self.faults.get(name):
                    self.notice(name, now, "held", reason)
            members = self._open(now)
            previous, next_day = self.previous_closes.tolist(), self.days.shift(self.day, 1)
            self.market.out.append(DayOpened(now, self.day, next_day, self.series, previous, members))
        if now in self._cuts:
            self._cut(now)
        if now >= self.closes_at:
            self._close(now)
            self.market.out.append(DayEnded(self.day))
            self.last_day, self.is_open = self.day, False
            self._turn_to(self.days.shift(self.day, 1))

    @abstractmethod
    def launch(self, catalog: Catalog) -> None:
        """Start each family from its definition. Raises InputError."""

    def prepare(self) -> None:  # noqa: B027
        """Do now what the next cut would otherwise have to. It changes no result."""

    @abstractmethod
    def _open(self, now: int) -> list[int]:
        """Returns each index's count of members."""

    @abstractmethod
    def _cut(self, now: int) -> None: ...

    @abstractmethod
    def _close(self, now: int) -> None: ...

    @abstractmethod
    def holders(self, symbol: str) -> list[str]:
        """The families that have `symbol`."""

    @property
    def finished(self) -> date:
        """The latest day for which nothing more will be published."""
        return self.day - ONE_DAY

    @property
    def seqs(self) -> Ints:
        """Of each index's last record."""
        seqs: Ints = self._tallies[_SEQ]
        return seqs

    @property
    def previous_closes(self) -> Ints:
        closes: Ints = self._tallies[_PREVIOUS]
        return closes

    def publish(
        self,
        ts: int,
        units: Ints,
        coverage: Ints,
        reasons: dict[int, str],
        *,
        closing: date | None = None,
        contracts: Contracts | None = None,
    ) -> None:
        """The levels of every family that is not held."""
        if units.max() >= MAX_UNITS:
            for n in np.flatnonzero(units >= MAX_UNITS).tolist():
                self.fail(self.series[n].family, ts, "a level is too large to be right")
        seq, opening, high, low, previous = self._tallies
        where = True if self._published is None else self._published
        seq += where
        if (unopened := opening == _UNSET).any():
            self._tallies[_OPEN : _LOW + 1, unopened & where] = units[unopened & where]
        np.maximum(high, units, out=high, where=where)
        np.minimum(low, units, out=low, where=where)
        firm = coverage >= self._firm_from
        if reasons:
            firm[list(reasons)] = False
        close = DayRange(opening.copy(), high.copy(), low.copy(), previous.copy()) if closing else None
        if closing:
            np.copyto(previous, units, where=where)
        day, seq = closing or self.day, seq.copy()
        self.market.out.append(
            Levels(
                ts, day, self.series, self._published, seq, units, coverage, firm, reasons, close, contracts
            )
        )

    def notice(self, name: str, ts: int, status: str, reason: str, day: date | None = None) -> None:
        rows = self.rows[name]
        self._tallies[_SEQ, rows] += 1
        day = day or (self.day if self.is_open else self.last_day)
        for series, seq in zip(self.series[rows], self._tallies[_SEQ, rows].tolist(), strict=True):
            self.market.out.append(Notice(ts, day, series, seq, status, reason))

    def is_held(self, name: str) -> bool:
        return name in self.held_by or name in self.faults

    def fail(self, name: str, now: int, reason: str | None) -> None:
        """Hold a family for `reason`, or with None, no longer."""
        if self.faults.get(name) == reason:
            return
        if reason:
            self.faults[name] = reason
            self.notice(name, now, "held", reason)
        else:
            del self.faults[name]
        self._holds_changed()

    def operate(self, timed: TimedEvent, order: Hold | Resume) -> None:
        name = order.family
        if isinstance(order, Hold):
            self.held_by[name] = f"held by {order.who}: {order.why}"
            self.notice(name, timed.at, "held", self.held_by[name])
        elif self.is_held(name):
            # An operator's hold is lifted by itself, so that a fault beneath it is not waved through unseen.
            if self.held_by.pop(name, None) is None:
                self._waive(name)
                del self.faults[name]
            status = "held" if name in self.faults else "disrupted"
            still = f"; still held: {self.faults[name]}" if name in self.faults else ""
            self.notice(name, timed.at, status, f"resumed by {order.who}: {order.why}{still}")
        self._holds_changed()

    def _waive(self, name: str) -> None:  # noqa: B027
        """Skip what caused the family's fault."""

    def _holds_changed(self) -> None:
        self._published = np.ones(len(self.series), bool) if self.held_by or self.faults else None
        for name in (*self.held_by, *self.faults):
            self._published[self.rows[name]] = False  # type: ignore[index]

    def published(self, name: str) -> Published:
        return Published(
            self._tallies[:, self.rows[name]].T.tolist(), self.held_by.get(name), self.faults.get(name)
        )

    def timetable(self) -> TimetableState:
        return TimetableState(self.day, self.is_open, self.last_day)

    def restore(self, timetable: TimetableState, families: Mapping[str, Published], now: int) -> None:
        self.is_open, self.last_day = timetable.is_open, timetable.last_day
        self._turn_to(timetable.day if self.is_open else self.days.shift(self.last_day, 1))
        self._skip_to(now)  # only a changed calendar leaves anything to skip
        for name, saved in families.items():
            self._tallies[:, self.rows[name]] = np.array(saved.tallies).T
            if saved.held_by:
                self.held_by[name] = saved.held_by
            if saved.fault:
                self.faults[name] = saved.fault
        self._holds_changed()
