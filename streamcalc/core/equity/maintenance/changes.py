"""Makes one change to an opened family, and says what is to blame if it cannot be made."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeGuard

from msgspec import Struct

from streamcalc.core.actions.announcements import Announced, date_of, key_of
from streamcalc.core.equity.baskets.family_state import Done
from streamcalc.core.equity.maintenance.actions.table import ACTIONS
from streamcalc.core.equity.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.model.action_terms import Bonus, Dividend, Split
from streamcalc.core.model.events import Action
from streamcalc.core.model.records import NoticeCause


class CannotApply(Struct, frozen=True):
    """`event` is what an operator must amend or skip; None if no one event is to blame."""

    reason: str
    event: Announced | None = None


class CannotApplyError(Exception):
    def __init__(self, outcome: CannotApply) -> None:
        self.outcome = outcome


def take(family: AdjustedFamily, action: Action, refused: list[tuple[Action, str]]) -> None:
    beside = family.applied_beside(action)
    if beside and (first := _repeated(family, action, beside)):
        refused.append((action, f"{action} repeats {first.id}, and is not applied"))
        family.state.done[key_of(action)] = Done(action.ex_date, skipped=True)
        return
    family.notices.extend(_of_unclear_order(action, beside))
    with changing(family, action):
        done = ACTIONS[type(action.terms)].adjust(family, action, action.terms)
    family.state.done[key_of(action)] = done or Done(action.ex_date)


def _repeated(family: AdjustedFamily, action: Action, others: list[Action]) -> Action | None:
    """A duplicate that was not plain when it came: it had other families, or another symbol or spelling."""
    if (
        action.distinct
        or not action.moves_price
        or not family.rules.checks.switches.market.refuses_duplicates
    ):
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
def changing(family: AdjustedFamily, why: Announced | str) -> Iterator[None]:
    """Has each basket round what the block changes, and note it for adjustments.csv."""
    only = why.symbol if is_of_one_member(why) else None
    try:
        before = [basket.stakes(only) for basket in family.baskets]
        yield
        for basket, stakes in zip(reversed(family.baskets), reversed(before), strict=True):
            basket.note_change(str(why), stakes)
    except Exception as error:
        if isinstance(why, str):
            raise
        raise cannot_apply(why, error) from error


def is_of_one_member(why: Announced | str) -> TypeGuard[Action]:
    return isinstance(why, Action) and ACTIONS[type(why.terms)].of_one_member


def cannot_apply(event: Announced, error: Exception) -> CannotApplyError:
    return CannotApplyError(
        CannotApply(f"{event}, of {date_of(event)}, cannot be applied: {cause_of(error)}", event)
    )


def cause_of(error: Exception) -> str:
    if isinstance(error, ArithmeticError):
        return "a number is out of range"
    return str(error) if isinstance(error, CannotCalculate) else f"a fault in streamcalc, {error!r}"
