"""Which actions a family takes, and when: the keys of `[actions]`.

An event that names a family is that index owner's decision, and applies in spite of `acquirer_joins` and
`share_changes`.
"""

from datetime import date
from decimal import Decimal
from typing import Protocol

from streamcalc.core.exact import ZERO, trusted
from streamcalc.core.instants import local_date
from streamcalc.core.model.action_terms import (
    Bonus,
    Delete,
    Dividend,
    DividendCorrection,
    Merger,
    ShareChange,
    SpecialDividend,
    SpinOff,
    Terms,
    Treatment,
)
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import ActionRules, Family, on_ex_date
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


def is_special(rules: ActionRules, action: Action, amount: Decimal, previous_close: Decimal) -> bool:
    """Of a dividend that is for the family, and so names it if it names any."""
    size = on_ex_date(rules.special_dividend_size, action.ex_date)
    if size is None or action.families is not None:
        return isinstance(action.terms, SpecialDividend)
    return trusted(amount) >= trusted(size * previous_close)


def can_move_a_level(name: str, rules: Family, event: Action | Rebalance) -> bool:
    """False where the family is sure to pass it over, whatever the prices."""
    if isinstance(event, Rebalance):
        return True
    if isinstance(change := event.terms, ShareChange):
        is_taken = _is_decided(name, event, change) or rules.actions.share_changes != "never"
        return rules.method != "shares" and is_taken
    if isinstance(event.terms, Dividend) and not isinstance(event.terms, SpecialDividend):
        is_sized = on_ex_date(rules.actions.special_dividend_size, event.ex_date) is not None
        return is_sized or any(index.returns != "price" for index in rules.index)
    return True


def taxable_part(rules: ActionRules, terms: Terms) -> Decimal:
    """Of the shares that an action hands out: the part on which the family bears withholding."""
    return terms.taxable if rules.taxes_stock_dividends and isinstance(terms, Bonus | SpinOff) else ZERO


def share_change_due(
    family: NamedFamily, action: Action, change: ShareChange, ratio: Decimal, announced: int
) -> date | None:
    """MVIS 5.1: a small change waits for the review, and a large one for its notice and a month's first day.

    No price moves with a share change, so no level is wrong for the wait.
    """
    rules, days = family.rules.actions, family.days
    if family.rules.method == "shares":
        return None
    if _is_decided(family.name, action, change):
        return days.on_or_after(action.ex_date)
    if rules.share_changes == "never" or _is_small(rules, trusted(abs(ratio - 1))):
        return None
    due = days.on_or_after(action.ex_date)
    if notice := rules.share_change_notice_days:
        due = max(due, days.shift(local_date(announced, family.rules.schedule.timezone), notice))
    if rules.share_changes == "monthly" and due != days.on_or_after(due.replace(day=1)):
        return date(due.year + due.month // 12, due.month % 12 + 1, 1)
    return due


def _is_decided(name: str, action: Action, change: ShareChange) -> bool:
    return change.reason == "merger" or action.names(name)


def _is_small(rules: ActionRules, change: Decimal) -> bool:
    threshold = rules.share_change_threshold
    return change < threshold or (0 < change == threshold and rules.share_change_at_threshold == "small")


def short_notice(family: NamedFamily, action: Action, announced: int) -> str | None:
    """MVIS 6.4: what to tell of an action that is applied, if it was announced too shortly before.

    A cash dividend may be known as late as its ex-date (4.2). What waits is not being applied. Up to its
    first day, a family is still being given what was announced before it began.
    """
    rules, terms = family.rules, action.terms
    if not rules.actions.notice_days or isinstance(terms, Dividend | DividendCorrection):
        return None
    if isinstance(terms, Delete) and not deletes_at_once(family, action, terms):
        return None
    if isinstance(terms, ShareChange) and (
        rules.method == "shares" or not _is_decided(family.name, action, terms)
    ):
        return None
    known, due = local_date(announced, rules.schedule.timezone), family.days.on_or_after(action.ex_date)
    if known <= family.days.shift(rules.start.date, 1) or (due - known).days >= rules.actions.notice_days:
        return None
    return (
        f"{action} takes effect on {due}, though it came only on {known}: "
        f"the notice period is {rules.actions.notice_days} days"
    )
