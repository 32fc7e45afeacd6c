"""What share changes and takeovers do to a count of shares, in an index's basket or in a list."""

from datetime import date
from decimal import Decimal
from typing import Protocol

from msgspec.structs import replace

from streamcalc.core.actions.policy import NamedFamily, share_change_due
from streamcalc.core.exact import ONE, rounded
from streamcalc.core.model.action_terms import ShareChange
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import WaitingShares


class Stake(Protocol):
    shares: Decimal
    free_float: Decimal
    cap_factor: Decimal


def absorb(stake: Stake, gained: Decimal, issued: Decimal, float_places: int | None) -> None:
    """Gain index shares that the company `issued` as so many shares. The cap factor stays."""
    floating = stake.shares * stake.free_float + gained / stake.cap_factor
    stake.free_float = rounded(min(ONE, floating / (stake.shares + issued)), float_places) or stake.free_float
    stake.shares = floating / stake.free_float  # takes up the rounding of the float


def take_index_shares(stake: Stake, wanted: Decimal, method: str) -> None:
    """For an acquirer that joins. It keeps its own total and float, so its cap factor makes up the
    difference.
    """
    if method == "divisor" and stake.shares:
        stake.cap_factor = wanted / (stake.shares * stake.free_float)
    else:
        stake.shares = wanted / (stake.free_float * stake.cap_factor)


def take_in(
    family: NamedFamily,
    waiting: dict[str, WaitingShares],
    action: Action,
    change: ShareChange,
    shares: Decimal,
    today: date,
    announced: int,
) -> WaitingShares | None:
    """Returns the change if it is to be made now. One that must wait goes into `waiting`.

    A new total supersedes the total that waits, and a new float the float.
    """
    symbol, ratio = action.symbol, (change.shares or shares) / shares
    due, earlier = share_change_due(family, action, change, ratio, announced), waiting.pop(symbol, None)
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


def add_to_waiting(waiting: dict[str, WaitingShares], symbol: str, before: Decimal, after: Decimal) -> None:
    """Shares that were issued for another company add to a total that waits. A split would multiply it."""
    if change := waiting.get(symbol):
        waiting[symbol] = replace(change, ratio=1 + (change.ratio - 1) * before / after)
