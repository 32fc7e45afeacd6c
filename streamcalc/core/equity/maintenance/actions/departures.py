"""Members that leave between reviews: takeovers and deletions (MVIS 5.2 and 5.4)."""

from msgspec.structs import replace

from streamcalc.core.actions.policy import acquirer_joins, deletes_at_once, is_deferred
from streamcalc.core.actions.share_counts import with_index_shares
from streamcalc.core.equity.maintenance.built_in.terms import note_deletion, note_merger
from streamcalc.core.equity.maintenance.entrants import entrant
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.replacements import needs_replacing, replace_member
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.model.action_terms import Delete, Merger
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import counts_of


def merger(family: AdjustedFamily, action: Action, terms: Merger) -> None:
    symbol, ratio = action.symbol, terms.ratio
    if terms.acquirer == symbol:
        raise CannotCalculate("the acquirer is the target itself")
    among_members = terms.acquirer in family
    outsider = None if among_members else acquirer_joins(family, action, terms)
    joining = entrant(family, outsider, family.closing.date) if outsider else None
    note_merger(family, action, terms, family.first(terms.acquirer) if among_members else joining)
    values = [basket.value() for basket in family.baskets]
    worth = [basket.worth(target) for basket, target in family.each(symbol)]
    replacing = not joining and needs_replacing(family, symbol)
    for basket, target in family.each(symbol):
        if joining and ratio:
            counts = with_index_shares(counts_of(joining), target.index_shares * ratio, family.rules.method)
            basket.holdings[terms.acquirer] = joining.with_counts(counts)
        elif joining and family.rules.method == "shares":
            basket.holdings[terms.acquirer] = joining.times(basket.worth(target) / basket.worth(joining))
        elif joining:
            basket.holdings[terms.acquirer] = joining
    if among_members and ratio:
        family.gain(terms.acquirer, symbol, ratio)
    if replacing:
        replace_member(family, symbol, worth, uncapped=among_members)
    family.remove(symbol, values)


def write_down(family: AdjustedFamily, action: Action, terms: Delete) -> None:
    """Let each index bear the move to a deletion's price."""
    if terms.price is not None and deletes_at_once(family, action, terms):
        note_deletion(family, action, terms.price)
        for basket, holding in family.each(action.symbol):
            basket.write_down(replace(holding, close=terms.price))
            basket.check()


def delete(family: AdjustedFamily, action: Action, terms: Delete) -> None:
    if is_deferred(family, terms):
        family.state.deferred[action.symbol] = str(action)
    if not deletes_at_once(family, action, terms):
        return
    write_down(family, action, terms)
    worth = [
        basket.worth(holding if holding.close else replace(holding, close=holding.carried.price))
        for basket, holding in family.each(action.symbol)
    ]
    values = [basket.value() for basket in family.baskets]
    if needs_replacing(family, action.symbol):
        replace_member(family, action.symbol, worth, uncapped=False)
    family.remove(action.symbol, values)
