"""The jump check at a spin-off. Only the market can say how the parent's last price is shared, so the first
prices of parent and child are judged by their sum.
"""

from msgspec import Struct

from streamcalc.core.market.jump_filter import JumpFilter


class Side(Struct, frozen=True):
    """The parent or the child, as worth so much for each of the parent's shares."""

    carried: float  # 0 for a child with no indicative price
    offered: float = 0  # a new price
    is_first: bool = True  # it has had no price since the ex-date began

    @property
    def worth(self) -> float:
        return self.offered or self.carried


def expected_of(own: Side, other: Side, cum: float, indicative: float, jumps: JumpFilter) -> float:
    """What `own`, whose first price is offered, should be worth. It is the offer itself if that is sound."""
    if not cum:  # the parent is itself a child that has never had a price
        return own.offered
    if not indicative and other.is_first and not other.offered:  # nothing says yet how `cum` is shared
        return cum if jumps.is_far(own.offered, 0, cum) else own.offered
    low = high = cum
    if not other.is_first:  # it may have traded for weeks
        since = other.worth + own.carried
        low, high = min(cum, since) if own.carried else cum, max(cum, since)
    if not jumps.is_far(total := own.offered + other.worth, low, high):
        return own.offered

    def explains(side: Side) -> bool:
        has_jumped = jumps.is_far(side.offered, side.carried, side.carried)
        return not side.carried or (has_jumped and (side.offered > side.carried) == (total > high))

    implied, is_shared = cum - other.worth, bool(other.is_first and other.offered and explains(other))
    if is_shared and not (explains(own) and (own.carried or implied > 0 or own.offered > cum)):
        return own.offered
    if implied > 0 and not (is_shared and indicative):
        return implied
    return own.carried or cum
