"""Splits, bonus issues and rights issues (MVIS 6.4, Solactive 3.5)."""

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.actions.price_effects import depends_on_price, issue_effect
from streamcalc.core.equity.baskets.family_state import Done
from streamcalc.core.equity.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.model.action_terms import Bonus, Rights, ShareChange, Split
from streamcalc.core.model.events import Action


def share_issue(family: AdjustedFamily, action: Action, issue: Split | Bonus | Rights) -> Done:
    is_priced = depends_on_price(issue)
    if is_priced:
        family.move_to_last_cum_price(action)
    # The lowest has had the most of any dividend taken off, and so is nearest to the market's.
    cum_price = min(holding.close for _, holding in family.each(action.symbol))
    for basket, holding in family.each(action.symbol):
        ex_start = family.ex_start(action, holding.carried.security)
        factor, adjustment = issue_effect(issue, holding.close, family.rules.method, ex_start)
        if factor != 1:
            holding.shares *= factor
            holding.reprice(adjustment, basket.jumps)
            if tax := basket.tax(holding, action):
                basket.withhold(holding, holding.index_shares * (1 - 1 / factor) * tax)
    for other in family.actions.applied_beside(action):  # that day's total is after this, so it is set again
        if isinstance(other.terms, ShareChange):
            del family.state.done[key_of(other)]
    return Done(action.ex_date, cum_price=cum_price if is_priced else None)
