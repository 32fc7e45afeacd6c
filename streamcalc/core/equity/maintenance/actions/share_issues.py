"""Splits, bonus issues and rights issues (MVIS 6.4, Solactive 3.5)."""

from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.actions.price_effects import depends_on_price, issue_effect
from streamcalc.core.equity.baskets.family_state import Done
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.opened.conventions import Conventions, Effect
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.model.action_terms import Bonus, Rights, ShareChange, Split
from streamcalc.core.model.events import Action


def share_issue(family: AdjustedFamily, action: Action, issue: Split | Bonus | Rights) -> Done:
    if depends_on_price(issue):
        family.move_to_last_cum_price(action)
    done = family.take_effect(_issue, action).done
    for other in family.actions.applied_beside(action):  # that day's total is after this, so it is set again
        if isinstance(other.terms, ShareChange):
            del family.state.done[key_of(other)]
    return done


def _issue(conventions: Conventions, action: Action, held: tuple[Holding, ...]) -> Effect:
    issue = action.terms
    assert isinstance(issue, (Split, Bonus, Rights))
    moves, ex_start = [], conventions.ex_start(action, held[0].carried.security)
    for cum, returns in zip(held, conventions.returns, strict=True):
        factor, adjustment = issue_effect(issue, cum.close, conventions.rules.method, ex_start)
        ex = cum if factor == 1 else cum.times(factor).repriced(adjustment, conventions.jumps)
        withheld = ex.index_shares * (1 - 1 / factor) * conventions.tax(returns, cum, action)
        moves.append(replace(cum.moved(ex), withheld=withheld))
    # The lowest has had the most of any dividend taken off, and so is nearest to the market's.
    cum_price = min(each.close for each in held) if depends_on_price(issue) else None
    return Effect(moves, Done(action.ex_date, cum_price=cum_price))
