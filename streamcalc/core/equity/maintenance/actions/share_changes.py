"""A new total of shares or a new free float."""

from streamcalc.core.actions.share_counts import take_in
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, trusted
from streamcalc.core.model.action_terms import ShareChange
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import WaitingShares


def share_change(family: AdjustedFamily, action: Action, change: ShareChange) -> None:
    symbol = action.symbol
    if family.rules.method == "shares":
        return
    if not (shares := family.first(symbol).shares):
        raise CannotCalculate("the member has no shares to change")
    announced = family.actions.announced_at(action)
    if now := take_in(family, family.state.waiting_shares, action, change, shares, family.day, announced):
        change_shares(family, symbol, now)


def change_shares(family: AdjustedFamily, symbol: str, change: WaitingShares) -> None:
    for basket, holding in family.each(symbol):
        shares, free_float = trusted(holding.shares * change.ratio), change.free_float or holding.free_float
        basket.put(holding.with_counts((shares, free_float, holding.cap_factor)))
    if change.is_total:
        family.state.totals_set[symbol] = family.day
        resized = family.valued_at.resized
        resized[symbol] = change.ratio * (resized[symbol][0] if symbol in resized else ONE), change.why
    if change.free_float:
        family.state.floats_set[symbol] = family.day
