"""Fills the place of a member that leaves, from the last review's reserves."""

from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.actions.policy import leaves_lists
from streamcalc.core.equity.maintenance.entrants import entrant
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.equity.maintenance.pro_forma import ProForma
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE


def needs_replacing(family: AdjustedFamily, symbol: str) -> bool:
    """Whether a reserve must take the place of `symbol`, which may have left already."""
    rules, leaving = family.rules.actions, family.state.leaving
    if symbol in leaving or rules.replace == "never":
        return False
    staying = len(family.baskets[0].symbols - {symbol, *leaving})
    return rules.replace == "always" or staying < rules.minimum_members


def replace_member(family: AdjustedFamily, symbol: str, worth: list[Decimal], *, uncapped: bool) -> None:
    """The best reserve joins, at the leaver's `worth` in each index, or else at its own market cap."""
    rules = family.rules
    uncapped = rules.method == "divisor" and (uncapped or rules.actions.replacement_weight == "market_cap")
    if not (joining := _next_reserve(family)):
        family.notices.append(("no_reserve", f"{symbol} leaves without a replacement: no reserve is left"))
        return
    if uncapped and not joining.shares:
        raise CannotCalculate(f"the reserve {joining.symbol} has no shares")
    for basket, wanted in zip(family.baskets, worth, strict=True):
        holding = replace(joining, shares=joining.shares or ONE)
        if wanted and rules.method == "shares":
            holding = holding.times(wanted / basket.worth(holding))
        elif wanted and not uncapped:
            holding = replace(holding, cap_factor=wanted / basket.worth(holding))
        basket.holdings[joining.symbol] = holding


def _next_reserve(family: AdjustedFamily) -> Holding | None:
    state = family.state
    as_of = state.reserves_as_of or family.rules.start.date
    for n, member in enumerate(state.reserves):
        pro_forma = ProForma(family, [replace(member, cap_factor=ONE)], as_of)
        [listed] = pro_forma.listed.values()
        pro_forma.take_earlier_symbols(family.closing.date)
        pro_forma.catch_up()
        symbol = listed.member.symbol
        if pro_forma.listed.get(symbol) is listed and symbol not in family and not _is_going(family, symbol):
            pro_forma.hold_if_unusable()
            state.reserves = state.reserves[n + 1 :]
            if symbol in pro_forma.waiting:
                state.waiting_shares[symbol] = pro_forma.waiting[symbol]
            return entrant(family, listed.now, as_of)
    return None


def _is_going(family: AdjustedFamily, symbol: str) -> bool:
    """Whether a reserve is deleted or taken over today, or is renamed to a member's symbol."""
    today = family.actions.between(family.closing.date, family.day, symbol)
    return any(leaves_lists(family, action) or action.new_symbol in family for action in today)
