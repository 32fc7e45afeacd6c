"""What derived indices read of their parents' members: dividends in points, and weights by currency."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.derived.chains import Chain, Wiring
from streamcalc.core.derived.resetting.formulas import first_reset
from streamcalc.core.groups.built_in_errors import BuiltInError
from streamcalc.core.groups.compositions import DividendInPoints
from streamcalc.core.groups.cut_group import AnyGroup
from streamcalc.core.groups.late_input import Late
from streamcalc.core.groups.publication import Publication
from streamcalc.core.groups.views import CutView, GroupView
from streamcalc.core.model.action_terms import Dividend, DividendCorrection, SpecialDividend, TreasuryDividend
from streamcalc.core.model.events import Action
from streamcalc.core.model.records import Levels
from streamcalc.core.ordering.timetable import Timetable


class DaysDividends(Struct, frozen=True, array_like=True):
    """A parent's, from its previous close up to a cut or the close of `day`. A stored format."""

    day: date
    is_closed: bool
    dividends: list[DividendInPoints]


class SavedMembers(Struct, frozen=True, omit_defaults=True):
    """By parent. Its fields are a stored format."""

    dividends: dict[str, list[DaysDividends]] = {}  # of the days that may yet be read
    weights: dict[str, dict[str, Decimal]] = {}  # at the parent's last close by the latest reset


class _Source(Struct):
    group: AnyGroup
    view: GroupView
    rows: dict[str, int]  # there, by parent
    version: object = None  # of what was last read


class ParentsMembers:
    """They are read as the parent publishes, since it may have moved on by the time that they are used."""

    def __init__(self, wiring: Wiring, timetable: Timetable, publication: Publication) -> None:
        self._wiring, self._timetable, self._publication = wiring, timetable, publication
        self._counting: dict[str, list[int]] = {}  # by parent: the rows that count its dividends
        for row, index in enumerate(wiring.indices):
            if index.kind == "dividend_points":
                self._counting.setdefault(index.parents[0], []).append(row)
        self._weighed = {i.parents[0] for i in wiring.indices if i.kind == "hedged" and not i.currencies}
        self._sources: dict[str, _Source] = {}  # by the group's first index
        self._days: dict[str, list[DaysDividends]] = {}
        self.weights: dict[str, dict[str, Decimal]] = {}

    def follow(self, groups: Iterable[AnyGroup]) -> None:
        wanted = self._weighed.union(self._counting)
        for group in groups if wanted else ():
            if not (rows := {each.id: row for row, each in enumerate(group.series) if each.id in wanted}):
                continue
            source = self._sources[group.series[0].id] = _Source(group, view := group.view(), rows)
            for parent in sorted(self._weighed.intersection(rows).difference(self.weights)):
                family = group.series[rows[parent]].family
                closing = view.basket(family).closing()
                self.weights[parent] = closing[source.rows[parent] - view.rows[family].start].currency_weights

    def receive(self, levels: Levels) -> list[int]:
        """Returns the rows whose dividends have changed."""
        if not (source := self._sources.get(levels.series[0].id)) or not source.view.stands_at(levels):
            return []  # a close at the same instant follows
        view, changed = source.view, []
        version = (
            levels.date,
            bool(levels.close),
            view.holdings_version,
            source.group.publication.holds_version,
        )
        if version == source.version:
            return []
        cut, source.version = view.cut(levels), version
        is_for_a_reset = levels.close and self._is_last_by_a_reset(levels.date, view)
        for parent, row in source.rows.items():
            if levels.published is not None and not levels.published[row]:
                continue
            if is_for_a_reset and parent in self._weighed and not isinstance(held := cut.workings(row), list):
                self.weights[parent] = held.currency_weights
            if parent in self._counting and self._take_dividends(parent, cut, row):
                changed += self._counting[parent]
        return changed

    def _is_last_by_a_reset(self, day: date, parent: GroupView) -> bool:
        start, days = self._timetable.start, self._timetable.days
        return parent.timetable.days.shift(day, 1) > (start if day <= start else first_reset(day, days))

    def _take_dividends(self, parent: str, cut: CutView, row: int) -> bool:
        """What the parent had before, without closing, it still has: even on a later day, if it was held."""
        new = DaysDividends(cut.levels.date, bool(cut.levels.close), cut.dividends(row))
        days = self._days.setdefault(parent, [])
        old = days.pop() if days and not days[-1].is_closed else DaysDividends(new.day, False, [])
        if new.dividends and new.day > self._timetable.start:
            days.append(new)
            for each in new.dividends:
                if not each.shares and each not in old.dividends:
                    self._doubt(parent, each, cut.levels)
        return (old.day, old.dividends) != (new.day, new.dividends)

    def _families_counting(self, parent: str) -> Iterable[str]:
        return dict.fromkeys(self._wiring.family_of[row] for row in self._counting.get(parent, ()))

    def _doubt(self, parent: str, correction: DividendInPoints, levels: Levels) -> None:
        for family in self._families_counting(parent):
            rows = range(len(self._wiring.indices))[self._publication.rows[family]]
            error = BuiltInError(
                name=parent,
                what="the shares that earned its dividend were not known",
                change=correction.what,
                day=levels.date,
                since=levels.ts + 1,
                sizes=tuple(float(row in self._counting[parent]) for row in rows),
                is_weight=True,
            )
            self._publication.built_in.add(family, error)

    def dividends(self, parent: str, after: date, until: date) -> Iterator[DividendInPoints]:
        days = self._days.get(parent, ())
        return (dividend for each in days if after < each.day <= until for dividend in each.dividends)

    def forget_counted(self, chains: list[Chain]) -> None:
        for parent, days in self._days.items():
            counted = min(chains[row].base.day for row in self._counting[parent])
            days[:] = [each for each in days if each.day > counted]

    def announced(self, key: str, versions: Iterable[Action]) -> None:
        """Notes a dividend that is too late to be counted, which a parent that takes none would not."""
        timetable = self._timetable
        for action in filter(_may_be_ordinary, versions if self._counting else ()):
            for source in self._sources.values():
                if not timetable.start < action.ex_date <= source.view.timetable.last_day:
                    continue
                late = Late(key, timetable.days.on_or_after(action.ex_date), str(action))
                holders = set(filter(action.is_for, source.group.holders(action.symbol))) - source.view.held
                for parent in (
                    p for p, row in source.rows.items() if source.view.series[row].family in holders
                ):
                    for family in self._families_counting(parent):
                        self._publication.late.add(family, late)

    def saved(self) -> SavedMembers:
        return SavedMembers(
            {parent: days for parent, days in sorted(self._days.items()) if days}, self.weights
        )

    def restore(self, saved: SavedMembers) -> None:
        self._days = {
            parent: days.copy() for parent, days in saved.dividends.items() if parent in self._counting
        }
        self.weights = {parent: own for parent, own in saved.weights.items() if parent in self._weighed}


def _may_be_ordinary(action: Action) -> bool:
    terms = action.terms
    return isinstance(terms, Dividend | TreasuryDividend | DividendCorrection) and not isinstance(
        terms, SpecialDividend
    )
