"""Fills the place of a member that leaves between reviews, from the last review's reserves."""

from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.maintenance.entrants import departure, entrant


def needs_replacing(family: AdjustedFamily, symbol: str) -> bool:
    rules = family.rules.actions
    if symbol in family.state.leaving or rules.replace == "never":
        return False
    staying = len(family.baskets[0].holdings) - len(family.state.leaving) - 1
    return rules.replace == "always" or staying < rules.minimum_members


def _add_reserve(family: AdjustedFamily, worth: list[Decimal] | None) -> bool:
    """The best reserve joins: at `worth` in each index, or else uncapped. False if there is none."""
    as_of = family.state.reserves_as_of or family.rules.start.date
    for n, member in enumerate(family.state.reserves):
        if member.symbol in family or departure(family, member.symbol, as_of, family.day):
            continue
        family.state.reserves = family.state.reserves[n + 1 :]
        joining = entrant(family, replace(member, cap_factor=ONE), as_of)
        if not joining.shares and not worth:
            raise CannotCalculate(f"the reserve {member.symbol} has no shares")
        for basket, wanted in zip(family.baskets, worth or [ZERO] * len(family.baskets), strict=True):
            holding = basket.holdings[member.symbol] = replace(joining, shares=joining.shares or ONE)
            if wanted and family.rules.method == "divisor":
                holding.cap_factor = wanted / basket.worth(holding)
            elif wanted:
                holding.shares *= wanted / basket.worth(holding)
        return True
    return False


def replace_member(family: AdjustedFamily, symbol: str, worth: list[Decimal], *, uncapped: bool) -> None:
    """`worth` is the leaver's in each index."""
    rules = family.rules
    uncapped = rules.method == "divisor" and (uncapped or rules.actions.replacement_weight == "market_cap")
    if not _add_reserve(family, None if uncapped else worth):
        family.notices.append(f"{symbol} leaves without a replacement: no reserve is left")
