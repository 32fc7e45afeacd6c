"""Marks a jump that a day's changes were valued at. If it proves wrong, so are they."""

from collections.abc import Mapping
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.maintenance.kept_level import KeptLevel
from streamcalc.core.exact import ZERO, as_decimal


def with_jumps_exposed(old: Basket, adjusted: KeptLevel, new: Basket) -> Basket:
    """`new`, with its jumps marked if undoing them would no longer give the level that it would have."""
    after, material = _jumps(new), adjusted.family.checks.material
    if not after or not material or not (both := after.keys() & (before := _jumps(old)).keys()):
        return new
    was, now = (
        _if_undone(b, {s: jumps[s] for s in both}, adjusted) for b, jumps in ((old, before), (new, after))
    )
    if abs(now / was - 1) < material:
        return new
    return replace(new, carried=tuple(_marked(c) if c.security.symbol in both else c for c in new.carried))


def _jumps(basket: Basket) -> dict[str, Decimal]:
    """By symbol: the ratio of each that a price which came back would end."""
    return {
        carried.security.symbol: as_decimal(jump.ratio)
        for carried in basket.carried
        if (jump := carried.watch.jump) and not (jump.confirmed or jump.exposed)
    }


def _if_undone(basket: Basket, ratios: Mapping[str, Decimal], adjusted: KeptLevel) -> Decimal:
    """The factor on the basket's value."""
    value = undone = ZERO
    for carried, close, shares in zip(basket.carried, basket.closes, basket.index_shares(), strict=True):
        worth = close * shares * adjusted.fx(carried.security.currency)
        value, undone = value + worth, undone + worth / ratios.get(carried.security.symbol, 1)
    return undone / value


def _marked(carried: CarriedPrice) -> CarriedPrice:
    assert carried.watch.jump
    return replace(carried, watch=replace(carried.watch, jump=replace(carried.watch.jump, exposed=True)))
