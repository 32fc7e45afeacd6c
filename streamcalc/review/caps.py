"""Weights under a cap for each member, and caps on groups of members.

Every weight is the member's size times a multiplier, or its own cap if that is less. All members share one
multiplier, but for those of a group that stands at its cap, who share a smaller one. Capping again and again,
with the excess spread over the uncapped in proportion, ends at the same weights.
"""

from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate, chain, repeat
from math import prod

from msgspec import Struct

from streamcalc.core.errors import InputError
from streamcalc.core.exact import ONE, ZERO, exactly, trusted
from streamcalc.review.candidates import Candidate, Weights, ranked
from streamcalc.review.screens import percent

_SETTLED = Decimal("1e-24")  # well below the digits that are written
_NEAR_ENOUGH = Decimal("1e-13")
_VANISHING = Decimal("1e-30")
_MOST_ROUNDS = 2000


class CappedGroups(Struct, frozen=True):
    """Each member is in one of `groups`, and no group may weigh more than `cap`."""

    rule: str  # as a message names it
    cap: Decimal
    groups: dict[str, list[str]]  # symbols, by the group's name


def capped_by_rank(
    members: Sequence[Candidate],
    caps: Sequence[Decimal],
    sizes: Weights | None = None,
    by_group: Sequence[CappedGroups] = (),
) -> Weights:
    """`caps` are for the largest member, the next, and so on. The last is for all the rest too.

    Size is free-float market cap, unless `sizes` are given.
    """
    size = sizes or {stock.symbol: stock.float_cap for stock in members}
    symbols = (stock.symbol for stock in ranked(members, by=lambda stock: size[stock.symbol]))
    return capped(size, dict(zip(symbols, chain(caps, repeat(caps[-1])), strict=False)), by_group)


@exactly
def capped(sizes: Weights, caps: Weights, by_group: Sequence[CappedGroups] = ()) -> Weights:
    if (most := sum(caps.values(), ZERO)) < 1:
        raise InputError(
            f"the caps cannot be met: those of the {len(caps)} selected securities sum to {percent(most)}, "
            "less than 100%"
        )
    for each in by_group:
        most = sum((min(each.cap, _total(caps, group)) for group in each.groups.values()), ZERO)
        if most < 1:
            also = " and the caps on their members" if most < each.cap * len(each.groups) else ""
            raise InputError(
                f"{each.rule} cannot be met: with a cap of {percent(each.cap)}{also}, the "
                f"{len(each.groups)} selected groups can weigh {percent(most)}, less than 100%"
            )
    weights = _under_groups(sizes, caps, by_group) if by_group else _spread(sizes, caps, ONE)[0]
    return {symbol: trusted(weight) for symbol, weight in weights.items()}


def _total(weights: Weights, symbols: Sequence[str]) -> Decimal:
    return sum(map(weights.__getitem__, symbols), ZERO)


def _spread(sizes: Weights, caps: Weights, room: Decimal) -> tuple[Weights, Decimal]:
    """Weights that sum to `room`, and the multiplier of those that are uncapped."""
    order = sorted(sizes, key=lambda symbol: caps[symbol] / sizes[symbol])  # in which they reach their caps
    from_here_on, multiplier = list(accumulate(map(sizes.__getitem__, reversed(order)))), ZERO
    for symbol, uncapped in zip(order, reversed(from_here_on), strict=True):
        multiplier = room / uncapped
        if multiplier * sizes[symbol] <= caps[symbol]:
            break
        room -= caps[symbol]
    return {symbol: min(caps[symbol], multiplier * size) for symbol, size in sizes.items()}, multiplier


def _under_one_grouping(sizes: Weights, caps: Weights, each: CappedGroups) -> tuple[Weights, Weights]:
    """The weights, and the factor by which its group's cap holds each member back."""
    tighter, full_at = dict(caps), dict[str, Decimal]()
    for group in each.groups.values():
        if _total(caps, group) > each.cap:
            at_cap, multiplier = _spread({symbol: sizes[symbol] for symbol in group}, caps, each.cap)
            tighter |= at_cap
            full_at |= dict.fromkeys(group, multiplier)
    weights, multiplier = _spread(sizes, tighter, ONE)
    return weights, {symbol: min(ONE, full_at.get(symbol, multiplier) / multiplier) for symbol in sizes}


def _under_groups(sizes: Weights, caps: Weights, by_group: Sequence[CappedGroups]) -> Weights:
    """Groups of two columns overlap, so each column is solved in turn, given the others, until they agree."""
    factors = [dict.fromkeys(sizes, ONE) for _ in by_group]
    weights, moved = dict.fromkeys(sizes, ZERO), ONE
    for _ in range(_MOST_ROUNDS):
        moved = ZERO
        for n, each in enumerate(by_group):
            others, before = factors[:n] + factors[n + 1 :], weights
            held_back = {s: size * prod(other[s] for other in others) for s, size in sizes.items()}
            weights, factors[n] = _under_one_grouping(held_back, caps, each)
            moved = max(moved, *(abs(weights[symbol] - before[symbol]) for symbol in sizes))
        if moved < _SETTLED or prod(min(each.values()) for each in factors) < _VANISHING:
            break
    if moved < _NEAR_ENOUGH and min(weights.values()) > _SETTLED:
        return weights
    totals = ((_total(weights, g), each, name) for each in by_group for name, g in each.groups.items())
    total, worst, name = max(totals, key=lambda found: found[0] - found[1].cap)
    rules = " and ".join(f"{each.rule} of {percent(each.cap)}" for each in by_group)
    raise InputError(
        f"{rules} cannot be met together by the {len(sizes)} selected securities, each with some weight: "
        f"{name} is left at {percent(total)}, against a cap of {percent(worst.cap)}"
    )
