"""Follows one group's cuts, and says what is in doubt there, since when, and how much it weighs."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice

import numpy as np

from streamcalc.core.exact import Mask
from streamcalc.core.groups.views import CutView, GroupView
from streamcalc.core.instants import SECOND, local_date
from streamcalc.core.model.records import COVERAGE_PLACES, Doubt, Levels, Notice, Subject
from streamcalc.publish.descriptions import as_time
from streamcalc.publish.messages import ComingAction
from streamcalc.publish.status.records import Affected, Group, Hold, OpenDoubt, Prices

MOST_DOUBTS = 30  # of one cause
MOST_AFFECTED = 20
_MOST_HOLDS = 200
_NO_SUBJECT = Subject()
_BY_COVERAGE = ("coverage", "silence", "frozen_feed", "clock", "lost_input")


class GroupReporter:
    """Only `calculated` and `noticed` are on the way of a level, and they do next to nothing."""

    def __init__(self, group: GroupView, earlier: Group | None) -> None:
        """`earlier` is what the last worker reported."""
        self.group, self.key = group, group.series[0].id
        self._starts = np.array([rows.start for rows in group.rows.values()])
        self._cut: CutView | None = None  # until it has been reported
        self._unpriced: CutView | None = None  # until its prices have been given
        self._since = {(d.cause, d.subject): d.since for d in earlier.doubts} if earlier else {}
        self._held_since = {h.reason: h.since for h in earlier.holds} if earlier else {}
        self._last = earlier if earlier and earlier.records == self._records() else None
        self._verdict: object = None

    def _records(self) -> int:
        return int(self.group.seqs.sum())

    def calculated(self, cut: CutView) -> None:
        self._cut = self._unpriced = cut
        levels = cut.levels
        if levels.verdict is not self._verdict and (self._since or levels.verdict.doubted):
            now = as_time(levels.ts)
            keys = ((d.cause, s.name) for d in cut.doubts for s in (_NO_SUBJECT, *d.subjects.values()))
            self._since = {key: self._since.get(key, now) for key in keys}
        self._verdict = levels.verdict

    def noticed(self, notice: Notice) -> None:
        if notice.status == "held" and notice.reason not in self._held_since:
            self._held_since[notice.reason] = as_time(notice.ts)

    def report(self) -> Group:
        group, cut, last = self.group, self._cut, self._last
        timetable, levels = group.timetable, cut.levels if cut else None
        held = np.zeros(len(group.series), bool)
        for name in group.held:
            held[group.rows[name]] = True
        self._last = Group(
            key=self.key,
            timezone=group.schedule.timezone,
            is_open=timetable.is_open,
            day=timetable.day,
            next_day=group.next_day,
            records=self._records(),
            calendars=list(group.schedule.calendar_names),
            start=timetable.start,
            hours=(group.schedule.open, group.schedule.until, group.schedule.close or group.schedule.until),
            last_cut=as_time(levels.ts) if levels else last.last_cut if last else self._due_last(),
            last_cut_day=levels.date if levels else last.last_cut_day if last else None,
            held=self._by_family(held),
            indicative=self._by_family(~levels.verdict.firm & _shown(levels))
            if levels
            else last.indicative
            if last
            else "",
            doubts=self._open_doubts(cut) if cut else last.doubts if last else [],
            holds=self._holds(),
            futures_root=group.rules.futures.root if group.rules.futures else None,
        )
        self._cut = None
        if not timetable.is_open:
            self._verdict = None
        return self._last

    def _due_last(self) -> datetime | None:
        """For a worker that has neither made a cut nor been told of one."""
        timetable = self.group.timetable
        has_closed = not timetable.is_open and timetable.last_day > timetable.start
        return as_time(timetable.last_close_at) if has_closed else None

    def _by_family(self, rows: Mask) -> str:
        if not rows.any():
            return ""
        return bytes(np.logical_or.reduceat(rows, self._starts).astype(np.uint8) + ord("0")).decode()

    def _holds(self) -> list[Hold]:
        group, since = self.group, self._held_since
        holds = [
            Hold(
                name,
                reason,
                is_fault,
                since.get(reason),
                group.missing_closes.get(name, ()),
                self._at_fault(name) if is_fault else None,
                group.held_parent(name) if is_fault else None,
                is_fault and group.rules.method == "derived",
            )
            for is_fault, reasons in ((True, group.faults), (False, group.held_by))
            for name, reason in islice(reasons.items(), _MOST_HOLDS)
        ]
        self._held_since = {hold.reason: hold.since for hold in holds if hold.since}
        return holds

    def _at_fault(self, family: str) -> ComingAction | None:
        action = self.group.at_fault(family)
        return ComingAction(action.id, action.symbol, action.ex_date, action.kind, {}) if action else None

    def _open_doubts(self, cut: CutView) -> list[OpenDoubt]:
        found = [each for doubt in cut.doubts for each in self._by_subject(cut, doubt)]
        return sorted(found, key=lambda doubt: not doubt.is_indicative)[: 2 * MOST_DOUBTS]

    def _by_subject(self, cut: CutView, doubt: Doubt) -> Iterator[OpenDoubt]:
        levels = cut.levels
        shown, rows_of = _shown(levels).tolist(), dict[str, list[int]]()
        for row, text in doubt.reasons.items():
            if shown[row]:
                rows_of.setdefault(text, []).append(row)
        if doubt.cause == "price_jump":  # a reason names only the first member that jumped
            subjects = dict(islice(doubt.subjects.items(), MOST_DOUBTS))
            for row in islice((row for row in doubt.reasons if shown[row]), MOST_AFFECTED):
                for text in cut.held_among(row, subjects):
                    if text != doubt.reasons[row]:
                        rows_of.setdefault(text, []).append(row)
        for text, rows in islice(rows_of.items(), MOST_DOUBTS):
            subject, zone = doubt.subjects.get(text, _NO_SUBJECT), self.group.schedule.timezone
            yield OpenDoubt(
                cause=doubt.cause,
                subject=subject.name,
                reason=text,
                since=self._since.get((doubt.cause, subject.name), as_time(levels.ts)),
                count=len(rows),
                affected=[
                    Affected(levels.series[n].id, levels.series[n].family, _weight(cut, doubt, subject, n))
                    for n in rows[:MOST_AFFECTED]
                ],
                is_indicative=not levels.verdict.firm[rows].all(),
                is_expected=subject.is_expected,
                jump=subject.jump and (*subject.jump[:2], local_date(subject.jump[2], zone)),
                built_in_on=subject.built_in_on,
                review=subject.review,
                others=row_bits(rows[MOST_AFFECTED:]),
            )

    @property
    def has_new_prices(self) -> bool:
        return self._unpriced is not None

    def prices(self, shard: int) -> Prices | None:
        """The prices and rates of the last cut."""
        cut, self._unpriced = self._unpriced, None
        found: dict[str, tuple[float | None, int]] = {}
        for symbol, price, asof in cut.prices() if cut else ():
            known = found.setdefault(symbol, (price, asof // SECOND))
            if known[0] != price:
                found[symbol] = None, min(asof // SECOND, known[1])
        if not cut or not found:
            return None
        levels, rates = cut.levels, {"".join(route): float(rate) for route, rate in cut.rates().items()}
        return Prices(
            shard=shard, group=self.key, ts=as_time(levels.ts), date=levels.date, prices=found, rates=rates
        )


def _weight(cut: CutView, doubt: Doubt, subject: Subject, row: int) -> float | None:
    if doubt.cause not in _BY_COVERAGE:
        return cut.weight(row, subject)
    uncovered: float = 1 - int(cut.levels.verdict.coverage[row]) / 10**COVERAGE_PLACES
    return round(uncovered, COVERAGE_PLACES)


def row_bits(rows: list[int]) -> bytes:
    return np.packbits(np.bincount(rows) > 0).tobytes() if rows else b""


def _shown(levels: Levels) -> Mask:
    return np.ones(len(levels.series), bool) if levels.published is None else levels.published
