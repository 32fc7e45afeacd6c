"""Applies everything that is due to an equity family before a cut: all of it, or none."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from decimal import Decimal
from functools import cache
from itertools import takewhile
from typing import TypeGuard

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.equity.baskets import Basket
from streamcalc.core.equity.family_state import ClosingMarket, Done, EquityFamily, FamilyState
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.maintenance.actions.departures import write_down
from streamcalc.core.maintenance.actions.share_changes import change_shares
from streamcalc.core.maintenance.actions.table import ACTIONS
from streamcalc.core.maintenance.adjusted_basket import BASKETS
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily, CumPrices
from streamcalc.core.maintenance.doubted_prices import with_jumps_exposed
from streamcalc.core.maintenance.rebalances import rebalance
from streamcalc.core.maintenance.schedule import DaySchedule, DueActions
from streamcalc.core.market.announcements import Announced, Announcements, date_of, key_of
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.model.action_terms import Bonus, Delete, Dividend, Rename, Split
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.records import Adjustment, NoticeCause


class Blocked(Struct, frozen=True):
    """`event` is what an operator must amend or skip; None if no one event is to blame."""

    reason: str
    event: Announced | None = None


class _Blocking(Exception):
    def __init__(self, blocked: Blocked) -> None:
        self.blocked = blocked


class Maintained(Struct, frozen=True):
    baskets: list[Basket]
    state: FamilyState
    adjustments: list[Adjustment]
    notices: list[tuple[NoticeCause, str]]
    refused: list[tuple[Action, str]]
    renamed: list[tuple[str, str]]


class Maintenance:
    """The maintenance of one day, for any of a group's families. It changes none of them."""

    def __init__(
        self,
        day: date,
        days: TradingDays,
        announcements: Announcements,
        barred: BarredTicks,
        cum_prices: CumPrices,
    ) -> None:
        self._day, self._days, self._announcements, self._cum_prices = day, days, announcements, cum_prices
        self._barred = barred
        self._schedule = DaySchedule(day, days, announcements)
        self._rates: dict[tuple[date, str], Callable[[str], Decimal]] = {}

    def of(self, family: EquityFamily) -> Maintained | Blocked | None:
        """None if nothing is due."""
        state, due = family.state, self._schedule.actions(family)
        rebalances = self._schedule.rebalances(family)
        leavers = [symbol for symbol, leaving in state.leaving.items() if leaving.days_left <= 0]
        resizing = any(waiting.due <= self._day for waiting in state.waiting_shares.values())
        reinvesting = any(basket.cash and not basket.kept_level for basket in family.baskets)
        acting = due.actions and any(due.own(family.name, state, family.symbols()))
        if not (rebalances or leavers or resizing or reinvesting or acting):
            return None
        try:
            return self._apply(family, rebalances, leavers)
        except _Blocking as blocking:
            return blocking.blocked
        except Exception as error:  # even a fault of ours must hold only the family that met it
            return Blocked(_cause(error))

    def _apply(self, before: EquityFamily, rebalances: list[Rebalance], leavers: list[str]) -> Maintained:
        family, due = self._opened(before), self._schedule.actions(before)
        state, refused = family.state, list[tuple[Action, str]]()

        for symbol in leavers:
            with _changing(family, f"spun-off {symbol} leaves"):
                family.remove(symbol)
        for event in rebalances:
            with _changing(family, event):
                rebalance(family, event)
            state.done[key_of(event)] = Done(event.date)
        for action in takewhile(lambda action: isinstance(action.terms, Rename), _in_turn(family, due)):
            _take(family, action, refused)
        _bear_moves(family, due.own(family.name, state, family.baskets[0].holdings))
        for symbol in [
            symbol for symbol, waiting in state.waiting_shares.items() if waiting.due <= self._day
        ]:
            with _changing(family, (waiting := state.waiting_shares.pop(symbol)).why):
                change_shares(family, symbol, waiting)
        for action in _in_turn(family, due):
            _take(family, action, refused)
        # This outlasts the announcements, so nothing comes due again.
        oldest = self._day - timedelta(REMEMBER_DAYS + 30)
        state.done = {key: done for key, done in state.done.items() if done.date >= oldest}
        closed = zip(before.baskets, family.baskets, strict=True)
        baskets = [with_jumps_exposed(old, basket, basket.closed()) for old, basket in closed]
        adjustments = [each for basket in family.baskets for each in basket.adjustments]
        divisors = tuple(basket.divisor for basket in baskets)
        for key, done in state.done.items():
            if done.paid and done.date > before.closing.date:
                state.done[key] = replace(done, paid=replace(done.paid, divisors=divisors))
        return Maintained(baskets, state, adjustments, family.notices, refused, family.renamed)

    def _opened(self, family: EquityFamily) -> AdjustedFamily:
        rules, closing = family.rules, family.closing
        baskets = [
            BASKETS[rules.method](rules, index, basket, self._fx(closing, index.currency), self._day)
            for index, basket in zip(rules.index, family.baskets, strict=True)
        ]
        return AdjustedFamily(
            name=family.name,
            rules=rules,
            baskets=baskets,
            state=family.state.copy(),
            closing=closing,
            day=self._day,
            days=self._days,
            announcements=self._announcements,
            barred=self._barred,
            cum_prices=self._cum_prices,
        )

    def _fx(self, closing: ClosingMarket, target: str) -> Callable[[str], Decimal]:
        if (closing.date, target) not in self._rates:
            self._rates[closing.date, target] = cache(lambda source: closing.rates.rate(source, target).value)
        return self._rates[closing.date, target]


def _in_turn(family: AdjustedFamily, due: DueActions) -> Iterator[Action]:
    """Sought afresh after any that can bring in the member, or the dividend, that another is about."""
    while True:
        for action in due.own(family.name, family.state, family.baskets[0].holdings):
            yield action
            if due.corrections or not _is_of_one_member(action):
                break
        else:
            return


def _bear_moves(family: AdjustedFamily, actions: Iterable[Action]) -> None:
    """All of them before any change, or the level would depend on which company announced first."""
    repriced = set[str]()
    for action in actions:
        if action.symbol in family:
            try:
                if not isinstance(action.terms, Delete):
                    family.move_to_last_cum_price(action)
                elif action.symbol not in repriced:  # otherwise its price is one from after that action
                    write_down(family, action, action.terms)
            except Exception as error:
                raise _blocked_by(action, error) from error
        if action.moves_price:
            repriced.add(action.symbol)


def _take(family: AdjustedFamily, action: Action, refused: list[tuple[Action, str]]) -> None:
    beside = family.applied_beside(action)
    if beside and (first := _repeated(family, action, beside)):
        refused.append((action, f"{action} repeats {first.id}, and is not applied"))
        family.state.done[key_of(action)] = Done(action.ex_date, skipped=True)
        return
    family.notices.extend(_of_unclear_order(action, beside))
    with _changing(family, action):
        done = ACTIONS[type(action.terms)].adjust(family, action, action.terms)
    family.state.done[key_of(action)] = done or Done(action.ex_date)


def _repeated(family: AdjustedFamily, action: Action, others: list[Action]) -> Action | None:
    """A duplicate that was not plain when it came: it had other families, or another symbol or spelling."""
    if action.distinct or not action.moves_price or family.rules.checks.edition == 1:
        return None
    currency = family.first(action.symbol).currency
    return next((other for other in others if not other.distinct and other.repeats(action, currency)), None)


def _of_unclear_order(action: Action, others: list[Action]) -> Iterator[tuple[NoticeCause, str]]:
    """Cash is for each share before a split or a bonus, or for each after it, and nothing says which."""
    for first in others:
        both = first.terms, action.terms
        is_mixed = any(isinstance(t, Dividend) for t in both) and any(
            isinstance(t, Split | Bonus) for t in both
        )
        if is_mixed and None in (first.order, action.order):
            yield (
                "action_order",
                f'{first} was taken before {action}; give each an "order" to say which is first',
            )


@contextmanager
def _changing(family: AdjustedFamily, why: Announced | str) -> Iterator[None]:
    """Has each basket round what the block changes, and note it for adjustments.csv."""
    only = why.symbol if _is_of_one_member(why) else None
    try:
        before = [basket.stakes(only) for basket in family.baskets]
        yield
        for basket, stakes in zip(reversed(family.baskets), reversed(before), strict=True):
            basket.note_change(str(why), stakes)
    except Exception as error:
        if isinstance(why, str):
            raise
        raise _blocked_by(why, error) from error


def _is_of_one_member(why: Announced | str) -> TypeGuard[Action]:
    return isinstance(why, Action) and ACTIONS[type(why.terms)].of_one_member


def _blocked_by(event: Announced, error: Exception) -> _Blocking:
    return _Blocking(Blocked(f"{event}, of {date_of(event)}, cannot be applied: {_cause(error)}", event))


def _cause(error: Exception) -> str:
    if isinstance(error, ArithmeticError):
        return "a number is out of range"
    return str(error) if isinstance(error, CannotCalculate) else f"a fault in streamcalc, {error!r}"
