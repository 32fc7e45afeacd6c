"""What a derived group shows to those outside the core."""

from collections.abc import Collection, Iterator
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING

from streamcalc.core.derived.chained import exposure
from streamcalc.core.derived.layout import OLDEST_RATE
from streamcalc.core.exact import ZERO, exactly, trusted
from streamcalc.core.groups.compositions import Derivation, UsedRate
from streamcalc.core.groups.needs import Need, derived_needs, most_needed_first
from streamcalc.core.groups.readings import AwaitedCloses, AwaitedRate, ChainedFrom, DerivedClose
from streamcalc.core.groups.views import CutView, GroupView
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.records import Levels

if TYPE_CHECKING:
    from streamcalc.core.derived.group import DerivedGroup


class _DerivedCut(CutView):
    def __init__(self, levels: Levels, view: GroupView, group: "DerivedGroup") -> None:
        super().__init__(levels, view)
        assert group.last_cut
        self._wiring, (self._valued, self._layout) = group.wiring, group.last_cut
        self._asof = group.outside.asof.copy()

    def prices(self) -> Iterator[tuple[str, float, int]]:
        outside = slice(len(self._wiring.ours), len(self._wiring.ours) + len(self._asof))
        prices = self._valued.quotes.value[outside].tolist()
        return zip(self._wiring.names[outside], prices, self._asof.tolist(), strict=True)

    @exactly
    def derivation(self, row: int) -> Derivation | None:
        index, chain = self._wiring.indices[row], self._valued.chains[row]
        if self._wiring.family_of[row] in self._layout.faults:
            return None
        form, inputs = self._layout.form(row, chain), self._wiring.inputs(row, self._valued.quotes)
        numbers = dict(form.numbers)
        if index.parent and (before := numbers.get("U_p")) is not None:
            numbers |= {"U": inputs[index.parent], "u": inputs[index.parent] / before - 1 if before else ZERO}
        elif index.parent and "U_s" in numbers:
            numbers["U"] = inputs[index.parent]
        elif index.parts:
            numbers |= {f"U of {name}": level for name, level in inputs.items()}
        with_legs = self._layout.inputs(row, self._valued.quotes)
        numbers |= {f"G of {leg.route[1]}": 1 / with_legs[name] for name, leg in form.legs.items()}
        return Derivation(
            index,
            form.text,
            {letter: trusted(number) for letter, number in numbers.items()},
            chain.base.day,
            inputs,
            dict(zip(index.parents, chain.base.parents, strict=False)),
            [UsedRate(rate.name, rate.date, rate.value) for rate in self._layout.rates_of(row, chain)],
            form.level(with_legs),
        )


class DerivedView(GroupView):
    def __init__(self, group: "DerivedGroup") -> None:
        super().__init__(group)
        self._group = group

    @property
    def unsettled(self) -> date | None:
        return self._group.waiting

    def cut(self, levels: Levels) -> CutView:
        return _DerivedCut(levels, self, self._group)

    @exactly
    def exposures(self) -> dict[str, Decimal]:
        chains = zip(self._group.wiring.indices, self._group.chains, strict=True)
        return {
            i.id: exposure(i, c.base) for i, c in chains if i.kind == "volatility_target" and not c.is_zero
        }

    def end_of_day(self, day: date) -> Iterator[DerivedClose]:
        group, exposures = self._group, self.exposures()
        next_day = self.timetable.days.shift(day, 1)
        for name, rows in self.rows.items():
            if any(close.day == day for close in self.last_closes(name)):
                bases = zip(group.wiring.indices[rows], (c.base for c in group.chains[rows]), strict=True)
                opening = [
                    ChainedFrom(
                        i.id,
                        b.day,
                        b.level,
                        dict(zip(i.parents, b.parents, strict=False)),
                        exposures.get(i.id),
                    )
                    for i, b in bases
                ]
                yield DerivedClose(name, next_day, opening)

    def held_parent(self, family: str) -> str | None:
        group = self._group
        parents, wiring = self.families[family].parents, group.wiring
        beside = (wiring.family_of[wiring.row_of[each]] for each in parents if each in wiring.row_of)
        is_held = group.publication.is_held
        return group.ours.held_family(parents) or next(
            (n for n in beside if n != family and is_held(n)), None
        )

    @cached_property
    def _accruing(self) -> dict[str, list[str]]:
        """The families, by the name of a rate."""
        found: dict[str, list[str]] = {}
        for name, family in self.families.items():
            for rate in {rate for index in family.index for rate in index.rate_names}:
                found.setdefault(rate, []).append(name)
        return dict(sorted(found.items()))

    def awaited_rates(self) -> list[AwaitedRate]:
        day, dated, found = self.timetable.day, self.timetable.last_day, []
        for name, families in self._accruing.items():
            last = rate.date if (rate := self._group.market.interest_rates.latest(name, dated)) else None
            if last != dated:
                is_overdue = not last or dated - last > OLDEST_RATE
                found.append(AwaitedRate(name, dated, day, last, is_overdue, families))
        return found

    def awaited_closes(self, now: int) -> list[AwaitedCloses]:
        """An outside parent's session is taken to end at the family's last cut."""
        timetable = self.timetable
        day, outside = timetable.day, self._group.outside
        if not (self.rules.checks.official_closes and timetable.is_open and outside.symbols):
            return []
        lacking = outside.lacking_closes(day) if now >= timetable.hours(day).until else ()
        return [
            AwaitedCloses(name, day, timetable.closes_at, own, 1, True)
            for name, family in self.families.items()
            if (own := [symbol for symbol in family.outside_parents if symbol in lacking])
        ]

    def needs(self) -> list[Need]:
        return most_needed_first(need for family in self.families.values() for need in derived_needs(family))

    def _sessions_of(self, symbols: Collection[str]) -> Iterator[tuple[str, Sessions]]:
        return ((symbol, self._group.outside.sessions) for symbol in symbols if self._group.holders(symbol))

    def unsent_warnings(self, now: int) -> list[str]:
        day = self.unsettled
        return [f"{name}: the close of {day} still waits for a parent's" for name in self.families if day]
