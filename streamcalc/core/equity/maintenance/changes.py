"""Makes one change to an opened family, and says what is to blame if it cannot be made."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from msgspec import Struct

from streamcalc.core.actions.announcements import Announced, Announcements, date_of, key_of
from streamcalc.core.equity.baskets.family_state import Done
from streamcalc.core.equity.maintenance.actions.departures import write_down
from streamcalc.core.equity.maintenance.actions.dividends import restate_earners
from streamcalc.core.equity.maintenance.actions.table import ACTIONS
from streamcalc.core.equity.maintenance.entrants import UnusableActionError
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.model.action_terms import Bonus, Delete, Dividend, SpinOff, Split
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


class Turn(Struct, frozen=True):
    """An action that is due, with what is the same of it for every family."""

    action: Action
    key: str
    why: str
    is_alone: bool  # of its symbol and ex-date
    only: str | None  # its symbol, if it touches no other member

    @classmethod
    def of(cls, action: Action, announcements: Announcements) -> "Turn":
        """Tax on a bonus moves the level that is kept, which is of all the members."""
        terms, is_alone = action.terms, len(announcements.beside(action)) < 2
        of_all = not ACTIONS[type(terms)].of_one_member or (isinstance(terms, Bonus) and terms.taxable > 0)
        return cls(action, key_of(action), str(action), is_alone, None if of_all else action.symbol)


def take(family: AdjustedFamily, turn: Turn) -> None:
    action, key, only = turn.action, turn.key, turn.only
    if not turn.is_alone:
        symbol, actions = action.symbol, family.actions
        if first := actions.repeated(action, family.first(symbol).currency if symbol in family else None):
            family.refused.append((action, f"{action} repeats {first.id}, and is not applied"))
            family.state.note(key, Done(action.ex_date, skipped=True))
            return
        family.notices.extend(_of_unclear_order(action, actions.applied_beside(action)))
    scales = [] if only else [basket.scale for basket in family.baskets]
    adjust = ACTIONS[type(action.terms)].adjust
    done = change(family, turn.why, adjust, action, action.terms, event=action, only=only)
    family.state.note(key, done or Done(action.ex_date))
    if not only and (action.departs or action.adds or isinstance(action.terms, SpinOff)):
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
    why: str,
    make: Callable[..., _T],
    *terms: Any,
    event: Announced | None = None,
    only: str | None = None,
) -> _T:
    """Calls `make` with the family and `terms`. Each basket rounds what changed, and notes it.

    A change that touches `only` one member costs nothing for the others. `event` is to blame if it fails.
    """
    try:
        before = [(b, {only: b[only]} if only else b.holdings.copy()) for b in family.baskets]
        made = make(family, *terms)
        for basket, held in reversed(before):
            basket.note_change(why, held, only)
    except UnusableActionError as error:
        raise _cannot_apply(error.action, error) from error
    except Exception as error:
        if not event:
            raise
        raise _cannot_apply(event, error) from error
    return made


def mark_to_last_cum_price(family: AdjustedFamily, turns: Iterable[Turn]) -> None:
    """Moves each member that has an action to its last price before that action, or to its deletion price.

    This is done for all members before any action is applied. Otherwise the level would depend on which
    company announced first.
    """
    repriced = set[str]()
    for action in (turn.action for turn in turns):
        if action.symbol in family:
            try:
                if not isinstance(action.terms, Delete):
                    family.move_to_last_cum_price(action)
                elif action.symbol not in repriced:  # otherwise its price is one from after that action
                    write_down(family, action, action.terms)
            except Exception as error:
                raise _cannot_apply(action, error) from error
        if action.moves_price:
            repriced.add(action.symbol)


def _cannot_apply(event: Announced, error: Exception) -> CannotApplyError:
    return CannotApplyError(
        CannotApply(f"{event}, of {date_of(event)}, cannot be applied: {cause_of(error)}", event)
    )


def cause_of(error: Exception) -> str:
    if isinstance(error, ArithmeticError):
        return "a number is out of range"
    return str(error) if isinstance(error, CannotCalculate) else f"a fault in streamcalc, {error!r}"
