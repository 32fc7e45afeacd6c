"""The order in which corporate actions apply, and the symbols under which they do."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from msgspec.structs import replace

from streamcalc.core.model.action_terms import (
    Bonus,
    Delete,
    DividendCorrection,
    Merger,
    Rename,
    Rights,
    ShareChange,
    Split,
)
from streamcalc.core.model.events import Action

_NAMING = ("acquirer", "replaces")  # terms that hold a symbol


def symbols_named(action: Action) -> list[str]:
    return [action.symbol, *(symbol for name in _NAMING if (symbol := getattr(action.terms, name, None)))]


def precedes(action: Action, rename: Action) -> bool:
    """Whether a company leaves ahead of a rename of that day, which may give its symbol to another.

    It does if its acquirer takes its symbol, or if their `order` says so.
    """
    assert isinstance(rename.terms, Rename)
    old, new, terms = rename.symbol, rename.terms.new_symbol, action.terms
    if not isinstance(terms, Merger | Delete) or action.ex_date != rename.ex_date:
        return False
    if isinstance(terms, Merger) and (terms.acquirer, action.symbol) == (old, new):
        return True
    first, second = action.order, rename.order
    return action.symbol in (old, new) and first is not None and second is not None and first < second


def renamed(action: Action, announced: date, renames: Sequence[tuple[Action, date]]) -> Iterator[Action]:
    """`action` under the symbols of its ex-date, if it was pending when they changed.

    `renames` are in order, each with the day by which it had come and taken effect. One that is for some
    families alone gives a version for them, and leaves the first for the rest.
    """
    for rename, known in renames:
        assert isinstance(rename.terms, Rename)
        is_earlier = (
            rename.ex_date < action.ex_date
            if isinstance(action.terms, Rename)
            else rename.ex_date <= action.ex_date
        )
        if not is_earlier or announced > known or action.adds or precedes(action, rename):
            continue
        old, new = rename.symbol, rename.terms.new_symbol
        terms: dict[str, Any] = {name: new for name in _NAMING if getattr(action.terms, name, None) == old}
        if isinstance(action.terms, Merger) and action.terms.joins and "acquirer" in terms:
            terms["joins"] = replace(action.terms.joins, symbol=new)
        if terms or action.symbol == old:
            families = action.families
            if rename.families:
                yield action
                families = tuple(name for name in rename.families if action.is_for(name))
            symbol = new if action.symbol == old else action.symbol
            action = replace(action, symbol=symbol, terms=replace(action.terms, **terms), families=families)
    yield action


def in_order(announced: Iterable[Action]) -> list[Action]:
    """Sorts actions for applying. They are given in the order in which they were first announced.

    A day's renames come first, but for a departure that `precedes` one. Its corrections come last, so that
    none is before its dividend. Between them, the actions of each symbol change places by their `order`.
    """
    actions = list(announced)
    renames = [action for action in actions if isinstance(action.terms, Rename)]

    def stage(action: Action) -> int:
        if renames and any(precedes(action, rename) for rename in renames):
            return -2
        return isinstance(action.terms, DividendCorrection) - isinstance(action.terms, Rename)

    actions.sort(key=lambda action: (action.ex_date, stage(action)))
    places: dict[tuple[str, date], list[int]] = {}
    for n, action in enumerate(actions):
        if not stage(action):
            places.setdefault((action.symbol, action.ex_date), []).append(n)
    for own in (own for own in places.values() if len(own) > 1):
        for n, action in zip(own, _of_one_symbol([actions[n] for n in own]), strict=True):
            actions[n] = action
    return _totals_after_mergers(actions)


def _of_one_symbol(actions: list[Action]) -> list[Action]:
    """A share change gives the total after that day's splits, bonuses and rights, so it follows them."""
    actions = sorted(actions, key=lambda action: (action.order is None, action.order or 0))
    last = max((n for n, a in enumerate(actions) if isinstance(a.terms, Split | Bonus | Rights)), default=-1)
    return sorted(actions[: last + 1], key=lambda a: isinstance(a.terms, ShareChange)) + actions[last + 1 :]


def _totals_after_mergers(actions: list[Action]) -> list[Action]:
    """Puts an acquirer's new share total after its merger, or the shares issued would count twice."""
    deals = {(a.terms.acquirer, a.ex_date): n for n, a in enumerate(actions) if isinstance(a.terms, Merger)}

    def place(n: int) -> float:
        action = actions[n]
        deal = deals.get((action.symbol, action.ex_date), -1) if isinstance(action.terms, ShareChange) else -1
        return max(n, deal + 0.5)

    return [actions[n] for n in sorted(range(len(actions)), key=place)] if deals else actions
