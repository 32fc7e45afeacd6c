"""The order in which corporate actions apply, and the symbols under which they do."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import Any

from msgspec.structs import replace

from streamcalc.core.model.action_terms import (
    Bonus,
    DividendCorrection,
    Merger,
    Rename,
    Rights,
    ShareChange,
    SpinOff,
    Split,
    Terms,
)
from streamcalc.core.model.events import Action

_NAMING = ("acquirer", "replaces")  # terms that hold a symbol
_STAGES: dict[type, int] = {Rename: -1, DividendCorrection: 1}  # the rest come between


def symbols_named(action: Action) -> list[str]:
    return [action.symbol, *(symbol for name in _NAMING if (symbol := getattr(action.terms, name, None)))]


def departures_first(actions: Sequence[Action]) -> list[Action]:
    """Those of a day's deletions and mergers that come ahead of all else, under the previous close's symbols.

    They do if another company takes the symbol that day, or if their `order` puts them before a rename.
    """
    if not (departures := [action for action in actions if action.departs]):
        return []
    renames = [action for action in actions if action.new_symbol]
    former = {rename.new_symbol: rename.symbol for rename in renames}
    taken = {*former, *(a.terms.child.symbol for a in actions if isinstance(a.terms, SpinOff))}
    orders = {rename.symbol: rename.order for rename in renames if rename.order is not None}
    leaving = {action.symbol for action in departures}

    def as_of_the_close(action: Action) -> Action:
        """An acquirer may be given by the symbol that it takes that day."""
        if not isinstance(terms := action.terms, Merger) or terms.acquirer not in former:
            return action
        if terms.acquirer in former.values() and terms.acquirer not in leaving:
            return action
        return replace(action, terms=_with_symbol(terms, terms.acquirer, former[terms.acquirer]))

    return [
        as_of_the_close(action)
        for action in departures
        if action.symbol in taken
        or (action.order is not None and action.order < orders.get(action.symbol, action.order))
    ]


def _with_symbol(terms: Terms, old: str, new: str) -> Terms:
    changed: dict[str, Any] = {name: new for name in _NAMING if getattr(terms, name, None) == old}
    if isinstance(terms, Merger) and terms.joins and "acquirer" in changed:
        changed["joins"] = replace(terms.joins, symbol=new)
    return replace(terms, **changed)


def renamed(action: Action, announced: date, renames: Sequence[tuple[Action, date]]) -> Iterator[Action]:
    """`action` under the symbols of its ex-date, if it was pending when they changed.

    `renames` are in order, each with the day by which it had come and taken effect. One that is for some
    families alone gives a version for them, and leaves the first for the rest.
    """
    for rename, known in renames:
        is_earlier = (
            rename.ex_date < action.ex_date if action.new_symbol else rename.ex_date <= action.ex_date
        )
        if not is_earlier or announced > known or action.adds:
            continue
        old, new = rename.symbol, rename.new_symbol
        if old in symbols_named(action):
            families = action.families
            if rename.families:
                yield action
                families = tuple(name for name in rename.families if action.is_for(name))
            symbol = new if action.symbol == old else action.symbol
            action = replace(
                action, symbol=symbol, terms=_with_symbol(action.terms, old, new), families=families
            )
    yield action


def in_order(announced: Iterable[Action]) -> list[Action]:
    """Sorts actions for applying. They are given in the order in which they were first announced.

    A day's renames come first. Its corrections come last, so that none is before its dividend. Between them,
    the actions of each symbol change places by their `order`.
    """
    actions = sorted(announced, key=lambda action: (action.ex_date, _STAGES.get(type(action.terms), 0)))
    counts = Counter([action.symbol for action in actions])
    places: dict[tuple[str, date], list[int]] = {}
    for n, action in enumerate(actions):
        if counts[action.symbol] > 1 and type(action.terms) not in _STAGES:
            places.setdefault((action.symbol, action.ex_date), []).append(n)
    for own in places.values():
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
