"""Replaces a family's baskets with those that a review chose."""

from msgspec.structs import replace

from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ZERO
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.maintenance.entrants import departure, entrant, frozen_shares
from streamcalc.core.model.events import Rebalance
from streamcalc.core.model.members import Member


def rebalance(family: AdjustedFamily, event: Rebalance) -> None:
    by_weight = any(member.shares is None for member in event.members)
    if by_weight and family.rules.method == "divisor":
        raise CannotCalculate("the method divisor needs each member's shares, not its weight")
    as_of = event.as_of or event.date
    joining = {m.symbol: entrant(family, m, as_of) for m in event.members if not _continues(family, m)}
    shares = [frozen_shares(family, member, as_of) for member in event.members]
    for basket in family.baskets:
        value, old = basket.value(), basket.holdings
        basket.holdings = {}
        for member, count in zip(event.members, shares, strict=True):
            priced = joining.get(member.symbol) or old[member.symbol]
            holding = family.holding(
                member, replace(priced.carried, security=member.security), priced.close, count
            )
            if by_weight:
                if not holding.close:
                    raise CannotCalculate(f"{member.symbol} has a weight but no price yet")
                holding.shares = (member.weight or ZERO) / (holding.close * basket.fx(holding.currency))
            basket.holdings[member.symbol] = holding
        basket.keep_value(value)
    family.state.leaving.clear()
    family.state.waiting_shares.clear()
    family.state.reserves, family.state.reserves_as_of = event.reserves, as_of
    gone = (departure(family, symbol, as_of, family.closing.date) for symbol in joining)
    family.notices.extend(f"{event} brings in {action.symbol} despite {action}" for action in gone if action)


def _continues(family: AdjustedFamily, member: Member) -> bool:
    holding = family.baskets[0].holdings.get(member.symbol)
    return holding is not None and holding.currency == member.currency
