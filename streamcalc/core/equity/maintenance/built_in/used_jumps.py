"""Marks the jumps at which a day's changes were valued. Only editions that record no built-in errors do."""

from collections.abc import Mapping
from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.maintenance.opened.adjusted_basket import AdjustedBasket
from streamcalc.core.exact import ZERO, as_decimal


def with_used_jumps_marked(old: Basket, adjusted: AdjustedBasket, new: Basket) -> Basket:
    """Should a material one prove wrong, so are the changes, and a later price cannot mend the level."""
    if adjusted.rules.checks.switches.records_built_in_errors:
        return new
    after, material = _jumps(new), adjusted.rules.checks.material
    if not after or not material or not (both := after.keys() & (before := _jumps(old)).keys()):
        return new
    was, now = (
        _if_undone(b, {s: jumps[s] for s in both}, adjusted) for b, jumps in ((old, before), (new, after))
    )
    if abs(now / was - 1) < material:
        return new
    marked = {n: _marked(new.carried[n]) for n, symbol in enumerate(new.symbols) if symbol in both}
    return replace(new, carried=new.carried.with_own(marked))


def _jumps(basket: Basket) -> dict[str, Decimal]:
    """By symbol: the ratio of each that a price which came back would end."""
    return {
        carried.security.symbol: as_decimal(jump.ratio)
        for carried in basket.carried
        if (jump := carried.watch.jump) and not (jump.confirmed or jump.used_in_adjustment)
    }


def _if_undone(basket: Basket, ratios: Mapping[str, Decimal], adjusted: AdjustedBasket) -> Decimal:
    """The factor on the basket's value."""
    value = undone = ZERO
    for carried, close, shares in zip(basket.carried, basket.closes, basket.index_shares(), strict=True):
        worth = close * shares * adjusted.fx(carried.security.currency)
        value, undone = value + worth, undone + worth / ratios.get(carried.security.symbol, 1)
    return undone / value


def _marked(carried: CarriedPrice) -> CarriedPrice:
    assert carried.watch.jump
    return replace(
        carried, watch=replace(carried.watch, jump=replace(carried.watch.jump, used_in_adjustment=True))
    )
