"""Makes one change to an opened family, and says what is to blame if it cannot be made."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from msgspec import Struct

from streamcalc.core.actions.announcements import Announced, date_of, key_of
from streamcalc.core.equity.baskets.family_state import Done
from streamcalc.core.equity.maintenance.actions.dividends import restate_earners
from streamcalc.core.equity.maintenance.actions.table import ACTIONS
from streamcalc.core.equity.maintenance.entrants import UnusableActionError
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.model.action_terms import Bonus, Dividend, SpinOff, Split
from streamcalc.core.model.events import Action
from streamcalc.core.model.records import NoticeCause

_T = TypeVar("_T")


class CannotApply(Struct, frozen=True):
    """`event` is what an operator must amend or skip; None if no one event is to blame."""

    reason: str
    event: Announced | None = None


class CannotApplyError(Exception):
    def __init__(self, outcome: CannotApply) -> None:
        self.outcome = outcome


def take(family: AdjustedFamily, action: Action, refused: list[tuple[Action, str]]) -> None:
    symbol, key, adjust = action.symbol, key_of(action), ACTIONS[type(action.terms)].adjust
    if len(family.announcements.beside(action)) > 1:
        actions = family.actions
        if first := actions.repeated(action, family.first(symbol).currency if symbol in family else None):
            refused.append((action, f"{action} repeats {first.id}, and is not applied"))
            family.state.note(key, Done(action.ex_date, skipped=True))
            return
        family.notices.extend(_of_unclear_order(action, actions.applied_beside(action)))
    of_all = not is_of_one_member(action)
    scales = [basket.scale for basket in family.baskets] if of_all else []
    done = change(family, action, adjust, action, action.terms, of_all=of_all)
    family.state.note(key, done or Done(action.ex_date))
    if of_all and (action.departs or action.adds or isinstance(action.terms, SpinOff)):
        restate_earners(family, action, scales)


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


def change(
    family: AdjustedFamily,
    why: Announced | str,
    make: Callable[..., _T],
    *terms: Any,
    of_all: bool = True,
) -> _T:
    """Calls `make` with the family and `terms`. Each basket rounds what changed, and notes it.

    A change that is not `of_all` the members costs nothing for those that it leaves alone.
    """
    try:
        for basket in family.baskets if of_all else ():
            basket.open_all()
        made = make(family, *terms)
        for basket in reversed(family.baskets):
            basket.note_change(str(why), of_all=of_all)
    except UnusableActionError as error:
        raise cannot_apply(error.action, error) from error
    except Exception as error:
        if isinstance(why, str):
            raise
        raise cannot_apply(why, error) from error
    return made


def is_of_one_member(action: Action) -> bool:
    """Tax on a bonus moves the level that is kept, which is of all the members."""
    terms = action.terms
    return ACTIONS[type(terms)].of_one_member and not (isinstance(terms, Bonus) and terms.taxable)


def cannot_apply(event: Announced, error: Exception) -> CannotApplyError:
    return CannotApplyError(
        CannotApply(f"{event}, of {date_of(event)}, cannot be applied: {cause_of(error)}", event)
    )


def cause_of(error: Exception) -> str:
    if isinstance(error, ArithmeticError):
        return "a number is out of range"
    return str(error) if isinstance(error, CannotCalculate) else f"a fault in streamcalc, {error!r}"
