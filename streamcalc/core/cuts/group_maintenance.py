"""Brings each family's maintenance into effect at the right cut, and tells what came of it."""

from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.cuts.publication import Publication
from streamcalc.core.cuts.timetable import Timetable
from streamcalc.core.equity.baskets import Basket
from streamcalc.core.equity.family_state import ClosingMarket, Done, EquityFamily
from streamcalc.core.equity.group_baskets import GroupBaskets
from streamcalc.core.equity.holdings_matrix import HoldingsMatrix
from streamcalc.core.exact import as_decimal
from streamcalc.core.maintenance.daily import Blocked, Maintained, Maintenance
from streamcalc.core.market.announcements import Announced, date_of, key_of
from streamcalc.core.market.market import Market
from streamcalc.core.market.price_lookup import PriceLookup
from streamcalc.core.model.action_terms import Rights, Unusable
from streamcalc.core.model.events import Action, Rebalance, Reject, TimedEvent
from streamcalc.core.model.ticks import QUOTE, TRADE


class _Plan(Struct, frozen=True):
    """A day's maintenance, worked out but not yet applied. It holds while `versions` does."""

    versions: tuple[int, int]
    cum_prices: dict[str, Decimal]
    outcomes: dict[str, Maintained | Blocked | None]
    matrix: HoldingsMatrix | None = None

    def baskets(self, name: str) -> list[Basket] | None:
        return outcome.baskets if isinstance(outcome := self.outcomes.get(name), Maintained) else None


class GroupMaintenance:
    def __init__(
        self,
        baskets: GroupBaskets,
        closing: ClosingMarket,
        market: Market,
        timetable: Timetable,
        publication: Publication,
    ) -> None:
        self._baskets, self._market = baskets, market
        self._timetable, self._publication = timetable, publication
        self.closing = closing  # the group's last; a held family may have an earlier one
        self.cum_prices: dict[str, Decimal] = {}
        self.blockers: dict[str, tuple[str, date]] = {}  # by family: the key and date of what holds it
        self._applied_under: int | None = None  # the version of the holds; None once something else is due
        self._plan: _Plan | None = None

    def start_from(self, closing: ClosingMarket) -> None:
        self.closing = closing
        for family in self._baskets.families.values():
            family.closing = closing
        if self._market.announcements.entries:  # it was valued without those prices
            self._plan = None

    def of_the_day(self, cum_prices: dict[str, Decimal] | None = None) -> Maintenance:
        timetable, known = self._timetable, self.cum_prices if cum_prices is None else cum_prices
        return Maintenance(timetable.day, timetable.days, self._market.announcements, known)

    def _current_plan(self) -> _Plan:
        versions = self._market.announcements.version, self._publication.holds_version
        if self._plan and self._plan.versions == versions:
            return self._plan
        cum_prices, held = self._cum_prices(), self._publication.held_by
        maintenance = self.of_the_day(cum_prices)
        outcomes = {name: maintenance.of(f) for name, f in self._baskets.families.items() if name not in held}
        return _Plan(versions, cum_prices, outcomes)

    def plan_ahead(self) -> None:
        if not (plan := self._current_plan()).matrix:
            baskets = (
                plan.baskets(name) or family.baskets for name, family in self._baskets.families.items()
            )
            self._plan = replace(plan, matrix=self._baskets.matrix_of(baskets))

    def apply_if_due(self, now: int) -> None:
        if self._applied_under != self._publication.holds_version:
            self.apply(now)

    def apply(self, now: int) -> None:
        self._baskets.settle()
        plan, publication = self._current_plan(), self._publication
        self.cum_prices = plan.cum_prices
        for name, outcome in plan.outcomes.items():
            if isinstance(outcome, Blocked):
                if outcome.event:
                    self._blame(name, outcome.event, outcome.reason, now)
                publication.fail(name, now, outcome.reason)
                continue
            self.blockers.pop(name, None)
            publication.fail(name, now, None)
            if outcome:
                family = self._baskets.families[name]
                family.baskets, family.state = outcome.baskets, outcome.state
                self._baskets.changed()
                publication.out.extend(outcome.adjustments)
                for reason in outcome.notices:
                    publication.notice(name, now, "disrupted", reason)
        if plan.matrix:
            self._baskets.changed(plan.matrix)
        self._plan, self._applied_under = None, publication.holds_version

    def _blame(self, name: str, event: Announced, reason: str, now: int) -> None:
        self.blockers[name] = key_of(event), date_of(event)
        if self._publication.faults.get(name) != reason:
            self._reject(name, event, self._market.announcements[event].origin, reason, now)

    def _reject(self, name: str, event: Announced | None, origin: str, reason: str, now: int) -> None:
        if not (isinstance(event, Action) and isinstance(event.terms, Unusable)):  # rejected when it was read
            self._publication.out.append(Reject(origin, reason, family=name, at=now))

    def waive(self, name: str) -> None:
        """Skip the event that holds a family."""
        if blocker := self.blockers.pop(name, None):
            self._baskets.families[name].state.done[blocker[0]] = Done(blocker[1], skipped=True)

    def _cum_prices(self) -> dict[str, Decimal]:
        """Shares frozen for a rebalance need the close before a rights issue, of non-members too."""
        announcements, timetable = self._market.announcements, self._timetable
        kind = QUOTE if next(iter(self._baskets.families.values())).rules.price == "mid" else TRADE
        prices = {key: price for key, price in self.cum_prices.items() if announcements.action(key)}
        for action in announcements.actions(timetable.last_day, timetable.day):
            if isinstance(action.terms, Rights):
                last = PriceLookup(self.closing.prices, [action.symbol], ["UTC"], kind).latest()
                prices[action.id] = (as_decimal(last.low[0]) + as_decimal(last.high[0])) / 2
        return prices

    def announced(self, timed: TimedEvent, key: str, new: Announced | None, old: Announced | None) -> None:
        """An announcement has changed. What comes too late for a family is rejected with a notice."""
        families = self._baskets.families
        is_ahead = all(date_of(event) > self._timetable.day for event in (new, old) if event)
        if is_ahead and not any(key in family.state.done for family in families.values()):
            return
        self._applied_under = None
        for name, family in families.items():
            done = family.state.done
            if key in done and done[key].skipped:
                del done[key]
            if key in done:
                done[key] = replace(done[key], date=max(done[key].date, date_of(new) if new else date.min))
                reason = f"{old or new} was applied, so it cannot be {'amended' if new else 'withdrawn'}"
            elif new and self._too_late(family, new):
                done[key] = Done(date_of(new), skipped=True)
                reason = f"{new}, of {date_of(new)}, came too late to be applied"
            else:
                continue
            reason += "; a restatement can put that right"
            self._reject(name, new, timed.origin, reason, timed.at)
            self._publication.notice(name, timed.at, "disrupted", reason)

    def _too_late(self, family: EquityFamily, event: Announced) -> bool:
        start = family.rules.start.date
        if isinstance(event, Rebalance):
            return event.family == family.name and start <= event.date < self._begun(family)
        in_the_past = start < event.ex_date <= family.closing.date
        return in_the_past and event.is_for(family.name) and event.symbol in family.symbols()

    def _begun(self, family: EquityFamily) -> date:
        """The last day that a family has begun on. A held one has if it made any of that day's changes."""
        if self._timetable.is_open and not self._publication.is_held(family.name):
            return self._timetable.day
        closed = family.closing.date
        return self._timetable.days.shift(closed, 1) if family.baskets[0].kept_level else closed
