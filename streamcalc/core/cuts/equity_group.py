"""The day of some equity families. A cut goes: maintenance, last prices, valuation, checks, records."""

from msgspec.structs import replace

from streamcalc.core.checks.shape import Cut
from streamcalc.core.checks.table import reasons_of
from streamcalc.core.cuts.cut_group import CutGroup
from streamcalc.core.cuts.group_maintenance import GroupMaintenance
from streamcalc.core.equity.base_date import BasePrices, base_baskets
from streamcalc.core.equity.family_state import ClosingMarket, EquityFamily, FamilyState
from streamcalc.core.equity.fx_conversion import FxConversion, Quoted
from streamcalc.core.equity.group_baskets import GroupBaskets
from streamcalc.core.errors import CannotCalculate, InputError
from streamcalc.core.exact import Ints, Mask
from streamcalc.core.instants import day_start
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.market import Market
from streamcalc.core.model.definitions import Catalog, Family
from streamcalc.core.model.records import Output


class EquityGroup(CutGroup):
    def __init__(self, families: dict[str, Family], market: Market, out: list[Output]) -> None:
        super().__init__(families, market, out)
        self.fx = FxConversion(self.rules)
        self.baskets = GroupBaskets(self.series, self.publication.rows, market.prices, self.rules)
        closing = ClosingMarket(
            self.rules.start.date, self.fx.closing_rates, LastPrices(market.prices.symbols)
        )
        self.maintenance = GroupMaintenance(self.baskets, closing, market, self.timetable, self.publication)
        self._last: tuple[Cut, Ints, Ints, dict[int, str]] | None = None

    def start(self, catalog: Catalog) -> None:
        closing, prices, problems = self.maintenance.closing, BasePrices(self.rules), []
        for name, family in self.families.items():
            try:
                baskets = base_baskets(family, catalog.base_members[name], closing.rates, prices)
            except CannotCalculate as error:
                problems.append(f"{name}.toml: start: {error}")
                continue
            state = FamilyState(reserves=catalog.reserves.get(name, ()))
            self.baskets.families[name] = EquityFamily(name, family, baskets, state, closing)
        if problems:
            raise InputError(*problems)

    def holders(self, symbol: str) -> list[str]:
        return [name for name, family in self.baskets.families.items() if symbol in family.symbols()]

    def resume(self, name: str, now: int, reason: str) -> None:
        if name not in self.publication.held_by:
            self.maintenance.waive(name)
        super().resume(name, now, reason)

    def prepare(self) -> None:
        if self.timetable.is_open:
            _ = self.baskets.matrix
        else:
            self.maintenance.plan_ahead()

    def next_after(self, now: int) -> int:
        timetable = self.timetable
        if now < timetable.last_close_at and timetable.last_day == self.rules.start.date:
            return timetable.last_close_at  # its prices value the first day's entrants
        cut = super().next_after(now)
        snap = self.rules.fx.snaps_at(timetable.closes_at) if self.fx.state.snapped is None else None
        return snap if snap and now < snap < cut else cut

    def step(self, now: int) -> None:
        if now == self.timetable.last_close_at:
            self.maintenance.start_from(replace(self.maintenance.closing, prices=self.market.prices.copy()))
        if self.rules.fx.snap and now == self.rules.fx.snaps_at(self.timetable.closes_at):
            self.fx.snap(self.market.prices.rates)
        super().step(now)

    def _open(self, now: int) -> list[int]:
        self.maintenance.apply(now)
        return [len(basket.carried) for family in self.baskets.families.values() for basket in family.baskets]

    def _cut(self, now: int) -> None:
        self.maintenance.apply_if_due(now)
        matrix, timetable = self.baskets.matrix, self.timetable
        rates = self.fx.spot(self.market.prices.rates, matrix.routes, now, timetable.day, timetable.last_day)
        self.publication.levels(now, *self._valued(rates, matrix.prices.refresh()))

    def _close(self, now: int) -> None:
        self.maintenance.apply_if_due(now)
        matrix, market, day = self.baskets.matrix, self.market, self.timetable.day
        rates = self.fx.close(
            market.prices.rates, market.fixings, matrix.routes, now, day, self.timetable.last_day
        )
        # A close at the last cut's instant is no second cut for the price check to count.
        moved = now not in self.timetable.cuts and matrix.prices.refresh()
        self.publication.levels(now, *self._valued(rates, moved), closing=day)
        self.maintenance.closing = ClosingMarket(day, self.fx.closing_rates, market.prices.copy())
        self.baskets.close(self.maintenance.closing, {*self.publication.held_by, *self.publication.faults})
        self._last = None

    def _valued(self, rates: Quoted, moved: bool) -> tuple[Ints, Ints, dict[int, str]]:
        cut = Cut(matrix := self.baskets.matrix, rates)
        if matrix.set_rates(rates.values) or moved or not self._last or self._last[0] != cut:
            self._last = cut, matrix.levels(), matrix.coverage(self.fresh()), reasons_of(cut)
        return self._last[1:]

    def fresh(self) -> Mask:
        began = day_start(self.timetable.last_day, self.schedule.timezone)
        return self.baskets.matrix.prices.fresh(self.timetable.last_close_at, began)
