"""Applies everything that is due to an equity family before a cut: all of it, or none."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from itertools import takewhile

from msgspec import Struct, msgpack
from msgspec.structs import asdict, replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.family_state import Done, EquityFamily, FamilyState
from streamcalc.core.equity.maintenance.actions.share_changes import change_shares
from streamcalc.core.equity.maintenance.built_in.terms import note_review, note_share_changes
from streamcalc.core.equity.maintenance.built_in.used_jumps import with_used_jumps_marked
from streamcalc.core.equity.maintenance.built_in.valued_at import ValuedAt
from streamcalc.core.equity.maintenance.changes import (
    CannotApply,
    CannotApplyError,
    Turn,
    cause_of,
    change,
    mark_to_last_cum_price,
    take,
)
from streamcalc.core.equity.maintenance.opened.adjusted_basket import AdjustedBasket
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily, MaintenanceDay
from streamcalc.core.equity.maintenance.opened.conventions import Conventions
from streamcalc.core.equity.maintenance.rebalances import rebalance
from streamcalc.core.equity.maintenance.schedule import DaySchedule, DueActions
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.market.jump_filter import jump_filter
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.records import Adjustment, NoticeCause, Points

_REMEMBERED = timedelta(REMEMBER_DAYS + 30)  # outlasts announcements, so none comes due again


class Maintained(Struct, frozen=True, gc=False):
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

    def __init__(self, today: MaintenanceDay) -> None:
        self._today, self._day = today, today.day
        self._schedule = DaySchedule(today.day, today.days, today.announcements)
        self._conventions: dict[tuple[date, bytes], Conventions] = {}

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
        for symbol in leavers:
            change(family, f"spun-off {symbol} leaves", AdjustedFamily.remove, symbol)
        for event in rebalances:
            change(family, str(event), rebalance, event, event=event)
            state.note(key_of(event), Done(event.date))
            state.rebalanced = event.date
            note_review(family, event)
        if due.has_renames:
            for turn in takewhile(lambda turn: turn.action.new_symbol, _in_turn(family, due)):
                take(family, turn)
        if family.cum_prices.since_close or due.has_departures:
            mark_to_last_cum_price(family, due.own(family.name, state, family.baskets[0].at_hand))
        for symbol, waiting in list(state.waiting_shares.items()):
            if waiting.due <= self._day:
                del state.waiting_shares[symbol]
                change(family, waiting.why, change_shares, symbol, waiting, only=symbol)
        for turn in _in_turn(family, due):
            take(family, turn)
        note_share_changes(family)
        return self._closed(before, family, rebalances)

    def _closed(
        self, before: EquityFamily, family: AdjustedFamily, rebalances: list[Rebalance]
    ) -> Maintained:
        state, opened = family.state, family.baskets
        closed = map(AdjustedBasket.closed, opened)
        baskets = list(map(with_used_jumps_marked, before.baskets, opened, closed))
        same_members = baskets[0].securities is before.securities
        divisors = tuple([basket.divisor for basket in baskets])
        if not same_members and family.rules.checks.switches.records_built_in_errors:
            state.left |= dict.fromkeys(sorted(before.symbols() - opened[0].symbols), self._day)
        state.forget_before(self._day - _REMEMBERED)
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
            refused=family.refused,
            renamed=family.renamed,
            same_members=same_members,
            most_traded=max(map(AdjustedBasket.most_traded, opened, divisors)),
            valued_at=family.valued_at,
        )

    def opened(self, family: EquityFamily, places: Mapping[str, int] = {}) -> AdjustedFamily:
        return AdjustedFamily(
            **asdict(self._today),
            name=family.name,
            rules=family.rules,
            conventions=self._conventions_of(family),
            baskets=[AdjustedBasket(family, n, self._day, places) for n in range(len(family.baskets))],
            state=family.state.copy(),
            closing=family.closing,
        )

    def _conventions_of(self, family: EquityFamily) -> Conventions:
        rules = family.rules
        own = rules.method, rules.actions, rules.withholding, [index.returns for index in rules.index]
        if (key := (family.closing.date, msgpack.encode(own))) not in self._conventions:
            of_group = rules.checks.switches, self._today.barred, jump_filter(rules.checks)
            self._conventions[key] = Conventions(*own, family.closing, *of_group)
        return self._conventions[key]


def _in_turn(family: AdjustedFamily, due: DueActions) -> Iterator[Turn]:
    """The family's actions in order. The list is made again after one that can make another fall due."""
    while True:
        for turn in due.own(family.name, family.state, family.baskets[0].at_hand):
            yield turn
            if due.corrections or not turn.only:
                break
        else:
            return
