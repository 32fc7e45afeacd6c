"""A new total of shares, or a new free float."""

from msgspec.structs import replace

from streamcalc.core.equity.family_state import WaitingShares
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import trusted
from streamcalc.core.maintenance.actions.policy import share_change_due
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.model.action_terms import ShareChange
from streamcalc.core.model.events import Action


def share_change(family: AdjustedFamily, action: Action, change: ShareChange) -> None:
    symbol, waiting = action.symbol, family.state.waiting_shares
    if family.rules.method == "shares":
        return
    if not (shares := family.first(symbol).shares):
        raise CannotCalculate("the member has no shares to change")
    ratio = (change.shares or shares) / shares
    if change.shares:  # a new total supersedes the one that waits; a new float does not
        waiting.pop(symbol, None)
    if not (due := share_change_due(family, action, change, ratio)):
        return
    later = WaitingShares(due, ratio, change.free_float, str(action), is_total=change.shares is not None)
    if due <= family.day:
        change_shares(family, symbol, later)
    elif earlier := waiting.get(symbol):
        waiting[symbol] = replace(earlier, free_float=change.free_float)
    else:
        waiting[symbol] = later


def change_shares(family: AdjustedFamily, symbol: str, change: WaitingShares) -> None:
    for _, holding in family.each(symbol):
        holding.shares = trusted(holding.shares * change.ratio)
        holding.free_float = change.free_float or holding.free_float
    if change.is_total:
        family.state.totals_set[symbol] = family.day
    if change.free_float:
        family.state.floats_set[symbol] = family.day
