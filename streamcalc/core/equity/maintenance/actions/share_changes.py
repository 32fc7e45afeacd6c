"""A new total of shares or a new free float, for an index's own basket or for a review's list."""

from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.actions.policy import share_change_due
from streamcalc.core.equity.baskets.family_state import WaitingShares
from streamcalc.core.equity.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, trusted
from streamcalc.core.model.action_terms import ShareChange
from streamcalc.core.model.events import Action


def share_change(family: AdjustedFamily, action: Action, change: ShareChange) -> None:
    symbol = action.symbol
    if family.rules.method == "shares":
        return
    if not (shares := family.first(symbol).shares):
        raise CannotCalculate("the member has no shares to change")
    if now := take_in(family, family.state.waiting_shares, action, change, shares, family.day):
        change_shares(family, symbol, now)


def change_shares(family: AdjustedFamily, symbol: str, change: WaitingShares) -> None:
    for _, holding in family.each(symbol):
        holding.shares = trusted(holding.shares * change.ratio)
        holding.free_float = change.free_float or holding.free_float
    if change.is_total:
        family.state.totals_set[symbol] = family.day
    if change.free_float:
        family.state.floats_set[symbol] = family.day


def take_in(
    family: AdjustedFamily,
    waiting: dict[str, WaitingShares],
    action: Action,
    change: ShareChange,
    shares: Decimal,
    today: date,
) -> WaitingShares | None:
    """Returns the change if it is to be made now. One that must wait goes into `waiting`.

    A new total supersedes the total that waits, and a new float the float.
    """
    symbol, ratio = action.symbol, (change.shares or shares) / shares
    due, earlier = share_change_due(family, action, change, ratio), waiting.pop(action.symbol, None)
    if earlier and change.shares:
        earlier = replace(earlier, ratio=ONE, is_total=False)
    if earlier and change.free_float and due:
        earlier = replace(earlier, free_float=None)
    if earlier and (earlier.is_total or earlier.free_float):
        waiting[symbol] = earlier
    if not due:
        return None
    new = WaitingShares(due, ratio, change.free_float, str(action), is_total=change.shares is not None)
    if due <= today:
        return new
    if earlier := waiting.get(symbol):
        total = new if new.is_total else earlier
        new = replace(total, free_float=new.free_float or earlier.free_float)
    waiting[symbol] = new
    return None
