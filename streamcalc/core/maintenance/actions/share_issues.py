"""Splits, bonus issues and rights issues (MVIS 6.4, Solactive 3.5)."""

from streamcalc.core.equity.carried_price import ExAdjustment
from streamcalc.core.equity.family_state import Done
from streamcalc.core.instants import day_start
from streamcalc.core.maintenance.adjusted_basket import rights_effect
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.model.action_terms import Bonus, Rights, Split
from streamcalc.core.model.events import Action


def split(family: AdjustedFamily, action: Action, issue: Split | Bonus) -> None:
    for _, holding in family.each(action.symbol):
        holding.reprice(ExAdjustment(day_start(action.ex_date, holding.timezone), 1 / issue.ratio))
        holding.shares *= issue.ratio


def rights(family: AdjustedFamily, action: Action, rights: Rights) -> Done:
    for basket, holding in family.each(action.symbol):
        cum_price = holding.close
        if effect := rights_effect(
            rights, cum_price, basket.family.method, day_start(action.ex_date, holding.timezone)
        ):
            holding.shares *= effect[0]
            holding.reprice(effect[1])
    return Done(action.ex_date, cum_price=cum_price)
