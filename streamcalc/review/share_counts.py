"""Brings a universe's share counts and prices forward through splits, bonuses and rights."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.actions.announcements import Announcements
from streamcalc.core.actions.duplicates import duplicated
from streamcalc.core.actions.price_effects import issue_effect
from streamcalc.core.errors import InputError
from streamcalc.core.exact import ONE, trusted
from streamcalc.core.model.action_terms import Bonus, Rename, Rights, Split
from streamcalc.core.model.events import Action, TimedEvent, Withdrawal
from streamcalc.review.candidates import Candidate

Issues = Mapping[str, Sequence[Split | Bonus | Rights]]  # by the symbol of the selection day


def announced(events: Iterable[TimedEvent], *, refuse_duplicates: bool) -> Announcements:
    """`events` are in time order. Amendments, withdrawals and duplicates count as in the calculator."""
    announcements = Announcements({})
    for timed in events:
        event = timed.event
        if not isinstance(event, Action | Withdrawal):
            continue
        announcements.backdate(timed, event)
        if announcements.is_repeat(timed, event):
            continue
        if not (isinstance(event, Action) and (first := duplicated(event, announcements.alike(event)))):
            announcements.add(timed, event)
        elif refuse_duplicates:
            raise InputError(f'{timed.origin}: {event} repeats {first.id}; remove it, or mark it "distinct"')
    return announcements


def issues_between(events: Iterable[TimedEvent], family: str, after: date, up_to: date) -> Issues:
    announcements = announced(events, refuse_duplicates=True)
    issues: dict[str, list[Split | Bonus | Rights]] = {}
    former: dict[str, str] = {}
    for action in announcements.actions(after, up_to):
        symbol = former.get(action.symbol, action.symbol)
        if action.is_for(family) and isinstance(action.terms, Rename):
            former[action.terms.new_symbol] = symbol
        elif action.is_for(family) and isinstance(action.terms, Split | Bonus | Rights):
            issues.setdefault(symbol, []).append(action.terms)
    return issues


def brought_forward(stock: Candidate, issues: Issues) -> Candidate:
    """Rights are judged at the selection day's price, which is the last one known from before them."""
    if not (stock.symbol in issues and stock.shares and stock.price):
        return stock
    factor, price = ONE, stock.price
    for issue in issues[stock.symbol]:
        more, adjustment = issue_effect(issue, price, "divisor", ex_start=0)
        factor, price = factor * more, adjustment(price)
    shares: Decimal = trusted(stock.shares * factor)
    return replace(stock, shares=shares, price=trusted(price))
