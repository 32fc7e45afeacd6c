"""A session of equity families: maintenance, then one board for all of their cuts."""

from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from itertools import chain

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.cuts.cut_group import CutGroup, Market
from streamcalc.core.equity.base_date import BasePrices, launch
from streamcalc.core.equity.baskets import Basket
from streamcalc.core.equity.family_state import ClosingMarket, FamilyState, Leaving, Settled
from streamcalc.core.equity.fx_conversion import FxConversion, Quoted
from streamcalc.core.equity.holdings_matrix import HoldingsMatrix, Sums
from streamcalc.core.errors import CannotCalculate, InputError
from streamcalc.core.exact import Mask, as_decimal
from streamcalc.core.instants import day_start, local_date
from streamcalc.core.maintenance.daily import Blocked, EquityFamily, Maintained, Maintenance
from streamcalc.core.market.announcements import Announced, date_of, key_of
from streamcalc.core.market.last_prices import LastPrices, Overridden, PriceLookup
from streamcalc.core.model.action_terms import Rights, Unusable
from streamcalc.core.model.definitions import Catalog, Family
from streamcalc.core.model.events import Action, Rebalance, Reject, TimedEvent
from streamcalc.core.model.ticks import QUOTE, TRADE


class Plan(Struct, frozen=True):
    """A day's maintenance, worked out but not yet applied. It holds while the ledger does not change."""

    ledger_version: int
    cum_prices: dict[str, Decimal]
    outcomes: dict[str, Maintained | Blocked | None]
    matrix: HoldingsMatrix | None = None

    def baskets(self, name: str) -> list[Basket] | None:
        return outcome.baskets if isinstance(outcome := self.outcomes.get(name), Maintained) else None


class EquityGroup(CutGroup):
    def __init__(self, families: dict[str, Family], market: Market) -> None:
        super().__init__(families, market)
        self.currencies = FxConversion(self.rules)
        self.closing = ClosingMarket(
            self.last_day, self.currencies.closing_rates, LastPrices(market.prices.symbols)
        )
        self.equities: dict[str, EquityFamily] = {}
        self.cum_prices: dict[str, Decimal] = {}
        self.blockers: dict[str, tuple[str, date]] = {}  # by family: the ledger key and date of what holds it
        self.maintenance_due = False
        self._matrix: HoldingsMatrix | None = None  # while there is one, it has newer marks than the baskets
        self._plan: Plan | None = None
        self._last: tuple[Quoted, Sums, dict[int, str]] | None = None

    def launch(self, catalog: Catalog) -> None:
        closing, marks, problems = self.closing, BasePrices(self.rules), []
        for name, family in self.families.items():
            try:
                baskets = launch(family, catalog.rosters[name], closing.rates, marks)
            except CannotCalculate as error:
                problems.append(f"{name}.toml: start: {error}")
                continue
            standing = FamilyState(reserves=catalog.reserves.get(name, ()))
            self.equities[name] = EquityFamily(name, family, baskets, standing, closing)
        if problems:
            raise InputError(*problems)

    def _matrix_of(self, baskets: Iterable[list[Basket]]) -> HoldingsMatrix:
        return HoldingsMatrix(list(chain.from_iterable(baskets)), self.series, self.market.prices, self.rules)

    @property
    def matrix(self) -> HoldingsMatrix:
        if self._matrix is None:
            self._matrix, self._last = self._matrix_of(e.baskets for e in self.equities.values()), None
        return self._matrix

    def prepare(self) -> None:
        if self.is_open:
            _ = self.matrix
        elif not (self._plan and self._plan.ledger_version == self.market.announcements.version):
            plan = self._planned()
            baskets = (plan.baskets(name) or equity.baskets for name, equity in self.equities.items())
            self._plan = replace(plan, matrix=self._matrix_of(baskets))

    def settle(self) -> None:
        """Bring the baskets up to the board's prices."""
        if self._matrix and self._matrix.lines.has_been_refreshed:
            baskets = list(self._matrix.baskets())
            for name, equity in self.equities.items():
                equity.baskets = baskets[self.rows[name]]

    def next_after(self, now: int) -> int:
        if now < self.last_close_at and self.last_day == self.rules.start.date:
            return self.last_close_at  # its prices value the first day's entrants
        cut = super().next_after(now)
        snap = self.rules.fx.snaps_at(self.closes_at) if self.currencies.state.snapped is None else None
        return snap if snap and now < snap < cut else cut

    def step(self, now: int) -> None:
        if now == self.last_close_at:
            self.closing = replace(self.closing, prices=self.market.prices.copy())
            for equity in self.equities.values():
                equity.closing = self.closing
            if self._plan and self.market.announcements.entries:  # it was valued without those prices
                self._plan = None
        if self.rules.fx.snap and now == self.rules.fx.snaps_at(self.closes_at):
            self.currencies.snap(self.market.prices.rates)
        super().step(now)

    def _open(self, now: int) -> list[int]:
        self._maintain(now)
        return [len(basket.marks) for equity in self.equities.values() for basket in equity.baskets]

    def maintenance(self) -> Maintenance:
        return Maintenance(self.day, self.days, self.market.announcements, self.cum_prices)

    def _planned(self) -> Plan:
        announcements = self.market.announcements
        cum_prices = self._cum_prices()
        maintenance = Maintenance(self.day, self.days, announcements, cum_prices)
        outcomes = {name: maintenance.of(e) for name, e in self.equities.items() if name not in self.held_by}
        return Plan(announcements.version, cum_prices, outcomes)

    def _maintain(self, now: int) -> None:
        self.settle()
        plan = self._plan
        if not plan or plan.ledger_version != self.market.announcements.version:
            plan = self._planned()
        self.cum_prices = plan.cum_prices
        for name, outcome in plan.outcomes.items():
            if isinstance(outcome, Blocked):
                if outcome.event:
                    self._blame(name, outcome.event, outcome.reason, now)
                self.fail(name, now, outcome.reason)
                continue
            self.blockers.pop(name, None)
            self.fail(name, now, None)
            if outcome:
                equity = self.equities[name]
                equity.baskets, equity.standing, self._matrix = outcome.baskets, outcome.standing, None
                self.market.out.extend(outcome.adjustments)
                for reason in outcome.notices:
                    self.notice(name, now, "disrupted", reason)
        if plan.matrix:
            self._matrix, self._last = plan.matrix, None
        self._plan, self.maintenance_due = None, False

    def _blame(self, name: str, event: Announced, reason: str, now: int) -> None:
        self.blockers[name] = key_of(event), date_of(event)
        if self.faults.get(name) != reason:
            self._reject(name, event, self.market.announcements[event].origin, reason, now)

    def _reject(self, name: str, event: Announced | None, origin: str, reason: str, now: int) -> None:
        if not (isinstance(event, Action) and isinstance(event.terms, Unusable)):  # rejected when it was read
            self.market.out.append(Reject(origin, reason, family=name, at=now))

    def _waive(self, name: str) -> None:
        if blocker := self.blockers.pop(name, None):
            self.equities[name].standing.settled[blocker[0]] = Settled(blocker[1], skipped=True)

    def _holds_changed(self) -> None:
        super()._holds_changed()
        self._plan, self.maintenance_due = None, True

    def _cum_prices(self) -> dict[str, Decimal]:
        """Shares frozen for a rebalance need the close before a rights issue, of non-members too."""
        announcements, kind = self.market.announcements, QUOTE if self.rules.price == "mid" else TRADE
        prices = {key: price for key, price in self.cum_prices.items() if announcements.action(key)}
        for action in announcements.actions(self.last_day, self.day):
            if isinstance(action.terms, Rights):
                last = PriceLookup(self.closing.prices, [action.symbol], ["UTC"], kind).latest()
                prices[action.id] = (as_decimal(last.low[0]) + as_decimal(last.high[0])) / 2
        return prices

    def announced(self, timed: TimedEvent, key: str, new: Announced | None, old: Announced | None) -> None:
        """The ledger has changed. What comes too late for a family is rejected with a notice."""
        is_ahead = all(date_of(event) > self.day for event in (new, old) if event)
        if is_ahead and not any(key in equity.standing.settled for equity in self.equities.values()):
            return
        self.maintenance_due = True
        for name, equity in self.equities.items():
            settled = equity.standing.settled
            if key in settled and settled[key].skipped:
                del settled[key]
            if key in settled:
                settled[key] = replace(
                    settled[key], date=max(settled[key].date, date_of(new) if new else date.min)
                )
                reason = f"{old or new} was applied, so it cannot be {'amended' if new else 'withdrawn'}"
            elif new and self._too_late(equity, new):
                settled[key] = Settled(date_of(new), skipped=True)
                reason = f"{new}, of {date_of(new)}, came too late to be applied"
            else:
                continue
            reason += "; a restatement can put that right"
            self._reject(name, new, timed.origin, reason, timed.at)
            self.notice(name, timed.at, "disrupted", reason)

    def _too_late(self, equity: EquityFamily, event: Announced) -> bool:
        start = equity.family.start.date
        if isinstance(event, Rebalance):
            return event.family == equity.name and start <= event.date < self._begun(equity)
        in_the_past = start < event.ex_date <= equity.closing.date
        return in_the_past and event.is_for(equity.name) and event.symbol in equity.symbols()

    def _begun(self, equity: EquityFamily) -> date:
        """The last day that a family has begun on. A held one has if it made any of that day's changes."""
        if self.is_open and not self.is_held(equity.name):
            return self.day
        return self.days.shift(equity.closing.date, 1) if equity.baskets[0].anchor else equity.closing.date

    def holders(self, symbol: str) -> list[str]:
        return [name for name, equity in self.equities.items() if symbol in equity.symbols()]

    def _cut(self, now: int) -> None:
        if self.maintenance_due:
            self._maintain(now)
        matrix = self.matrix
        quoted = self.currencies.spot(self.market.prices.rates, matrix.routes, now, self.day, self.last_day)
        sums, reasons = self._sums(quoted, matrix.lines.refresh())
        self.publish(now, sums.units, sums.coverage, reasons)

    def _sums(self, quoted: Quoted, moved: bool) -> tuple[Sums, dict[int, str]]:
        matrix, last = self.matrix, self._last
        if not last or last[0] != quoted:
            matrix.set_rates(quoted.values)
        elif not moved:
            return last[1:]
        self._last = quoted, matrix.sums(self.fresh()), matrix.doubts(quoted.doubts)
        return self._last[1:]

    def fresh(self) -> Mask:
        return self.matrix.lines.fresh(self.last_close_at, day_start(self.last_day, self.schedule.timezone))

    def _close(self, now: int) -> None:
        if self.maintenance_due:
            self._maintain(now)
        matrix, market = self.matrix, self.market
        quoted = self.currencies.close(
            market.prices.rates, market.fixings, matrix.routes, now, self.day, self.last_day
        )
        # A close at the last cut's instant is no second cut for the price check to count.
        sums, reasons = self._sums(quoted, now not in self._cuts and matrix.lines.refresh())
        self.publish(now, sums.units, sums.coverage, reasons, closing=self.day)

        self.closing = ClosingMarket(self.day, self.currencies.closing_rates, market.prices.copy())
        baskets = list(matrix.baskets(closing=True))
        for name, equity in self.equities.items():
            closed = baskets[self.rows[name]]
            if self.is_held(name):  # it keeps the close that it last struck
                equity.baskets = [
                    replace(b, marks=c.marks) for b, c in zip(equity.baskets, closed, strict=True)
                ]
            else:
                equity.baskets, equity.closing = closed, self.closing
                _count_trading_day(equity, market.prices.overrides)
        self._matrix = None


def _count_trading_day(equity: EquityFamily, overrides: Mapping[str, Overridden]) -> None:
    """For each spun-off child that is to leave. An operator's price is no trading."""
    leaving = equity.standing.leaving
    for mark in equity.baskets[0].marks if leaving else ():
        symbol = mark.security.symbol
        is_overridden = symbol in overrides and overrides[symbol].ts == mark.asof
        if (child := leaving.get(symbol)) and mark.asof and not is_overridden:
            traded = local_date(mark.asof, mark.security.timezone)
            leaving[symbol] = Leaving(child.days_left - (traded != child.last_traded), traded)
