"""Applies everything that is due to an equity family before a cut: all of it, or none."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from functools import cache
from itertools import takewhile
from typing import Any

from msgspec import Struct, msgpack
from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announcements, key_of
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.family_state import ClosingMarket, Done, EquityFamily, FamilyState
from streamcalc.core.equity.maintenance.actions.departures import write_down
from streamcalc.core.equity.maintenance.actions.share_changes import change_shares
from streamcalc.core.equity.maintenance.built_in.terms import note_review, note_share_changes
from streamcalc.core.equity.maintenance.built_in.used_jumps import with_used_jumps_marked
from streamcalc.core.equity.maintenance.built_in.valued_at import ValuedAt
from streamcalc.core.equity.maintenance.changes import (
    CannotApply,
    CannotApplyError,
    cannot_apply,
    cause_of,
    change,
    is_of_one_member,
    take,
)
from streamcalc.core.equity.maintenance.opened.adjusted_basket import AdjustedBasket, Fx
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily, CumPrices
from streamcalc.core.equity.maintenance.opened.conventions import Conventions
from streamcalc.core.equity.maintenance.opened.methods import BASKETS
from streamcalc.core.equity.maintenance.rebalances import rebalance
from streamcalc.core.equity.maintenance.schedule import DaySchedule, DueActions
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.jump_filter import jump_filter
from streamcalc.core.model.action_terms import Delete
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Start
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.records import Adjustment, NoticeCause, Points

_NO_START = Start(date.min)
_MOST_KNOWN = 50_000  # holdings and effects; it bounds the memory where families have little in common


class Maintained(Struct, frozen=True):
    baskets: list[Basket]
    state: FamilyState
    applied: list[str]  # the keys of announcements
    adjustments: list[Adjustment]
    points: dict[str, list[Points]]  # by index
    notices: list[tuple[NoticeCause, str]]
    refused: list[tuple[Action, str]]
    renamed: list[tuple[str, str]]
    same_members: bool
    most_traded: Decimal  # of any member of any index, as a part of it
    valued_at: ValuedAt


class Maintenance:
    """The maintenance of one day, for any of a group's families. It changes none of them."""

    def __init__(
        self,
        day: date,
        days: TradingDays,
        announcements: Announcements,
        barred: BarredTicks,
        cum_prices: CumPrices,
        supposed: Mapping[str, Decimal] | None = None,
    ) -> None:
        self._supposed = supposed or {}
        self._day, self._days, self._announcements, self._cum_prices = day, days, announcements, cum_prices
        self._barred, self._schedule = barred, DaySchedule(day, days, announcements)
        self._oldest = day - timedelta(REMEMBER_DAYS + 30)  # outlasts announcements, so none comes due again
        self._rates: dict[tuple[date, str], Fx] = {}
        self._conventions: dict[tuple[date, bytes], Conventions] = {}
        self._known: dict[Hashable, Any] = {}

    def of(self, family: EquityFamily) -> Maintained | CannotApply | None:
        """The outcome of the day's changes for one family, or None if nothing is due."""
        state, due = family.state, self._schedule.actions(family)
        rebalances = self._schedule.rebalances(family)
        leavers = [symbol for symbol, leaving in state.leaving.items() if leaving.days_left <= 0]
        resizing = any(waiting.due <= self._day for waiting in state.waiting_shares.values())
        reinvesting = any(basket.cash and not basket.kept_level for basket in family.baskets)
        places = due.places(family.baskets[0])
        if not (rebalances or leavers or resizing or reinvesting or any(due.own(family.name, state, places))):
            return None
        try:
            return self._apply(family, self.opened(family, places), rebalances, leavers)
        except CannotApplyError as error:
            return error.outcome
        except Exception as error:  # even a fault of ours must hold only the family that met it
            return CannotApply(cause_of(error))

    def rebalanced(self, family: EquityFamily, events: Sequence[Rebalance] = ()) -> list[Basket] | None:
        """The baskets after `events`, or the rebalances that are due, and no action. None if they fail."""
        with suppress(CannotCalculate, ArithmeticError):
            opened = self.opened(family)
            for event in events or self._schedule.rebalances(family):
                rebalance(opened, event)
            return [basket.closed() for basket in opened.baskets]
        return None

    def _apply(
        self, before: EquityFamily, family: AdjustedFamily, rebalances: list[Rebalance], leavers: list[str]
    ) -> Maintained:
        state, due = family.state, self._schedule.actions(before)
        refused: list[tuple[Action, str]] = []
        for symbol in leavers:
            change(family, f"spun-off {symbol} leaves", AdjustedFamily.remove, symbol)
        for event in rebalances:
            change(family, event, rebalance, event)
            state.note(key_of(event), Done(event.date))
            state.rebalanced = event.date
            note_review(family, event)
        for action in takewhile(lambda a: a.new_symbol, _in_turn(family, due)) if due.has_renames else ():
            take(family, action, refused)
        if self._cum_prices.since_close or due.has_departures:
            _mark_to_last_cum_price(family, due.own(family.name, state, family.baskets[0].at_hand))
        for symbol, waiting in list(state.waiting_shares.items()):
            if waiting.due <= self._day:
                del state.waiting_shares[symbol]
                change(family, waiting.why, change_shares, symbol, waiting, of_all=False)
        for action in _in_turn(family, due):
            take(family, action, refused)
        note_share_changes(family)
        return self._closed(before, family, rebalances, refused)

    def _closed(
        self,
        before: EquityFamily,
        family: AdjustedFamily,
        rebalances: list[Rebalance],
        refused: list[tuple[Action, str]],
    ) -> Maintained:
        state, opened = family.state, family.baskets
        closed = zip(before.baskets, opened, strict=True)
        baskets = [with_used_jumps_marked(old, basket, basket.closed()) for old, basket in closed]
        same_members = baskets[0].securities is before.securities
        divisors = tuple([basket.divisor for basket in baskets])
        if not same_members and family.rules.checks.switches.records_built_in_errors:
            state.left |= dict.fromkeys(sorted(before.symbols() - opened[0].symbols), self._day)
        state.forget_before(self._oldest)
        recent = state.done_after(before.closing.date)
        for key in recent:
            if paid := (done := state.done[key]).paid:
                state.done[key] = replace(done, paid=replace(paid, divisors=divisors))
        new = (key for key in (*map(key_of, rebalances), *recent) if key not in before.state.done)
        return Maintained(
            baskets,
            state,
            applied=[key for key in new if key in state.done and not state.done[key].skipped],
            adjustments=[each for basket in opened for each in basket.adjustments],
            points={b.index.id: own for b, d in zip(opened, divisors, strict=True) if (own := b.points(d))},
            notices=family.notices,
            refused=refused,
            renamed=family.renamed,
            same_members=same_members,
            most_traded=max(map(AdjustedBasket.most_traded, opened, divisors)),
            valued_at=family.valued_at,
        )

    def opened(self, family: EquityFamily, places: Mapping[str, int] = {}) -> AdjustedFamily:
        rules, closing, shared = family.rules, family.closing, self._conventions_of(family)
        baskets = [
            BASKETS[rules.method](shared, index, basket, self._fx(closing, index.currency), places)
            for index, basket in zip(rules.index, family.baskets, strict=True)
        ]
        return AdjustedFamily(
            name=family.name,
            rules=rules,
            conventions=shared,
            baskets=baskets,
            state=family.state.copy(),
            closing=closing,
            day=self._day,
            days=self._days,
            announcements=self._announcements,
            barred=self._barred,
            cum_prices=self._cum_prices,
            supposed=self._supposed,
        )

    def _conventions_of(self, family: EquityFamily) -> Conventions:
        if len(self._known) > _MOST_KNOWN:
            self._known.clear()
        rules = replace(family.rules, name="", start=_NO_START, index=(), review={})
        returns = [index.returns for index in family.rules.index]
        if (key := (family.closing.date, msgpack.encode((rules, returns)))) not in self._conventions:
            market = self._day, family.closing.rates, self._barred, jump_filter(rules.checks)
            self._conventions[key] = Conventions(rules, returns, *market, self._known)
        return self._conventions[key]

    def _fx(self, closing: ClosingMarket, target: str) -> Fx:
        if (closing.date, target) not in self._rates:
            self._rates[closing.date, target] = cache(lambda source: closing.rates.rate(source, target).value)
        return self._rates[closing.date, target]


def _in_turn(family: AdjustedFamily, due: DueActions) -> Iterator[Action]:
    """The family's actions in order. The list is made again after one that can make another fall due."""
    while True:
        for action in due.own(family.name, family.state, family.baskets[0].at_hand):
            yield action
            if due.corrections or not is_of_one_member(action):
                break
        else:
            return


def _mark_to_last_cum_price(family: AdjustedFamily, actions: Iterable[Action]) -> None:
    """Moves each member that has an action to its last price before that action, or to its deletion price.

    This is done for all members before any action is applied. Otherwise the level would depend on which
    company announced first.
    """
    repriced = set[str]()
    for action in actions:
        if action.symbol in family:
            try:
                if not isinstance(action.terms, Delete):
                    family.move_to_last_cum_price(action)
                elif action.symbol not in repriced:  # otherwise its price is one from after that action
                    write_down(family, action, action.terms)
            except Exception as error:
                raise cannot_apply(action, error) from error
        if action.moves_price:
            repriced.add(action.symbol)
