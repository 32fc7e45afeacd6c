"""What share changes and takeovers do to a count of shares, in an index's basket or in a list."""

from datetime import date
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.actions.policy import NamedFamily, share_change_due
from streamcalc.core.exact import ONE, rounded
from streamcalc.core.model.action_terms import ShareChange
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Counts, WaitingShares


def absorbed(counts: Counts, gained: Decimal, issued: Decimal, float_places: int | None) -> Counts:
    """With index shares gained, which the company `issued` as so many shares. The cap factor stays."""
    shares, free_float, cap_factor = counts
    floating = shares * free_float + gained / cap_factor
    free_float = rounded(min(ONE, floating / (shares + issued)), float_places) or free_float
    return floating / free_float, free_float, cap_factor  # the shares take up the rounding of the float


def with_index_shares(counts: Counts, wanted: Decimal, method: str) -> Counts:
    """For an acquirer that joins. It keeps its own total and float, so its cap factor makes up the rest."""
    shares, free_float, cap_factor = counts
    if method == "divisor" and shares:
        return shares, free_float, wanted / (shares * free_float)
    return wanted / (free_float * cap_factor), free_float, cap_factor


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
