"""Finds what came late in an archived run, and makes of it the corrections that bring it in time.

The corrections are stored with the restatement, so a later one, and `explain`, need not find them again.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from streamcalc.core.actions.announcements import first_day_of, key_of
from streamcalc.core.errors import InputError
from streamcalc.core.groups.views import GroupView, TimetableView
from streamcalc.core.instants import NEVER, ONE_DAY
from streamcalc.core.model.events import (
    Action,
    FileSent,
    Fixing,
    Hold,
    InterestRate,
    Rebalance,
    Resume,
    Settlement,
    TimedEvent,
    Withdrawal,
)
from streamcalc.core.model.records import DayOpened, Intervened
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import CLOSE, SavedTicks, Ticks, from_columns, joined
from streamcalc.formats.stored.archive import Archive
from streamcalc.formats.stored.journal import Checkpoint, Entry, Restatement
from streamcalc.run.proof.corrections import ANNOUNCED, correction_key
from streamcalc.run.proof.journal_follower import Follower, Taken

_ACTIONS_FILE = "corporate_actions"


class _Close(NamedTuple):
    ts: int
    price: float
    came: int  # the first instant at which a cut could use it


def brought_in_time(
    archive: Archive, opening: Checkpoint, entries: Sequence[Entry], restatement: Restatement
) -> Restatement:
    """Adds the late input of the days that are re-run, unless the operator has given corrections.

    Either way, the corrections are stamped in time, and a hold that has ended no longer covers a close.
    """
    arrivals = _Arrivals(opening)
    arrivals.follow(archive, entries)
    days = _Days(arrivals, max(restatement.first_day, archive.entries()[0].opened + ONE_DAY), opening)
    is_given = bool(restatement.ticks.ts or restatement.events)
    resumes, dropped = days.holds_over_closes()
    events = [days.stamped(timed) for timed in restatement.events]
    if not is_given:
        events += [*days.late_dated_prices(), *days.late_rates()]
    if resumes or not is_given:  # a held family still took what is too late for one that has closed
        given = {correction_key(timed.event) for timed in events}
        events += [each for each in days.late_announcements() if correction_key(each.event) not in given]
    files = [replace(timed, at=NEVER) for timed in restatement.events] if is_given else arrivals.files
    events += days.late_files(files)
    symbols = Symbols()
    ticks = days.closes_stamped(restatement.ticks.restored(symbols), symbols)
    ticks = ticks if is_given else joined([ticks, days.late_closes(symbols)])
    return replace(
        restatement,
        ticks=SavedTicks.of(ticks.in_time_order(), symbols),
        events=events + resumes,
        dropped=dropped,
    )


class _Arrivals:
    """When each input that can be late reached the engine. What a restatement has corrected was in time."""

    def __init__(self, opening: Checkpoint) -> None:
        self.follower = Follower(opening)
        engine = self.follower.run.engine
        self.closes: dict[tuple[str, int], _Close] = {}  # by symbol and ordinal date
        self.versions: dict[Hashable, list[TimedEvent]] = {  # each differs from the one before it
            key: [TimedEvent(entry.ts, 0, entry.event)]
            for key, entry in engine.market.announcements.entries.items()
            if entry.event
        }
        self.exchanges: dict[str, str] = {}  # by symbol: of members, and of those that may enter
        self.orders: list[TimedEvent] = []  # holds and resumes
        self.resumed: dict[str, int] = {}  # by origin: to when a restatement has moved a resume
        self.files: list[TimedEvent] = []
        self.opened_without_file: dict[int, date] = {}
        self.held_at_first = {name for group in engine.groups for name in group.held_by}
        self._listings: dict[int, object] = {}
        for group in engine.groups:
            reserves = (member for each in group.holdings().values() for member in each.reserves)
            self.exchanges |= {member.symbol: member.exchange for member in reserves}
        self._note_members()

    def follow(self, archive: Archive, entries: Sequence[Entry]) -> None:
        before = self.follower.run.engine.now
        for each in self.follower.through(archive, entries):
            if isinstance(each, Taken):
                self._note_step(each, before + 1)
            elif each.restatement:
                self._note_restatement(each.restatement)
            self._note_members()
            before = self.follower.run.engine.now
        for timed in (timed for versions in self.versions.values() for timed in versions):
            if isinstance(event := timed.event, Action | Rebalance):
                self.exchanges |= {member.symbol: member.exchange for member in event.entrants}
            if isinstance(event, Action) and event.new_symbol and event.symbol in self.exchanges:
                self.exchanges.setdefault(event.new_symbol, self.exchanges[event.symbol])

    def _note_members(self) -> None:
        for n, group in enumerate(self.follower.run.engine.groups):
            if (listings := group.listings()) is not self._listings.get(n):
                self._listings[n] = listings
                self.exchanges |= {symbol: security.exchange for symbol, security in listings.items()}

    def _note_step(self, taken: Taken, earliest: int) -> None:
        for key, ts, price in _closes_in(taken.batch.ticks, self.follower.symbols):
            if not (known := self.closes.get(key)) or ts >= known.ts:
                came = known.came if known and known.price == price else max(ts, earliest)
                self.closes[key] = _Close(ts, price, came)
        for timed in taken.batch.events:
            timed = replace(timed, at=max(timed.at, earliest))
            if isinstance(timed.event, FileSent):
                self.files.append(timed)
            elif same := correction_key(timed.event):
                versions = self.versions.setdefault(same, [])
                if not versions or (timed.ts >= versions[-1].ts and timed.event != versions[-1].event):
                    versions.append(timed)
        for output in taken.outputs:
            if isinstance(output, Intervened) and isinstance(output.timed.event, Hold | Resume):
                self.orders.append(output.timed)
            elif isinstance(output, DayOpened):
                group = self.follower.run.engine.group_of[output.series[0].family]
                if any(due and due.is_overdue for due in map(group.actions_file_due, group.families)):
                    self.opened_without_file[output.ts] = output.date

    def _note_restatement(self, restatement: Restatement) -> None:
        symbols = Symbols()
        for key, ts, price in _closes_in(restatement.ticks.restored(symbols), symbols):
            self.closes[key] = _Close(ts, price, 0)
        for timed in restatement.events:
            if isinstance(timed.event, Resume):
                self.resumed[timed.origin] = timed.at
            elif same := correction_key(timed.event):
                self.versions[same] = [replace(timed, at=0)]


def _closes_in(ticks: Ticks, symbols: Symbols) -> Iterator[tuple[tuple[str, int], int, float]]:
    closes = ticks[ticks.kind == CLOSE]
    keys = zip(map(symbols.names.__getitem__, closes.slot.tolist()), closes.close_days.tolist(), strict=True)
    return zip(keys, closes.ts.tolist(), closes.low.tolist(), strict=True)


class _Days:
    """The days that are re-run, from `first`, and what each of them should have had."""

    def __init__(self, arrivals: _Arrivals, first: date, opening: Checkpoint) -> None:
        self._arrivals, self._first, self._begins = arrivals, first, opening.snapshot.now + 1
        self._engine = arrivals.follower.run.engine
        # The time of the close before the first day, then those of the closes since.
        self._closes = {group: list(_closing_times(group, first)) for group in self._engine.groups}
        self._deriving: dict[str, set[GroupView]] = defaultdict(set)  # by the symbol of an outside parent
        self._hedging: dict[str, set[GroupView]] = defaultdict(set)  # by the name of a fixing
        for name, family in self._engine.catalog.families.items():
            for symbol in family.outside_parents:
                self._deriving[symbol].add(self._engine.group_of[name])
            for each in (each for index in family.index for each in (index.fixing, index.forward) if each):
                self._hedging[each].add(self._engine.group_of[name])

    def _closes_due(self, symbol: str, ordinal: int) -> Iterator[tuple[int, list[int]]]:
        """For each group that may use it: when such a close is in time, and the times of the group's own."""
        mic = self._arrivals.exchanges.get(symbol)
        for group, times in self._closes.items() if mic else ():
            if mic and (due := group.official_closes_at(mic, date.fromordinal(ordinal))):
                yield due, times
        for group in self._deriving.get(symbol, ()):
            day = group.timetable.days.on_or_after(date.fromordinal(ordinal))
            yield group.timetable.hours(day).closes_at, self._closes[group]

    def late_closes(self, symbols: Symbols) -> Ticks:
        rows = []
        for (symbol, ordinal), close in self._arrivals.closes.items():
            missed = [
                due
                for due, times in self._closes_due(symbol, ordinal)
                if 0 < (n := bisect_left(times, due)) < len(times) and times[n] < close.came
            ]
            if missed:
                ts = max(min(missed), self._begins)
                rows.append((ts, CLOSE, symbols.slot(symbol), close.price, ordinal, 0))
        return from_columns(list(zip(*rows, strict=True)) or [()] * 6)

    def closes_stamped(self, ticks: Ticks, symbols: Symbols) -> Ticks:
        ts, rows = ticks.ts.copy(), (ticks.kind == CLOSE).nonzero()[0].tolist()
        for n, (key, stamp, _) in zip(rows, _closes_in(ticks, symbols), strict=True):
            ts[n] = max(min([stamp, *(due for due, _ in self._closes_due(*key))]), self._begins)
        return replace(ticks, ts=ts)

    def _users(self, event: Fixing | Settlement) -> list[GroupView]:
        if isinstance(event, Fixing):
            hedging = self._hedging.get(event.name, ())
            return [
                group for group in self._closes if group.rules.fx.fixing == event.name or group in hedging
            ]
        return [g for g in self._closes if g.rules.futures and g.rules.futures.is_contract(event.symbol)]

    def _first_accruals(self, rate: InterestRate) -> Iterator[tuple[TimetableView, date]]:
        """For each group that uses it, the first day whose previous close is on or after its date."""
        for timetable in (group.timetable for group in self._closes if group.accrues_at(rate.name)):
            previous = timetable.days.on_or_after(max(rate.date, timetable.start))
            yield timetable, timetable.days.shift(previous, 1)

    def late_rates(self) -> Iterator[TimedEvent]:
        for *_, last in self._arrivals.versions.values():
            uses = list(self._first_accruals(last.event)) if isinstance(last.event, InterestRate) else []
            if all(day >= self._first for _, day in uses) and any(
                last.at > timetable.hours(day).closes_at for timetable, day in uses
            ):
                yield self.stamped(last)

    def stamped(self, timed: TimedEvent) -> TimedEvent:
        if isinstance(timed.event, InterestRate):
            uses = list(self._first_accruals(timed.event))
            if (first := min((day for _, day in uses), default=self._first)) < self._first:
                raise InputError(f"--from: a correction bears on {first}, which is before {self._first}")
            ts = min([timed.ts, *(timetable.hours(day).opens_at for timetable, day in uses)])
            # It is stamped now, to outrank the original, which the opening state may hold.
            return replace(timed, ts=self._engine.now, at=max(ts, self._begins))
        if isinstance(event := timed.event, Fixing | Settlement):
            ts = min([timed.ts, *(g.timetable.hours(event.date).closes_at for g in self._users(event))])
            return replace(timed, ts=ts, at=ts)
        if isinstance(event, FileSent):
            return replace(timed, ts=self._engine.now, at=self._engine.now)
        # One from the future would outrank the amendments that are sent meanwhile.
        return replace(timed, ts=min(timed.ts, self._engine.now)) if isinstance(event, ANNOUNCED) else timed

    def late_dated_prices(self) -> Iterator[TimedEvent]:
        for *earlier, last in self._arrivals.versions.values():
            if not (isinstance(event := last.event, Fixing | Settlement) and event.date >= self._first):
                continue
            for timetable in (group.timetable for group in self._users(event)):
                # A close waits for its first settlement price until the next open.
                is_awaited = isinstance(event, Settlement) and not (earlier or event.replaces_twap)
                next_open = timetable.hours(timetable.days.shift(event.date, 1)).opens_at
                if last.at > (next_open if is_awaited else timetable.hours(event.date).closes_at):
                    yield self.stamped(last)
                    break

    def late_announcements(self) -> Iterator[TimedEvent]:
        """The last version of each, if any came late and none of those belongs before the first day."""
        entries = self._engine.market.announcements.entries
        for versions in self._arrivals.versions.values():
            if not isinstance(event := versions[-1].event, ANNOUNCED) or key_of(event) not in entries:
                continue
            if entries[key_of(event)].event != (None if isinstance(event, Withdrawal) else event):
                continue  # it was refused as a duplicate
            missed = [day for pair in pairwise([None, *versions]) for day in self._days_missed(*pair)]
            if missed and min(missed) >= self._first:
                yield versions[-1]

    def _days_missed(self, old: TimedEvent | None, new: TimedEvent | None) -> Iterator[date]:
        """A new action is in time up to its day's close. All else is only until that day opens."""
        for timed in filter(None, (old, new)):
            if new and isinstance(event := timed.event, Action | Rebalance):
                for timetable in (g.timetable for g in self._closes if _may_bear_on(event, g)):
                    hours = timetable.hours(day := timetable.days.on_or_after(first_day_of(event)))
                    is_new_action = timed is new and isinstance(event, Action)
                    if day > timetable.start and new.at > (
                        hours.closes_at if is_new_action else hours.opens_at
                    ):
                        yield day

    def late_files(self, files: Sequence[TimedEvent]) -> Iterator[TimedEvent]:
        """A file of actions counts as sent just before each open that lacked one, if it spans that day.

        An operator's own file, which is timed NEVER, is taken at its word.
        """
        sent = [t for t in files if isinstance(t.event, FileSent) and t.event.kind == _ACTIONS_FILE]
        first_close = min((times[0] for times in self._closes.values()), default=NEVER)
        for opened, day in sorted(self._arrivals.opened_without_file.items()):
            later = (t for t in sent if t.at == NEVER or (t.at > opened and _spans(t, day)))
            if opened > first_close and (late := next(later, None)):
                yield replace(late, ts=opened - 1, at=opened - 1)

    def holds_over_closes(self) -> tuple[list[TimedEvent], list[str]]:
        """Each resume, moved to the first close that its hold covered; and the origins that it replaces."""
        resumes, dropped = list[TimedEvent](), list[str]()
        holds = {name: [TimedEvent(0, 0, Hold(name, "", ""))] for name in self._arrivals.held_at_first}
        for timed in self._arrivals.orders:
            if isinstance(timed.event, Hold):
                holds.setdefault(timed.event.family, []).append(timed)
            elif isinstance(timed.event, Resume) and (own := holds.pop(timed.event.family, None)):
                group = self._engine.group_of.get(timed.event.family)
                closed = (
                    next((t for t in self._closes[group][1:] if t >= own[0].at), NEVER) if group else NEVER
                )
                if closed < self._arrivals.resumed.get(timed.origin, timed.at):
                    resumes.append(replace(timed, ts=closed, at=closed))
                    dropped += [timed.origin, *(hold.origin for hold in own if hold.at >= closed)]
                    if own[0].at == closed:  # nothing is left to resume
                        resumes.pop()
        return resumes, dropped


def _spans(timed: TimedEvent, day: date) -> bool:
    return isinstance(timed.event, FileSent) and timed.event.spans(day)


def _may_bear_on(event: Action | Rebalance, group: GroupView) -> bool:
    if isinstance(event, Rebalance):
        return event.family in group.families
    return group.rules.holds_shares and any(map(event.is_for, group.families))


def _closing_times(group: GroupView, first: date) -> Iterator[int]:
    timetable = group.timetable
    day = max(timetable.days.on_or_before(first - ONE_DAY), timetable.start)
    yield timetable.hours(day).closes_at
    while (day := timetable.days.shift(day, 1)) <= timetable.last_day:
        yield timetable.hours(day).closes_at
