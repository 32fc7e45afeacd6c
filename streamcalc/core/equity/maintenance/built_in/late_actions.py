"""How far a family's levels are out for want of an action that came too late to be applied."""

from decimal import Decimal

from streamcalc.core.actions.policy import is_special
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.model.action_terms import (
    Bonus,
    Dividend,
    DividendCorrection,
    Rights,
    ShareChange,
    Split,
    TreasuryDividend,
)
from streamcalc.core.model.events import Action


def sizes_of(family: AdjustedFamily, action: Action) -> tuple[list[float], bool]:
    """For each index, at the last close, whose prices are ex the action.

    Where the terms do not give the error, it is the member's weight instead, and the flag is true.
    """
    if action.symbol not in family or action.adds:
        return [1.0] * len(family.baskets), True
    lost = _lost(family, action)
    weights = [basket.worth(holding) / basket.value() for basket, holding in family.each(action.symbol)]
    parts = zip(weights, lost or [ONE] * len(weights), strict=True)
    return [
        float(abs(weight * part / (1 + weight * part if lost else 1))) for weight, part in parts
    ], not lost


def _lost(family: AdjustedFamily, action: Action) -> list[Decimal] | None:
    """What each index should have had besides, as a part of what it has in the member."""
    member, count = family.first(action.symbol), len(family.baskets)

    def paid(part: Decimal, *, special: bool, franked: Decimal = ZERO) -> list[Decimal]:
        taken, each = family.conventions.taken, family.conventions.returns
        return [part * taken(by, member, action.ex_date, special=special, franked=franked) for by in each]

    match terms := action.terms:
        case Split() | Bonus():
            return [terms.ratio - 1] * count
        case ShareChange():  # it moves no level by itself
            return [ZERO] * count
        case TreasuryDividend():
            return paid(terms.new / terms.held, special=terms.special)
        case Rights() if terms.price is not None and member.close:
            return [terms.new / terms.held * max(1 - terms.price / member.close, ZERO)] * count
        case DividendCorrection() if member.close:
            return paid(terms.amount / member.close, special=False)
        case Dividend() if member.close:
            amount = terms.amount * family.closing.fx(terms.currency or member.currency, member.currency)
            special = is_special(family.rules.actions, action, amount, member.close + amount)
            return paid(amount / member.close, special=special, franked=terms.franked)
    return None
