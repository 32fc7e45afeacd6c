"""Splits, bonus issues and rights issues (MVIS 6.4, Solactive 3.5)."""

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.actions.policy import taxable_part
from streamcalc.core.actions.price_effects import depends_on_price, issue_effect
from streamcalc.core.equity.baskets.family_state import Done
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.opened.conventions import Conventions, Effect
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.exact import ZERO
from streamcalc.core.model.action_terms import Bonus, Rights, ShareChange, Split
from streamcalc.core.model.events import Action


def share_issue(family: AdjustedFamily, action: Action, issue: Split | Bonus | Rights) -> Done:
    if depends_on_price(issue):
        family.move_to_last_cum_price(action)
    cum_and_taxed = family.each(action.symbol) if taxable_part(family.rules.actions, issue) else []
    done = family.take_effect(_issue, action)
    for basket, cum in cum_and_taxed:
        ex, tax = basket[action.symbol], family.conventions.tax(basket.index.returns, cum, action)
        factor = issue_effect(issue, cum.close, family.rules.method, ex_start=0)[0]
        basket.withhold(ex, ex.index_shares * (1 - 1 / factor) * tax)
    for other in family.announcements.beside(action):  # that day's total is after this, so it is set again
        if isinstance(other.terms, ShareChange) and other in family.actions.applied_beside(action):
            del family.state.done[key_of(other)]
    return done


def _issue(conventions: Conventions, action: Action, held: list[Holding]) -> Effect:
    issue, became, ex_start = action.terms, [], conventions.barred.ex_start(action, held[0].carried.security)
    assert isinstance(issue, (Split, Bonus, Rights))
    for share in held:
        factor, adjustment = issue_effect(issue, share.close, conventions.method, ex_start)
        became.append(share if factor == 1 else share.times(factor).repriced(adjustment, conventions.jumps))
    # The lowest has had the most of any dividend taken off, and so is nearest to the market's.
    cum_price = min(each.close for each in held) if depends_on_price(issue) else None
    return Effect(became, [ZERO] * len(held), Done(action.ex_date, cum_price=cum_price))
