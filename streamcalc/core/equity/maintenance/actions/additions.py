"""A member that the index owner adds between reviews."""

from msgspec.structs import replace

from streamcalc.core.equity.maintenance.entrants import entrant
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.model.action_terms import Add
from streamcalc.core.model.events import Action


def add(family: AdjustedFamily, action: Action, terms: Add) -> None:
    member, by_weight = terms.member, family.rules.method == "shares"
    if member.symbol in family:
        raise CannotCalculate("it is a member already")
    if by_weight and not 0 < (member.weight or 0) < 1:
        raise CannotCalculate("the method shares needs the member's weight, above 0 and below 1")
    if not by_weight and not member.shares:
        raise CannotCalculate("the method divisor needs the member's shares, not its weight")
    joining = entrant(family, member, family.closing.date)
    for basket in family.baskets:
        value, shares = basket.value(), joining.shares
        if by_weight and (weight := member.weight):
            shares = value * weight / (1 - weight) / (joining.close * basket.fx(joining.currency))
        basket.holdings[member.symbol] = replace(joining, shares=shares)
        basket.keep_value(value)
