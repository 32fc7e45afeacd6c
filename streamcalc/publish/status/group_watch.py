"""Follows one group's cuts, and says what is in doubt there, since when, and how much it weighs."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice

import numpy as np

from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.equity.valuation.holdings_matrix import HoldingsMatrix
from streamcalc.core.exact import Mask
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.instants import SECOND, local_date
from streamcalc.core.model.records import COVERAGE_PLACES, Doubt, Levels, Notice, Subject
from streamcalc.publish.descriptions import as_time
from streamcalc.publish.status.records import Affected, Group, Hold, OpenDoubt, Prices

_MOST_DOUBTS = 30  # of one cause
_MOST_AFFECTED = 20
_MOST_HOLDS = 200
_NO_SUBJECT = Subject()
_BY_COVERAGE = ("coverage", "silence", "clock")


class GroupWatch:
    """Only `calculated` and `noticed` are on the way of a level, and they do next to nothing."""

    def __init__(self, group: CutGroup, earlier: Group | None) -> None:
        """`earlier` is what the last worker reported."""
        self.group, self.key = group, group.series[0].id
        self._starts = np.array([rows.start for rows in group.publication.rows.values()])
        self._levels: Levels | None = None  # until it has been looked at
        self._unpriced: Levels | None = None  # until its prices have been given
        self._matrix: HoldingsMatrix | None = None
        self._since = {(d.cause, d.subject): d.since for d in earlier.doubts} if earlier else {}
        self._held_since = {h.reason: h.since for h in earlier.holds} if earlier else {}
        self._last = earlier if earlier and earlier.records == self._records() else None
        self._verdict: object = None

    def _records(self) -> int:
        return int(self.group.publication.seqs.sum())

    def calculated(self, levels: Levels, *, has_new_baskets: bool) -> None:
        group = self.group
        if isinstance(group, EquityGroup) and group.timetable.is_open:
            self._matrix = group.baskets.matrix
        elif has_new_baskets:  # a close lets go of its matrix, which is ours only if nothing changed
            self._matrix = None
        self._levels = self._unpriced = levels
        if levels.verdict is not self._verdict and (self._since or levels.verdict.doubted):
            now = as_time(levels.ts)
            keys = (
                (d.cause, s.name) for d in self._doubts(levels) for s in (_NO_SUBJECT, *d.subjects.values())
            )
            self._since = {key: self._since.get(key, now) for key in keys}
        self._verdict = levels.verdict

    def noticed(self, notice: Notice) -> None:
        if notice.status == "held" and notice.reason not in self._held_since:
            self._held_since[notice.reason] = as_time(notice.ts)

    def report(self) -> Group:
        group, levels, last = self.group, self._levels, self._last
        timetable, publication = group.timetable, group.publication
        held = np.zeros(len(group.series), bool)
        for name in (*publication.held_by, *publication.faults):
            held[publication.rows[name]] = True
        self._last = Group(
            key=self.key,
            timezone=group.schedule.timezone,
            is_open=timetable.is_open,
            day=timetable.day,
            next_day=timetable.days.shift(timetable.day, 1) if timetable.is_open else timetable.day,
            records=self._records(),
            calendars=list(group.schedule.calendar_names),
            last_cut=as_time(levels.ts) if levels else last.last_cut if last else self._due_last(),
            last_cut_day=levels.date if levels else last.last_cut_day if last else None,
            held=self._by_family(held),
            indicative=self._by_family(~levels.verdict.firm & _shown(levels))
            if levels
            else last.indicative
            if last
            else "",
            doubts=self._open_doubts(levels) if levels else last.doubts if last else [],
            holds=self._holds(),
            unsettled=group.chain.waiting if isinstance(group, FuturesGroup) else None,
            futures_root=group.rules.futures.root if group.rules.futures else None,
        )
        self._levels = None
        self._let_go()
        return self._last

    def _due_last(self) -> datetime | None:
        """For a worker that has neither made a cut nor been told of one."""
        timetable = self.group.timetable
        has_closed = not timetable.is_open and timetable.last_day > timetable.start
        return as_time(timetable.last_close_at) if has_closed else None

    def _let_go(self) -> None:
        if not (self.group.timetable.is_open or self._levels or self._unpriced):
            self._matrix = self._verdict = None

    def _by_family(self, rows: Mask) -> str:
        if not rows.any():
            return ""
        return bytes(np.logical_or.reduceat(rows, self._starts).astype(np.uint8) + ord("0")).decode()

    def _holds(self) -> list[Hold]:
        publication, since = self.group.publication, self._held_since
        holds = [
            Hold(name, reason, is_fault, since.get(reason))
            for is_fault, reasons in ((True, publication.faults), (False, publication.held_by))
            for name, reason in islice(reasons.items(), _MOST_HOLDS)
        ]
        self._held_since = {hold.reason: hold.since for hold in holds if hold.since}
        return holds

    def _doubts(self, levels: Levels) -> list[Doubt]:
        verdict = levels.verdict
        if not isinstance(self.group, FuturesGroup):
            return list(verdict.doubts)
        if not (reason := verdict.reasons.get(0)):
            return []
        contract = next((c for c in self.group.weights if c in reason), "")
        return [Doubt(next(iter(verdict.doubted)), verdict.reasons, subjects={reason: Subject(contract)})]

    def _open_doubts(self, levels: Levels) -> list[OpenDoubt]:
        found = [each for doubt in self._doubts(levels) for each in self._by_subject(levels, doubt)]
        return sorted(found, key=lambda doubt: not doubt.is_indicative)[: 2 * _MOST_DOUBTS]

    def _by_subject(self, levels: Levels, doubt: Doubt) -> Iterator[OpenDoubt]:
        shown, rows_of = _shown(levels).tolist(), dict[str, list[int]]()
        for row, text in doubt.reasons.items():
            if shown[row]:
                rows_of.setdefault(text, []).append(row)
        if doubt.cause == "price_jump" and self._matrix:  # a reason names only the first member that jumped
            for row in islice((row for row in doubt.reasons if shown[row]), _MOST_AFFECTED):
                own = set(self._matrix.members(row)[0].tolist())
                for text, subject in islice(doubt.subjects.items(), _MOST_DOUBTS):
                    if text != doubt.reasons[row] and own.intersection(subject.prices):
                        rows_of.setdefault(text, []).append(row)
        for text, rows in islice(rows_of.items(), _MOST_DOUBTS):
            subject, zone = doubt.subjects.get(text, _NO_SUBJECT), self.group.schedule.timezone
            yield OpenDoubt(
                cause=doubt.cause,
                subject=subject.name,
                reason=text,
                since=self._since.get((doubt.cause, subject.name), as_time(levels.ts)),
                count=len(rows),
                affected=[
                    Affected(
                        levels.series[n].id, levels.series[n].family, self._weight(levels, doubt, subject, n)
                    )
                    for n in rows[:_MOST_AFFECTED]
                ],
                is_indicative=not levels.verdict.firm[rows].all(),
                is_expected=subject.is_expected,
                jump=subject.jump and (*subject.jump[:2], local_date(subject.jump[2], zone)),
            )

    def _weight(self, levels: Levels, doubt: Doubt, subject: Subject, row: int) -> float | None:
        if doubt.cause in _BY_COVERAGE:
            return round(1 - int(levels.verdict.coverage[row]) / 10**COVERAGE_PLACES, COVERAGE_PLACES)  # type: ignore[no-any-return]
        if levels.contracts:
            return float(levels.contracts.weights.get(subject.name, 1))
        if not (matrix := self._matrix) or not (subject.prices or subject.routes):
            return None
        places, points = matrix.members(row)
        worth, routes = matrix.prices.price[places] * points, matrix.route_of_cell[matrix.cells(row)]
        doubted = np.isin(places, subject.prices) | np.isin(routes, subject.routes)
        return round(float(worth[doubted].sum() / (worth.sum() or 1)), 6)

    @property
    def has_new_prices(self) -> bool:
        return self._unpriced is not None

    def prices(self, shard: int) -> Prices | None:
        """Of the last cut."""
        levels, self._unpriced = self._unpriced, None
        group, matrix = self.group, self._matrix
        self._let_go()
        found: dict[str, tuple[float | None, int]] = {}
        if isinstance(group, FuturesGroup):
            used = {contract: last for contract in group.weights if (last := group.prices.used(contract))}
            found = {contract: (float(last.price), last.asof // SECOND) for contract, last in used.items()}
        elif matrix:
            vector = matrix.prices
            columns = vector.securities, vector.price.tolist(), (vector.asof // SECOND).tolist()
            for security, price, asof in zip(*columns, strict=True):
                known = found.setdefault(security.symbol, (price, asof))
                if known[0] != price:
                    found[security.symbol] = None, min(asof, known[1])
        if not levels or not found:
            return None
        rates = {"".join(route): float(rate) for route, rate in matrix.rates.items()} if matrix else {}
        return Prices(
            shard=shard, group=self.key, ts=as_time(levels.ts), date=levels.date, prices=found, rates=rates
        )


def _shown(levels: Levels) -> Mask:
    return np.ones(len(levels.series), bool) if levels.published is None else levels.published
