"""An action's flags, as the event that they stand for."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from streamcalc.core.errors import InputError
from streamcalc.core.model.action_terms import TERMS, Unusable
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member, Security
from streamcalc.desk.commands.proposal import refusal
from streamcalc.formats.events.single_event import read_event
from streamcalc.formats.tables.typed_words import keyword

_NOTES = ("families", "order", "distinct")
_ENTRANTS = {"spin_off": "child", "merger": "joins", "add": "member"}  # the term that is a member
_COLUMNS = Member.__struct_fields__[1:]
_LISTING = ("exchange", "currency", "country")
_ANY_TIME = "2000-01-01T00:00:00Z"


def flag(term: str) -> str:
    return "--" + term.replace("_", "-")


def kind_of(typed: str) -> str:
    if (kind := keyword(typed)) not in TERMS:
        raise InputError(
            f"{refusal('KIND: there is no action', typed, TERMS)}. The kinds: {', '.join(TERMS)}"
        )
    return kind


def refuse_foreign_flags(kind: str, given: Mapping[str, object]) -> None:
    taken = [term for term in TERMS[kind].__struct_fields__ if term != "member"]
    if kind in _ENTRANTS and (kind != "merger" or "joins" in given):
        taken += [column for column in _COLUMNS if column not in taken]
    if foreign := [term for term in given if term not in (*taken, *_NOTES)]:
        more = (
            ", and with --joins the acquirer's columns" if kind == "merger" and "joins" not in given else ""
        )
        raise InputError(
            f"{kind} takes no {', '.join(map(flag, foreign))}; it takes {', '.join(map(flag, taken))}{more}"
        )


def event_of(
    head: Mapping[str, str], given: Mapping[str, object], like: Collection[Security]
) -> dict[str, Any]:
    """`head` has the id, symbol, ex-date and kind. An entrant is listed as those `like` it are."""
    kind, event = head["action"], dict[str, Any](type="action", **head)
    term, own = _ENTRANTS.get(kind), (*TERMS[kind].__struct_fields__, *_NOTES)
    event |= {name: value for name, value in given.items() if name in own}
    if term and (kind == "add" or term in given):
        symbol = head["symbol"] if kind == "add" else given.get("acquirer" if kind == "merger" else term)
        columns = {name: value for name, value in given.items() if name not in own}
        like = [each for each in like if columns.get("exchange", each.exchange) == each.exchange]
        shared = {name: {getattr(each, name) for each in like} for name in _LISTING}
        usual = {name: values.pop() for name, values in shared.items() if len(values) == 1}
        event[term] = {"symbol": symbol, **usual, **columns}
    return event


def action_of(event: Mapping[str, object]) -> Action:
    """Reads it as a worker will, and names each problem by its flag."""
    try:
        action = read_event({**event, "ts": _ANY_TIME})[1]
    except InputError as error:
        raise InputError(*map(_by_flag, error.args)) from None
    assert isinstance(action, Action)
    if isinstance(action.terms, Unusable):
        raise InputError(*map(_by_flag, re.split(r"; (?=[\w., ]+: )", action.terms.problem)))
    return action


def _by_flag(problem: str) -> str:
    keys, _, cause = problem.partition(": ")
    named = {"symbol": "SYMBOL", "member": "SYMBOL", "child.symbol": "--child", "joins.symbol": "--acquirer"}
    return (
        ", ".join(named.get(key) or flag(key.rpartition(".")[2]) for key in keys.split(", ")) + f": {cause}"
    )
