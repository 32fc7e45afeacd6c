"""A new total of shares, or a new free float."""

from datetime import date

from msgspec.structs import replace

from streamcalc.core.equity.family_state import WaitingShares
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import trusted
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.model.action_terms import (
    ShareChange,
)
from streamcalc.core.model.events import Action


def share_change(family: AdjustedFamily, action: Action, change: ShareChange) -> None:
    """MVIS 5.1: a small change waits for the review, and a large one for the first day of a month."""
    symbol = action.symbol
    if family.rules.method == "shares":
        return
    rules, shares = family.rules.actions, family.baskets[0].holdings[symbol].shares
    if not shares:
        raise CannotCalculate("the member has no shares to change")
    ratio = (change.shares or shares) / shares
    due = family.days.on_or_after(action.ex_date)
    waiting = family.state.waiting_shares
    if change.shares:  # a new total supersedes the one that waits; a new float does not
        waiting.pop(symbol, None)
    if change.reason != "merger":
        if trusted(abs(ratio - 1)) < rules.share_change_threshold:
            return
        if rules.share_changes == "monthly" and due != family.days.on_or_after(due.replace(day=1)):
            due = date(due.year + due.month // 12, due.month % 12 + 1, 1)
    later = WaitingShares(due, ratio, change.free_float, str(action))
    if due <= family.day:
        change_shares(family, symbol, later)
    elif earlier := waiting.get(symbol):
        waiting[symbol] = replace(earlier, free_float=change.free_float)
    else:
        waiting[symbol] = later


def change_shares(family: AdjustedFamily, symbol: str, change: WaitingShares) -> None:
    for basket in family.baskets:
        holding = basket.holdings[symbol]
        holding.shares = trusted(holding.shares * change.ratio)
        holding.free_float = change.free_float or holding.free_float
