"""A member takes a new symbol. Its price and all that waits for it go with it."""

from msgspec.structs import replace

from streamcalc.core.equity.maintenance.entrants import last_price
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.model.action_terms import DividendCorrection, Rename
from streamcalc.core.model.events import Action


def _tell_if_unheard_of(family: AdjustedFamily, departure: Action, rename: Action) -> None:
    """If no company had the symbol, the sender probably meant the one that takes it."""
    security = replace(family.first(rename.symbol).carried.security, symbol=departure.symbol)
    if family.rules.checks.switches.tells_whose_departure and not last_price(family, security).price:
        reason = (
            f"{departure} is passed over, as of the company that had that symbol before {rename}; "
            "if it is of the member, send it again with another id and a later ex-date"
        )
        family.notices.append(("action_order", reason))


def rename(family: AdjustedFamily, action: Action, terms: Rename) -> None:
    old, new = action.symbol, terms.new_symbol
    if new in family:
        raise CannotCalculate(f"{new} is a member already")
    for other in family.actions.ahead_of(action, new, family.closing.date):
        if other.departs and not family.actions.is_applied(other):
            _tell_if_unheard_of(family, other, action)
        if not isinstance(other.terms, DividendCorrection):  # it was of the company that had the symbol
            family.pass_over(other)
    family.move_to_last_cum_price(action)
    for basket, holding in family.each(old):
        security = replace(holding.carried.security, symbol=new)
        # An earlier price under the new symbol was another company's.
        floor = max(holding.carried.floor, family.barred.ex_start(action, security) - 1)
        basket.rename(old, replace(holding, carried=replace(holding.carried, security=security, floor=floor)))
    for table in family.state.by_symbol:
        if old in table:
            table[new] = table.pop(old)
    family.renamed.append((old, new))
