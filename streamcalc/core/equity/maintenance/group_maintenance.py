"""Brings each family's maintenance into effect at the right cut, and tells what came of it."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import product

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announced, date_of, first_day_of, key_of
from streamcalc.core.actions.policy import can_move_a_level, short_notice
from streamcalc.core.equity.baskets.family_state import ClosingMarket, Done, EquityFamily
from streamcalc.core.equity.checks.past_closes import PastCloses
from streamcalc.core.equity.maintenance.built_in.finder import Finder
from streamcalc.core.equity.maintenance.built_in.late_actions import sizes_of
from streamcalc.core.equity.maintenance.built_in.valued_at import ValuedAt
from streamcalc.core.equity.maintenance.changes import CannotApply, cause_of
from streamcalc.core.equity.maintenance.cum_prices import cum_prices_of
from streamcalc.core.equity.maintenance.daily import Maintained, Maintenance
from streamcalc.core.equity.maintenance.opened.adjusted_family import CumPrices, MaintenanceDay
from streamcalc.core.equity.valuation.group_baskets import GroupBaskets
from streamcalc.core.equity.valuation.holdings_matrix import HoldingsMatrix
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.groups.built_in_errors import BuiltInError
from streamcalc.core.groups.doubts import listed
from streamcalc.core.groups.late_input import Late
from streamcalc.core.groups.publication import Publication
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.market import Market
from streamcalc.core.model.action_terms import Unusable
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action, Event, Rebalance, Reject, TimedEvent
from streamcalc.core.model.records import Changed, Intervened
from streamcalc.core.ordering.timetable import Timetable


class _Named(Struct, frozen=True):
    name: str
    rules: Family
    days: TradingDays


class _Plan(Struct, frozen=True):
    """A day's maintenance, worked out but not yet applied. It holds while `versions` and `cum_prices` do."""

    versions: tuple[int, int]
    cum_prices: CumPrices
    outcomes: dict[str, Maintained | CannotApply | None]
    built_in: dict[str, list[BuiltInError]]
    matrix: HoldingsMatrix | None = None


class GroupMaintenance:
    def __init__(
        self,
        baskets: GroupBaskets,
        closing: ClosingMarket,
        market: Market,
        barred: BarredTicks,
        timetable: Timetable,
        publication: Publication,
        past_closes: PastCloses,
    ) -> None:
        self._past_closes = past_closes
        self._baskets, self._market, self._barred = baskets, market, barred
        self._timetable, self._publication = timetable, publication
        self.closing = closing  # the group's last; a held family may have an earlier one
        self.cum_prices: dict[str, Decimal] = {}
        self.blockers: dict[str, tuple[str, date]] = {}  # by family: the key and date of what holds it
        self._applied_under: int | None = None  # the version of the holds; None once something else is due
        self._plan: _Plan | None = None
        self._is_unvalued = False  # only after a close of our own, so that no start waits for the values

    def restore(
        self, closing: ClosingMarket, cum_prices: dict[str, Decimal], blockers: dict[str, tuple[str, date]]
    ) -> None:
        self.closing, self.cum_prices, self.blockers = closing, dict(cum_prices), blockers

    def note_cum_prices(self, prices: dict[str, Decimal]) -> None:
        self.cum_prices = self.cum_prices | prices

    def closed(self, closing: ClosingMarket) -> None:
        self.closing, self._is_unvalued = closing, True

    def start_from(self, closing: ClosingMarket) -> None:
        self.closing = closing
        for family in self._baskets.families.values():
            family.closing = closing
        if self._market.announcements.entries:  # it was valued without those prices
            self._plan = None

    def of_the_day(self) -> Maintenance:
        return Maintenance(self._today())

    def _today(self) -> MaintenanceDay:
        timetable, market, barred = self._timetable, self._market, self._barred
        cum_prices = cum_prices_of(self._baskets, self.closing, market, barred, timetable, self.cum_prices)
        return MaintenanceDay(timetable.day, timetable.days, market.announcements, barred, cum_prices, {})

    def _current_plan(self) -> _Plan:
        versions = self._market.announcements.version, self._publication.holds_version
        today, held = self._today(), self._publication.held_by
        if self._plan and (self._plan.versions, self._plan.cum_prices) == (versions, today.cum_prices):
            return self._plan
        maintenance = Maintenance(today)
        outcomes = {name: maintenance.of(f) for name, f in self._baskets.families.items() if name not in held}
        return _Plan(versions, today.cum_prices, outcomes, dict(self._built_in(outcomes, today)))

    def _built_in(
        self, outcomes: dict[str, Maintained | CannotApply | None], today: MaintenanceDay
    ) -> Iterator[tuple[str, list[BuiltInError]]]:
        """A family whose errors cannot be sized is held, by way of `outcomes`."""
        finder = Finder(today, self._timetable)
        for name, made in outcomes.items() if self._publication.built_in.is_on else ():
            try:
                if isinstance(made, Maintained):
                    yield name, list(finder.errors(self._baskets.families[name], made))
            except Exception as error:  # even a fault of ours must hold only the family that met it
                outcomes[name] = CannotApply(cause_of(error))

    def planned(self) -> dict[str, Maintained | CannotApply | None]:
        """What the next open is to do to each family that is not held. The open then has that work done."""
        self._plan = self._current_plan()
        return self._plan.outcomes

    def plan_ahead(self) -> None:
        if not (plan := self._current_plan()).matrix:
            new = {name: o.baskets for name, o in plan.outcomes.items() if isinstance(o, Maintained)}
            self._plan = replace(plan, matrix=(matrix := self._baskets.matrix_with(new)))
            if not any(plan.outcomes.values()):
                self._baskets.learn_members(matrix)
        if self._is_unvalued:
            self._value_ahead()

    def _value_ahead(self) -> None:
        """Values each basket now, so that a last-minute action costs only its own member."""
        for family in self._baskets.families.values():
            for basket in family.baskets:
                _ = basket.worth
        self._is_unvalued = False

    def apply_if_due(self, now: int) -> None:
        if self._applied_under != self._publication.holds_version:
            self.apply(now)

    def apply(self, now: int) -> None:
        self._baskets.settle()
        plan, publication = self._current_plan(), self._publication
        self.cum_prices, applied = plan.cum_prices.at_close, dict[str, list[str]]()
        for name, outcome in plan.outcomes.items():
            if isinstance(outcome, CannotApply):
                if outcome.event:
                    self._blame(name, outcome.event, outcome.reason, now)
                publication.fail(name, now, outcome.reason)
                continue
            self.blockers.pop(name, None)
            publication.fail(name, now, None)
            if outcome:
                family = self._baskets.families[name]
                for key in outcome.applied:
                    applied.setdefault(key, []).append(name)
                before = None if outcome.same_members else family.symbols()
                family.baskets, family.state = outcome.baskets, outcome.state
                if before is not None:
                    self._past_closes.members_changed(name, self._timetable.day, before, family.symbols())
                self._baskets.changed(same_members=outcome.same_members)
                publication.emit(*outcome.adjustments)
                self._tell(name, outcome, now)
                self._tell_of_short_notice(family, outcome.applied, now)
                for error in plan.built_in.get(name, ()):
                    publication.built_in.add(name, error)
        self._record(applied)
        if plan.matrix:
            self._baskets.changed(plan.matrix, same_members=True)  # any new ones are told above
        self._plan, self._applied_under = None, publication.holds_version

    def _record(self, applied: dict[str, list[str]]) -> None:
        """Says who announced what has been applied. `applied` has the families, by key."""
        for key, names in sorted(applied.items()):
            if (entry := self._market.announcements.entries.get(key)) and entry.event:
                timed = TimedEvent(entry.ts, entry.at, entry.event, entry.origin, 0, entry.who, entry.why)
                self._publication.emit(Intervened(self._timetable.day, timed, sorted(names), is_applied=True))

    def _tell(self, name: str, outcome: Maintained, now: int) -> None:
        if any(changes := (outcome.points, outcome.adjustments, outcome.renamed)):
            self._publication.emit(Changed(now, self._timetable.day, name, *changes))
        for cause, reason in outcome.notices:
            self._publication.notice(name, now, cause, reason)
        self._tell_of_entrants(name, outcome.valued_at, now)
        for action, reason in outcome.refused:
            self._reject(name, action, self._market.announcements[action].origin, reason, now)
            self._publication.notice(name, now, "duplicate", reason)
        for old, new in outcome.renamed:
            self._market.prices.carry_over(old, new)

    def _tell_of_short_notice(self, family: EquityFamily, keys: list[str], now: int) -> None:
        entries = self._market.announcements.entries
        for key in sorted(keys) if family.rules.actions.notice_days else ():
            if (entry := entries.get(key)) and isinstance(action := entry.event, Action):
                named = _Named(family.name, family.rules, self._timetable.days)
                if reason := short_notice(named, action, entry.first):
                    self._publication.notice(family.name, now, "short_notice", reason)

    def _tell_of_entrants(self, name: str, valued_at: ValuedAt, now: int) -> None:
        if not (valued_at.jumped or valued_at.unpriced):
            return
        publication, closed_at = self._publication, self._timetable.last_close_at
        unpriced = [
            each.what
            for each in valued_at.unpriced.values()
            if not publication.built_in.is_confirmed((each.name, each.exchange), each.since, closed_at)
        ]
        publication.notice(name, now, "price_jump", listed((d.what for d in valued_at.jumped.values()), "; "))
        publication.notice(name, now, "unpriced", listed(unpriced, "; "))

    def _blame(self, name: str, event: Announced, reason: str, now: int) -> None:
        blocker = key_of(event), date_of(event)
        switches = self._baskets.families[name].rules.checks.switches
        is_told = switches.rejects_once and self.blockers.get(name) == blocker
        self.blockers[name] = blocker
        if not is_told and self._publication.faults.get(name) != reason:
            self._reject(name, event, self._market.announcements[event].origin, reason, now)

    def _reject(self, name: str, event: Event, origin: str, reason: str, now: int) -> None:
        if not (isinstance(event, Action) and isinstance(event.terms, Unusable)):  # rejected when it was read
            self._publication.emit(Reject(origin, reason, family=name, at=now).of(event))

    def waive(self, name: str) -> None:
        """Skip the event that holds a family."""
        if blocker := self.blockers.pop(name, None):
            self._baskets.families[name].state.note(blocker[0], Done(blocker[1], skipped=True, waived=True))

    def announced(
        self, timed: TimedEvent, key: str, new: Announced | None, old: Announced | None
    ) -> list[str]:
        """An announcement has changed. What comes too late for a family is rejected with a notice.

        Returns the families that will never apply it.
        """
        families, entry = self._baskets.families, self._market.announcements.entries[key]
        for name in [name for name, (blocker, _) in self.blockers.items() if blocker == key]:
            if families[name].rules.checks.switches.rejects_once:  # the new version is judged afresh
                del self.blockers[name]
        is_unheard_of = not old and entry.is_first_version
        day = self._timetable.day
        is_ahead = (not new or date_of(new) > day) and (not old or date_of(old) > day)
        if is_ahead and (is_unheard_of or not any(key in f.state.done for f in families.values())):
            return []
        self._applied_under = None
        if is_unheard_of and isinstance(new, Action) and new.ex_date > self._timetable.last_day:
            return []
        left_out = []
        for name, family in families.items():
            done = family.state.done
            if key in done and done[key].skipped:
                del done[key]
                self._publication.late.remove(name, key)
            if key in done:
                self._note_late_version(family, key, new, old)
                if isinstance(old, Action) and family.rules.checks.switches.keeps_applied_terms:
                    family.state.applied_as.setdefault(key, old)
                latest = max(done[key].date, date_of(new) if new else date.min)
                family.state.note(key, replace(done[key], date=latest))
                reason = f"{old or new} was applied, so it cannot be {'amended' if new else 'withdrawn'}"
            elif new and self._too_late(family, new):
                family.state.note(key, Done(date_of(new), skipped=True))
                self._note_late(family, key, str(new), new)
                reason = f"{new}, of {date_of(new)}, came too late to be applied"
                left_out.append(name)
            else:
                if isinstance(new, Action) and self._missed_former_member(family, new):
                    self._note_late(family, key, str(new), new)
                else:
                    self._publication.late.remove(name, key)
                continue
            reason += "; a restatement can put that right"
            self._reject(name, new or timed.event, timed.origin, reason, timed.at)
            self._publication.notice(name, timed.at, "too_late", reason)
        return left_out

    def left_out(self, names: list[str], sent: Action) -> Iterator[tuple[str, Action, list[float], bool]]:
        """What it costs each of those families to have gone without an action: see `sizes_of`."""
        maintenance = self.of_the_day()
        for name, action in product(names, self._market.announcements.as_applied(sent)):
            family = self._baskets.families[name]
            if action.bears_on(name, family.symbols()):
                try:
                    if not (opened := maintenance.opened(family)).actions.repeated(action):
                        yield name, action, *sizes_of(opened, action)
                except (CannotCalculate, ArithmeticError):
                    yield name, action, [1.0] * len(family.baskets), True

    def _note_late(self, family: EquityFamily, key: str, what: str, *versions: Announced | None) -> None:
        if felt := [each for each in versions if each and can_move_a_level(family.name, family.rules, each)]:
            day = self._timetable.days.on_or_after(min(map(first_day_of, felt)))
            self._publication.late.add(family.name, Late(key, day, what))

    def _note_late_version(
        self, family: EquityFamily, key: str, new: Announced | None, old: Announced | None
    ) -> None:
        """Of something that was applied. It may only go back to the terms that were."""
        applied = family.state.applied_as.get(key, old)
        if new == applied:
            self._publication.late.remove(family.name, key)
        else:
            what = f"the {'amendment' if new else 'withdrawal'} of {applied or new}"
            self._note_late(family, key, what, new, applied)

    def _missed_former_member(self, family: EquityFamily, action: Action) -> bool:
        if not family.rules.start.date < action.ex_date <= family.closing.date:
            return False
        day = self._timetable.days.on_or_after(action.ex_date)
        return action.bears_on(family.name, self._past_closes.members_on(family.name, day))

    def _too_late(self, family: EquityFamily, event: Announced) -> bool:
        start = family.rules.start.date
        if isinstance(event, Rebalance):
            return event.family == family.name and start <= event.date < self._begun(family)
        in_the_past = start < event.ex_date <= family.closing.date
        versions = self._market.announcements.as_applied(event) if in_the_past else ()
        return any(each.bears_on(family.name, family.symbols()) for each in versions)

    def _begun(self, family: EquityFamily) -> date:
        """The last day that a family has begun on. A held one has if it made any of that day's changes."""
        if self._timetable.is_open and not self._publication.is_held(family.name):
            return self._timetable.day
        closed = family.closing.date
        return self._timetable.days.shift(closed, 1) if family.baskets[0].kept_level else closed
