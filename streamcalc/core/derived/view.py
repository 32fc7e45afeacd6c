"""What a derived group shows to those outside the core."""

from collections.abc import Collection, Iterator
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING

from streamcalc.core.derived.chained import exposure
from streamcalc.core.exact import ZERO, exactly, trusted
from streamcalc.core.groups.compositions import Derivation, UsedRate
from streamcalc.core.groups.needs import Need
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
        return Derivation(
            index,
            form.text,
            {letter: trusted(number) for letter, number in numbers.items()},
            chain.base.day,
            inputs,
            dict(zip(index.parents, chain.base.parents, strict=False)),
            [UsedRate(rate.name, rate.date, rate.value) for rate in self._layout.rates_of(row, chain)],
            form.level(inputs),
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

    def needs(self) -> list[Need]:
        return [Need(symbol, "member") for symbol in self._group.outside.symbols]

    def _sessions_of(self, symbols: Collection[str]) -> Iterator[tuple[str, Sessions]]:
        return ((symbol, self._group.outside.sessions) for symbol in symbols if self._group.holders(symbol))

    def unsent_warnings(self, now: int) -> list[str]:
        day = self.unsettled
        return [f"{name}: the close of {day} still waits for a parent's" for name in self.families if day]
