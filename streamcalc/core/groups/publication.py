"""Turns a group's levels and notices into numbered records, and keeps back those of held families."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import get_args

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Ints, Mask, from_units, to_units
from streamcalc.core.groups.built_in_errors import BuiltInError, BuiltInErrors
from streamcalc.core.groups.doubts import with_hidden_input
from streamcalc.core.groups.late_input import Late, LateLedger
from streamcalc.core.groups.readings import IndexClose
from streamcalc.core.groups.unfinished_closes import UnfinishedCloses
from streamcalc.core.instants import local_date
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.records import (
    MAX_UNITS,
    BasicCause,
    Contracts,
    DayRange,
    Intervened,
    Levels,
    Notice,
    NoticeCause,
    Output,
    Series,
    Verdict,
)
from streamcalc.core.ordering.timetable import Timetable

_SEQ, _OPEN, _HIGH, _LOW, _PREVIOUS = range(5)
_UNSET = -1
TOO_LARGE = "a level is too large to be right"


class LastClose(Struct, frozen=True, array_like=True):
    """What the tallies lack of a family's last close, for each index."""

    day: date
    firm: list[bool]
    revisions: list[int]


class Published(Struct, frozen=True, omit_defaults=True):
    """A family's side of the record, in a snapshot: each index's seq, open, high, low and last close."""

    tallies: list[list[int]]
    held_by: str | None = None
    fault: str | None = None
    built_in: tuple[BuiltInError, ...] = ()
    late: tuple[Late, ...] = ()
    missing_closes: tuple[date, ...] = ()
    unofficial_closes: tuple[date, ...] = ()
    last_close: LastClose | None = None


class Publication:
    """`series` has every index of the group. `rows` says which of them are each family's."""

    def __init__(
        self, families: Mapping[str, Family], timetable: Timetable, prices: LastPrices, out: list[Output]
    ) -> None:
        self._timetable, self._out = timetable, out
        self.series = tuple(
            Series(index.id, name, index.currency, family.decimals, index.live_date)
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
        self._last_close = np.zeros((3, len(self.series)), np.int64)  # ordinal date or 0, firm, revision
        checks = next(iter(families.values())).checks
        self._switches, self.built_in = checks.switches, BuiltInErrors(self.rows, checks, prices)
        self.late = LateLedger()
        self.missing_closes = UnfinishedCloses(is_on=checks.switches.keeps_unfinished_closes)
        self.unofficial_closes = UnfinishedCloses(is_on=checks.switches.keeps_unfinished_closes)
        self.held_by: dict[str, str] = {}  # by an operator
        self.faults: dict[str, str] = {}  # by what could not be calculated
        self.holds_version = 0  # counts changes of those two
        self.hidden: Sequence[str] = ()  # partitions that cannot be read, while cuts are being made
        self.last_levels: Levels | None = None  # for as long as the group stands at that cut
        self._published: Mask | None = None

    def emit(self, *outputs: Output) -> None:
        self._out += outputs

    def leave_cut(self) -> None:
        """Ends the time in which the last cut can be viewed."""
        self.last_levels = None

    def set_seqs(self, seqs: Sequence[int]) -> None:
        self._tallies[_SEQ] = seqs

    @property
    def seqs(self) -> Ints:
        """The `seq` of each index's last record."""
        seqs: Ints = self._tallies[_SEQ]
        return seqs

    @property
    def previous_closes(self) -> Ints:
        closes: Ints = self._tallies[_PREVIOUS]
        return closes

    @property
    def live(self) -> Mask:
        """Which indices are not held."""
        return np.ones(len(self.series), bool) if self._published is None else self._published

    def last_close(self, row: int) -> tuple[date, int, bool]:
        """An index's: the date, the level in units, and whether it was firm. Its start counts as one."""
        (day, is_firm, _), units = self._last_close[:, row].tolist(), int(self.previous_closes[row])
        if day:
            return date.fromordinal(day), units, bool(is_firm)
        # Earlier releases did not keep the date.
        return self._timetable.last_day if self.seqs[row] else self._timetable.start, units, True

    def last_closes(self, name: str) -> list[IndexClose]:
        rows = self.rows[name]
        columns = self.series[rows], self.previous_closes[rows].tolist(), *self._last_close[:, rows].tolist()
        return [
            IndexClose(each, date.fromordinal(day), from_units(units, each.decimals), bool(firm), revision)
            for each, units, day, firm, revision in zip(*columns, strict=True)
            if day
        ]

    def set_revisions(self, revisions: Mapping[tuple[str, str], int]) -> None:
        for n, (each, day) in enumerate(zip(self.series, self._last_close[0].tolist(), strict=True)):
            if day:
                self._last_close[2, n] = revisions.get((date.fromordinal(day).isoformat(), each.id), 0)

    def begin_day(self, now: int) -> None:
        self.leave_cut()
        self._tallies[_OPEN : _LOW + 1] = _UNSET
        for name in self.rows if self.held_by or self.faults else ():
            if name in self.held_by:
                self.notice(name, now, "hold", self.held_by[name])
            elif name in self.faults:
                self.notice(name, now, "cannot_calculate", self.faults[name])

    def levels(
        self,
        ts: int,
        units: Ints,
        verdict: Verdict,
        *,
        closing: date | None = None,
        contracts: Contracts | None = None,
    ) -> None:
        """The levels of every family that is not held."""
        if units.max() >= MAX_UNITS:
            for n in np.flatnonzero(units >= MAX_UNITS).tolist():
                self.fail(self.series[n].family, ts, TOO_LARGE)
        verdict = self.built_in.applied_to(verdict)
        if self.hidden:
            verdict = with_hidden_input(verdict, self.hidden)
        seq, opening, high, low, previous = self._tallies
        where = True if self._published is None else self._published
        seq += where
        if (unopened := opening == _UNSET).any():
            np.copyto(self._tallies[_OPEN : _LOW + 1], units, where=unopened & where)
        np.maximum(high, units, out=high, where=where)
        np.minimum(low, units, out=low, where=where)
        close = DayRange(*self._tallies[_OPEN:].copy()) if closing else None
        if closing:
            np.copyto(previous, units, where=where)
            np.copyto(self._last_close, np.array([[closing.toordinal()], [0], [0]]), where=where)
            np.copyto(self._last_close[1], verdict.firm, where=where)
        day, seq = closing or self._timetable.day, seq.copy()
        self.last_levels = Levels(
            ts, day, self.series, self._published, seq, units, verdict, close, contracts
        )
        self.emit(self.last_levels)
        if closing:
            self._note_unfinished(self.last_levels)

    def _note_unfinished(self, close: Levels) -> None:
        for name in (*self.held_by, *self.faults):
            self.missing_closes.add(name, [close.date])
        for row in sorted(close.doubted("no_official_close", indicative=True)):
            self.unofficial_closes.add(self.series[row].family, [close.date])

    def accept_closes(self, name: str) -> bool:
        """Lets a family's unfinished closes stand. Returns whether it had any."""
        had = bool(self.missing_closes.of(name) or self.unofficial_closes.of(name))
        self.missing_closes.confirm(name)
        self.unofficial_closes.confirm(name)
        return had

    def leave_out(self, cuts: int) -> None:
        """Counts cuts that repeat the last one, and that nobody wants written."""
        self._tallies[_SEQ] += cuts * (1 if self._published is None else self._published)

    def notice(
        self, name: str, ts: int, cause: NoticeCause, reason: str | list[str], day: date | None = None
    ) -> None:
        """`reason` is for all of a family's indices, or there is one for each that is to hear."""
        if not self._switches.sends_check_notices and cause not in get_args(BasicCause):
            return
        rows, timetable = self.rows[name], self._timetable
        day, series = day or (timetable.day if timetable.is_open else timetable.last_day), self.series[rows]
        reasons = [reason] * len(series) if isinstance(reason, str) else reason
        self._tallies[_SEQ, rows] += np.array(list(map(bool, reasons)))
        for each, seq, text in zip(series, self._tallies[_SEQ, rows].tolist(), reasons, strict=True):
            if text:
                self.emit(Notice(ts, day, each, seq, cause, text))

    def intervened(self, timed: TimedEvent, families: list[str], *also_on: date) -> None:
        """Records an intervention. Between two days it is the next's, unless it comes on the closed date."""
        timetable = self._timetable
        if families:
            came_on = local_date(timed.at, timetable.schedule.timezone)
            is_evening = came_on <= timetable.last_day and not timetable.is_open
            day = timetable.last_day if is_evening else timetable.day
            self.emit(Intervened(day, timed, families, tuple(sorted({came_on, *also_on} - {day}))))

    def is_held(self, name: str) -> bool:
        return name in self.held_by or name in self.faults

    def fail(self, name: str, now: int, reason: str | None) -> None:
        """Hold a family for `reason`, or with None, no longer."""
        if self.faults.get(name) == reason:
            return
        if reason:
            self.faults[name] = reason
            self.notice(name, now, "cannot_calculate", reason)
        else:
            del self.faults[name]
        self._holds_changed()

    def hold(self, name: str, now: int, reason: str) -> None:
        self.held_by[name] = reason
        self.notice(name, now, "hold", reason)
        self._holds_changed()

    def resume(self, name: str, now: int, reason: str) -> None:
        """An operator's hold is lifted by itself, so that a fault beneath it is not waved through unseen."""
        if self.is_held(name):
            if self.held_by.pop(name, None) is None:
                del self.faults[name]
            if fault := self.faults.get(name):
                self.notice(name, now, "cannot_calculate", f"{reason}; still held: {fault}")
            else:
                self.notice(name, now, "resume", reason)
        self._holds_changed()

    def _holds_changed(self) -> None:
        self.holds_version += 1
        self._published = np.ones(len(self.series), bool) if self.held_by or self.faults else None
        for name in (*self.held_by, *self.faults):
            self._published[self.rows[name]] = False  # type: ignore[index]

    def saved(self, name: str) -> Published:
        tallies, built_in = self._tallies[:, self.rows[name]].T.tolist(), tuple(self.built_in.of(name))
        days, firm, revisions = self._last_close[:, self.rows[name]].tolist()
        last = LastClose(date.fromordinal(days[0]), list(map(bool, firm)), revisions) if days[0] else None
        holds = self.held_by.get(name), self.faults.get(name)
        return Published(
            tallies,
            *holds,
            built_in,
            late=self.late.of(name),
            missing_closes=self.missing_closes.of(name),
            unofficial_closes=self.unofficial_closes.of(name),
            last_close=last,
        )

    def restore(self, families: Mapping[str, Published]) -> None:
        for name, saved in families.items():
            self._tallies[:, self.rows[name]] = np.array(saved.tallies).T
            self.built_in.put(name, saved.built_in)
            self.late.put(name, saved.late)
            self.missing_closes.add(name, saved.missing_closes)
            self.unofficial_closes.add(name, saved.unofficial_closes)
            if last := saved.last_close:
                days = [last.day.toordinal()] * len(last.firm)
                self._last_close[:, self.rows[name]] = days, last.firm, last.revisions
            if saved.held_by:
                self.held_by[name] = saved.held_by
            if saved.fault:
                self.faults[name] = saved.fault
        self._holds_changed()
