"""The day of some equity families. A cut goes: maintenance, last prices, valuation, checks, records."""

from collections.abc import Hashable
from copy import deepcopy
from datetime import date

from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announced, date_of
from streamcalc.core.equity.baskets.base_date import BaseDate
from streamcalc.core.equity.baskets.doubted_inputs import ClosingDoubts
from streamcalc.core.equity.baskets.family_state import ClosingMarket, EquityFamily, FamilyState
from streamcalc.core.equity.bearing import Bearing
from streamcalc.core.equity.between_cuts import AHEAD, BetweenCuts
from streamcalc.core.equity.checks.closing_doubts import recalled
from streamcalc.core.equity.checks.findings import Cut, NoticesSent
from streamcalc.core.equity.checks.forgotten.actions_file import ActionsFileWatch
from streamcalc.core.equity.checks.forgotten.reviews import ReviewWatch
from streamcalc.core.equity.checks.group_checks import GroupChecks
from streamcalc.core.equity.checks.past_closes import PastCloses
from streamcalc.core.equity.checks.silence.change_watch import ChangeWatch
from streamcalc.core.equity.maintenance.built_in.later_prices import LaterPrices
from streamcalc.core.equity.maintenance.cum_prices import BeforeTheStart
from streamcalc.core.equity.maintenance.group_maintenance import GroupMaintenance
from streamcalc.core.equity.saved import SavedEquities, SavedEquity, saved_baskets
from streamcalc.core.equity.valuation.group_baskets import GroupBaskets
from streamcalc.core.equity.valuation.holdings_matrix import HoldingsMatrix
from streamcalc.core.equity.view import EquityView
from streamcalc.core.errors import CannotCalculate, InputError
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.instants import NEVER
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.fx_conversion import FxConversion, Quoted
from streamcalc.core.market.jump_filter import When
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.market import Market
from streamcalc.core.market.sessions import Exchanges
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.model.currencies import may_convert_with
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action, FileSent, Fixing, TimedEvent
from streamcalc.core.model.field_rules import is_pair
from streamcalc.core.model.records import Output, Struck
from streamcalc.core.model.ticks import Ticks


class EquityGroup(CutGroup[SavedEquities]):
    def __init__(self, families: dict[str, Family], market: Market, out: list[Output]) -> None:
        super().__init__(families, market, out)
        timetable, prices = self.timetable, market.prices
        self.fx = FxConversion(self.rules, market.prices, market.fixings, timetable)
        self.barred = BarredTicks(
            Exchanges(market.exchanges, self.schedule),
            timetable,
            bars_shut_days=self.rules.checks.switches.bars_shut_days,
        )
        self.baskets = GroupBaskets(self.series, self.publication.rows, prices, self.barred, self.rules)
        self.between_cuts = BetweenCuts(self.baskets, self.barred, market, timetable)
        self._before_the_start = BeforeTheStart(market, timetable, self.rules.tick_kind)
        closing = ClosingMarket(timetable.start, self.fx.closing_rates, LastPrices(prices.symbols))
        self.past_closes = PastCloses(self.rules, self.baskets, self.publication.late)
        self.maintenance = GroupMaintenance(
            self.baskets, closing, market, self.barred, timetable, self.publication, self.past_closes
        )
        self._change_watch = ChangeWatch(self.rules.checks, self.baskets, prices, timetable)
        checks = self.rules.checks
        self.reviews = ReviewWatch(
            self.baskets.families,
            market,
            timetable,
            self.publication,
            is_on=checks.missed_review and checks.switches.sees_missed_reviews,
        )
        self.actions_file = ActionsFileWatch(checks.actions_file_days, market, timetable, self.publication)
        cut = Cut(
            now=0,
            is_close=False,
            rules=self.rules,
            timetable=timetable,
            baskets=self.baskets,
            prices=prices,
            feeds=market.feeds,
            barred=self.barred,
            rates=Quoted([], []),
            sent=NoticesSent(),
            changes=self._change_watch.changes,
            reviews=self.reviews,
            actions_file=self.actions_file,
        )
        self.checks = GroupChecks(cut, self.publication)
        self._later = LaterPrices(market, self.barred, timetable, self.rules)
        self._bearing = Bearing(self.baskets, market, timetable)
        self.last_matrix: HoldingsMatrix | None = None  # of the last cut, for as long as that can be viewed

    @classmethod
    def shared_by(cls, name: str, family: Family) -> Hashable:
        """Equity families share a group if they agree on when to cut and on how to price."""
        start, places = family.start, family.rounding
        pricing = family.price, places.price, places.fx, family.fx, family.checks
        days = family.schedule, start.date, name if family.schedule.member_exchanges else None
        return days, frozenset(start.fx.items()), pricing

    def start(self, catalog: Catalog) -> None:
        closing, problems = self.maintenance.closing, []
        files = {name: catalog.base_members[name] for name in self.families}
        base_date = BaseDate(self.rules, self.timetable.started_at, closing, files)
        for name, family in self.families.items():
            try:
                baskets = base_date.baskets(name, family)
            except CannotCalculate as error:
                problems.append(f"{name}.toml: start: {error}")
                continue
            state = FamilyState(
                reserves=catalog.reserves.get(name, ()),
                waiting_shares=dict(catalog.waiting_shares.get(name, {})),
            )
            self.baskets.add(EquityFamily(name, family, baskets, state, closing))
        if problems:
            raise InputError(*problems)
        self._follow_members()

    def _follow_members(self) -> None:
        if self.schedule.member_exchanges:
            self.timetable.add_days(self._has_a_member_trading)

    def _has_a_member_trading(self, day: date) -> bool:
        """An exchange whose holidays are not known adds no day."""
        [family] = self.baskets.families.values()
        mics = sorted({security.exchange for security in family.securities})
        calendars = (self.market.exchanges[mic] for mic in mics)
        return any(day.year in calendar.years and calendar.is_open(day) for calendar in calendars)

    def save(self) -> SavedEquities:
        sheet, families, maintenance = self.baskets.settle(), self.baskets.families, self.maintenance
        held = [basket for family in families.values() for basket in family.baskets]
        baskets, prices, closes = saved_baskets(held, sheet)
        saved = {
            name: SavedEquity(
                self.publication.saved(name),
                baskets[self.publication.rows[name]],
                family.state,
                family.closing.date,
                maintenance.blockers.get(name),
            )
            for name, family in families.items()
        }
        closings = {c.date: c for c in (maintenance.closing, *(f.closing for f in families.values()))}
        return SavedEquities(
            self.timetable.saved(),
            saved,
            prices,
            closes,
            {day: (closing.rates, closing.prices.saved()) for day, closing in closings.items()},
            self.fx.state,
            maintenance.cum_prices,
            self.barred.stand_ins,
            self.checks.sent,
            changes=self._change_watch.changes.saved(),
            doubted={day: c.doubts for day, c in closings.items() if self.publication.built_in.is_on},
            reviews=self.reviews.state,
            actions_file=self.actions_file.state,
            past=self.past_closes.saved(),
        )

    def _restore(self, saved: SavedEquities) -> None:
        doubted = saved.doubted or recalled(saved, self.families, self.timetable)
        closings = {
            day: ClosingMarket(
                day,
                rates,
                LastPrices.restored(prices, self.market.prices.symbols),
                doubted.get(day) or ClosingDoubts(),
            )
            for day, (rates, prices) in saved.closings.items()
        }
        blockers = {name: blocker for name in self.families if (blocker := saved.families[name].blocker)}
        self.maintenance.restore(closings[max(closings)], saved.cum_prices, blockers)
        self.barred.note(list(saved.stand_ins.items()))
        self.checks.restore(deepcopy(saved.sent))
        self.past_closes.restore(saved.past)
        self._change_watch.restore(saved.changes)
        self.reviews.restore(saved.reviews)
        self.actions_file.restore(saved.actions_file)
        self.fx.restore(deepcopy(saved.currencies))
        for name, rules in self.families.items():
            own = saved.families[name]
            baskets = list(map(saved.basket, own.baskets))
            (state := own.state.copy()).put_in_order()  # earlier releases kept none
            self.baskets.add(EquityFamily(name, rules, baskets, state, closings[own.closed]))
        self._follow_members()

    def view(self) -> EquityView:
        return EquityView(self)

    def holders(self, symbol: str) -> list[str]:
        return [name for name, family in self.baskets.families.items() if symbol in family.symbols()]

    def concerned(self, symbol: str) -> list[str]:
        def converts(family: EquityFamily) -> bool:
            members = {security.currency for security in family.securities}
            return may_convert_with(symbol, members.union(index.currency for index in family.rules.index))

        coming = self.market.announcements.bringing_in(symbol, self.timetable.last_day)
        is_rate = is_pair(symbol)
        return [
            name
            for name, family in self.baskets.families.items()
            if symbol in (symbols := family.symbols())
            or any(member.symbol == symbol for member in family.state.reserves)
            or any(event.bears_on(name, symbols) for event in coming)
            or (is_rate and converts(family))
        ]

    def confirmed_by(self, name: str) -> list[str]:
        if not self.rules.checks.switches.confirms_halts or name not in self.market.exchanges:
            return []
        return [
            each
            for each, family in self.baskets.families.items()
            if any(security.exchange == name for security in family.securities)
        ]

    def has_had(self, symbol: str) -> bool:
        return any(symbol in family.state.left for family in self.baskets.families.values())

    def take_closes(self, closes: Ticks) -> None:
        self.past_closes.take_closes(closes, self.market.prices.symbols)

    def handle(self, timed: TimedEvent) -> None:
        if isinstance(timed.event, Fixing):
            self.past_closes.take_fixing(timed.event, timed.ts)
        elif isinstance(timed.event, FileSent):
            self.actions_file.take(timed.event, timed.at)

    def confirm_late_input(self, name: str) -> bool:
        return self.past_closes.confirm(name) | super().confirm_late_input(name)

    def announced(self, timed: TimedEvent, key: str, new: Announced | None, old: Announced | None) -> None:
        names, dates = {name for name, (by, _) in self.maintenance.blockers.items() if by == key}, []
        for event in filter(None, (new, old)):
            names |= self._bearing.of(event)
            dates.append(date_of(event))
        if names:
            self.publication.intervened(timed, sorted(names), *dates)
        late = self.maintenance.announced(timed, key, new, old)
        if late and self.actions_file.days and isinstance(new, Action):
            for name, action, sizes, is_weight in self.maintenance.left_out(late, new):
                self.actions_file.came_late(name, action, sizes, timed.at, is_weight=is_weight)
        if dates and min(dates) <= self.timetable.day + AHEAD:
            self.between_cuts.forget()

    def confirm(self, name: str, timed: TimedEvent, until: int | None) -> str:
        """It ends the family's doubts. With none to end, it is for a file that is due, or else a review."""
        ended = [self.reviews.end(name), self.confirm_late_input(name), self.publication.accept_closes(name)]
        ended.append(self.actions_file.accept_gaps(name))
        due, had_doubts = self.actions_file.due(name), any(ended) or bool(self.publication.built_in.of(name))
        if due and (due.is_overdue or not had_doubts):
            self.actions_file.excuse(name, until)
            return f"; no file of corporate actions is needed for {due.day}"
        skipped = None if had_doubts else self.reviews.skip(name, timed.at, until)
        return f"; the review of {skipped} is skipped" if skipped else ""

    def resume(self, name: str, now: int, reason: str) -> None:
        if name not in self.publication.held_by:
            self.maintenance.waive(name)
        super().resume(name, now, reason)

    def prepare(self) -> None:
        if self.timetable.is_open:
            _ = self.baskets.matrix
        else:
            self._leave_cut()
            self.maintenance.plan_ahead()

    def _leave_cut(self) -> None:
        """Lets go of the last cut's matrix before the next is laid out, so that memory need not hold both."""
        self.publication.leave_cut()
        self.last_matrix = None

    def next_after(self, now: int) -> int:
        timetable = self.timetable
        if now < timetable.last_close_at and timetable.last_day == self.rules.start.date:
            # The start's prices value the first day's entrants.
            return min(timetable.last_close_at, self._before_the_start.next_after(now))
        return min(super().next_after(now), self._next_look(now), self._change_watch.next_after(now))

    def _next_look(self, now: int) -> int:
        """The next time between cuts at which the group must look at prices or rates."""
        snap = self.rules.fx.snaps_at(self.timetable.closes_at) if self.fx.state.snapped is None else None
        return min(self.between_cuts.next_after(now), snap if snap and now < snap else NEVER)

    def quiet_before(self, now: int) -> int:
        return self._next_look(now) if self.baskets.matrix.prices.is_still and self.fx.is_still else now

    def step(self, now: int) -> None:
        if now < self.timetable.started_at:
            self.maintenance.note_cum_prices(dict(self._before_the_start.cum_prices(now)))
            return
        if now == self.timetable.last_close_at:
            self.maintenance.start_from(replace(self.maintenance.closing, prices=self.market.prices.copy()))
        if self.between_cuts.look(now) and not self.timetable.is_open:
            self.checks.between_days(now)
        self._change_watch.between_cuts(now)
        if self._is_snap(now):
            self.fx.before_snap()
        super().step(now)

    def _is_snap(self, now: int) -> bool:
        return bool(self.rules.fx.snap) and now == self.rules.fx.snaps_at(self.timetable.closes_at)

    def _open(self, now: int) -> list[int]:
        self._leave_cut()
        self.checks.at_the_open(now)
        self.maintenance.apply(now)
        self.reviews.at_the_open()
        members: list[int] = self.baskets.matrix.sizes.tolist()
        return members

    def _cut(self, now: int, *, is_close: bool = False) -> None:
        self._leave_cut()
        self.checks.before_maintenance(now)
        self.maintenance.apply_if_due(now)
        timetable, matrix = self.timetable, self.baskets.matrix
        self.last_matrix, rates_of = matrix, self.fx.close if is_close else self.fx.spot
        self._change_watch.at_a_cut(now, is_close=is_close)
        when = When(now, timetable.last_close_at, is_cut=not (is_close and now in timetable.cuts))
        moved, rates = matrix.prices.refresh(when), rates_of(matrix.routes, when)
        moved |= self.reviews.look(now) | self.actions_file.look(now)
        self.publication.built_in.weigh(self._later, now, is_close=is_close)
        units, verdict = self.checks.valued(now, rates, moved=moved, is_close=is_close)
        self.publication.levels(now, units, verdict, closing=timetable.day if is_close else None)

    def _after_any_cut(self, now: int) -> None:
        if self._is_snap(now):
            self.checks.at_the_snap()
            routes = self.baskets.matrix.routes if self.timetable.is_open else []
            self.fx.snap(routes, When(now, self.timetable.last_close_at, is_cut=False))

    def _close(self, now: int) -> None:
        self._cut(now, is_close=True)
        day = self.timetable.day
        self.actions_file.closed()
        self.maintenance.closed(
            ClosingMarket(day, self.fx.closing_rates, self.market.prices.copy(), self.checks.closing_doubts)
        )
        held, fixing = {*self.publication.held_by, *self.publication.faults}, self.rules.fx.fixing
        fixed = self.market.fixings.tables(fixing, day)[0] if fixing else {}
        assert self.publication.last_levels
        self.past_closes.closed(self.checks.at(now), self.publication.last_levels.verdict, held, fixed)
        closed = self.baskets.close(self.maintenance.closing, held)
        self.publication.emit(Struck(now, day, closed))
        self.barred.end_day()
