"""Members that leave between reviews: takeovers and deletions (MVIS 5.2 and 5.4)."""

from msgspec.structs import replace

from streamcalc.core.errors import CannotCalculate
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.maintenance.entrants import entrant
from streamcalc.core.maintenance.replacements import needs_replacing, replace_member
from streamcalc.core.model.action_terms import Delete, Merger
from streamcalc.core.model.events import Action


def merger(family: AdjustedFamily, action: Action, merger: Merger) -> None:
    if merger.acquirer == action.symbol:
        raise CannotCalculate("the acquirer is the target itself")
    among_members = merger.acquirer in family
    joins = None if among_members or not merger.joins else entrant(family, merger.joins, family.closing.date)
    values = [basket.value() for basket in family.baskets]
    worth = [basket.worth(target) for basket, target in family.each(action.symbol)]
    replacing = not joins and needs_replacing(family, action.symbol)
    for basket, target in family.each(action.symbol):
        ratio = merger.new / merger.held if merger.new and merger.held else None
        if joins:
            acquirer = basket.holdings[merger.acquirer] = replace(joins)
            if ratio:
                acquirer.shares = target.index_shares * ratio / (acquirer.free_float * acquirer.cap_factor)
            elif basket.family.method == "shares":
                acquirer.shares *= basket.worth(target) / basket.worth(acquirer)
        elif among_members and ratio:
            basket.add_index_shares(
                basket.holdings[merger.acquirer], target.index_shares * ratio, target.shares * ratio
            )
    if replacing:
        replace_member(family, action.symbol, worth, uncapped=among_members)
    family.remove(action.symbol, values)


def delete(family: AdjustedFamily, action: Action, deletion: Delete) -> None:
    if deletion.reason in family.rules.actions.deferred_deletions:
        return
    worth = []
    for basket, holding in family.each(action.symbol):
        before = basket.worth(holding)
        if deletion.price is not None:
            basket.write_down(holding, deletion.price)
        worth.append(basket.worth(holding) or before)
    values = [basket.value() for basket in family.baskets]
    if needs_replacing(family, action.symbol):
        replace_member(family, action.symbol, worth, uncapped=False)
    family.remove(action.symbol, values)
