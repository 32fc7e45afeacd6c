"""Which actions a family takes, and when: the keys of `[actions]`.

An event that names a family is that index owner's decision, and applies in spite of `acquirer_joins` and
`share_changes`.
"""

from datetime import date
from decimal import Decimal
from typing import Protocol

from streamcalc.core.exact import trusted
from streamcalc.core.model.action_terms import (
    Delete,
    Dividend,
    Merger,
    ShareChange,
    SpecialDividend,
    SpinOff,
    Treatment,
)
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Family, on_ex_date
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.members import Member

SHARIAH_REVIEW = "shariah_review"


class NamedFamily(Protocol):
    """A family's name, definition and calculation days."""

    @property
    def name(self) -> str: ...

    @property
    def rules(self) -> Family: ...

    @property
    def days(self) -> TradingDays: ...


def treatment_of(rules: Family, spin_off: SpinOff) -> Treatment:
    return spin_off.treatment or ("add" if spin_off.replaces else rules.actions.spin_off)


def acquirer_joins(family: NamedFamily, action: Action, merger: Merger) -> Member | None:
    return merger.joins if family.rules.actions.acquirer_joins or action.names(family.name) else None


def is_deferred(family: NamedFamily, deletion: Delete) -> bool:
    return deletion.reason in family.rules.actions.deferred_deletions


def deletes_at_once(family: NamedFamily, action: Action, deletion: Delete) -> bool:
    return not is_deferred(family, deletion) and (
        deletion.reason != SHARIAH_REVIEW or action.names(family.name)
    )


def leaves_lists(family: NamedFamily, action: Action) -> bool:
    """Whether the company is out of any list of the family's, though the basket may hold it for now."""
    if isinstance(terms := action.terms, Delete):
        return is_deferred(family, terms) or deletes_at_once(family, action, terms)
    return action.departs


def is_special(family: NamedFamily, action: Action, amount: Decimal, previous_close: Decimal) -> bool:
    size = on_ex_date(family.rules.actions.special_dividend_size, action.ex_date)
    if size is None or action.names(family.name):
        return isinstance(action.terms, SpecialDividend)
    return trusted(amount) >= trusted(size * previous_close)


def can_move_a_level(name: str, rules: Family, event: Action | Rebalance) -> bool:
    """False where the family is sure to pass it over, whatever the prices."""
    if isinstance(event, Rebalance):
        return True
    if isinstance(change := event.terms, ShareChange):
        is_taken = change.reason == "merger" or event.names(name) or rules.actions.share_changes != "never"
        return rules.method != "shares" and is_taken
    if isinstance(event.terms, Dividend) and not isinstance(event.terms, SpecialDividend):
        is_sized = on_ex_date(rules.actions.special_dividend_size, event.ex_date) is not None
        return is_sized or any(index.returns != "price" for index in rules.index)
    return True


def share_change_due(family: NamedFamily, action: Action, change: ShareChange, ratio: Decimal) -> date | None:
    """MVIS 5.1: a small change waits for the review, and a large one for the first day of a month."""
    rules, due = family.rules.actions, family.days.on_or_after(action.ex_date)
    if family.rules.method == "shares":
        return None
    if change.reason == "merger" or action.names(family.name):
        return due
    if rules.share_changes == "never" or trusted(abs(ratio - 1)) < rules.share_change_threshold:
        return None
    if rules.share_changes == "monthly" and due != family.days.on_or_after(due.replace(day=1)):
        return date(due.year + due.month // 12, due.month % 12 + 1, 1)
    return due
