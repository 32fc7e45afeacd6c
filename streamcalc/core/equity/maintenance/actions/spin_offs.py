"""A spin-off, or a dividend in another company's shares (MVIS 5.3)."""

from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.actions.policy import treatment_of
from streamcalc.core.actions.price_effects import ExAdjustment, SpinOffPair
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.family_state import Leaving, SpunOff
from streamcalc.core.equity.maintenance.entrants import indicative_price, last_price
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, trusted
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.model.action_terms import SpinOff
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import counts_of


def spin_off(family: AdjustedFamily, action: Action, terms: SpinOff) -> None:
    child = terms.child.symbol
    if child in (action.symbol, terms.replaces):
        raise CannotCalculate("the child is its own parent, or replaces itself")
    if terms.replaces and terms.replaces not in family:
        raise CannotCalculate(f"it replaces {terms.replaces}, which is no member")
    if (treatment := treatment_of(family.rules, terms)) == "parent_only":
        _parent_only(family, action, terms)
    elif child in family:
        _more_of_a_member(family, action, terms)
    else:
        for other in family.actions.ahead_of(action, child, family.closing.date):
            if other.departs:  # it was of the company that had the symbol
                family.pass_over(other)
        _new_child(family, action, terms)
        family.state.spun_off[child] = SpunOff(action.id, action.ex_date)
        if treatment == "add_then_remove":
            family.state.leaving[child] = Leaving(family.rules.actions.spin_off_days)
    for basket, parent in family.each(action.symbol) if treatment != "parent_only" else ():
        tax = family.conventions.tax(basket.index.returns, parent, action)
        basket.withhold(basket[child], parent.index_shares * terms.new / terms.held * tax)
    if terms.replaces:
        family.remove(terms.replaces)


def _lowering(
    family: AdjustedFamily,
    action: Action,
    parent: Holding,
    amount: Decimal,
    child: str = "",
    units: float = 0,
) -> ExAdjustment:
    """The market sets what the child is worth, so the parent may fall by any amount that the child explains.

    With several children on one day, no one of them can be set against it.
    """
    parent.must_cover(amount)
    beside = family.actions.between(action.ex_date - ONE_DAY, action.ex_date, action.symbol)
    is_alone = sum(isinstance(a.terms, SpinOff) for a in beside) <= 1
    is_paired = is_alone and family.rules.checks.switches.checks_children
    pair = SpinOffPair(child, 1, units, float(parent.close), float(amount)) if is_paired else None
    return ExAdjustment(family.barred.ex_start(action, parent.carried.security), ONE, -amount, 1, pair)


def _parent_only(family: AdjustedFamily, action: Action, terms: SpinOff) -> None:
    child = terms.child.security
    for basket, parent in family.each(action.symbol):
        price = terms.price or (
            (last_price(family, child).price or terms.child.price or ZERO)
            * basket.fx(child.currency)
            / basket.fx(parent.currency)
        )
        if not price:
            raise CannotCalculate("the parent alone stays, so the child's price is needed")
        parent.must_cover(amount := price * terms.new / terms.held)
        tax = family.conventions.tax(basket.index.returns, parent, action)
        taken = amount * (1 - tax) if tax else amount
        basket.put(family.conventions.distributed(parent, _lowering(family, action, parent, taken)))


def _more_of_a_member(family: AdjustedFamily, action: Action, terms: SpinOff) -> None:
    ratio = terms.new / terms.held
    for basket, parent in family.each(action.symbol):
        child = basket.holdings[terms.child.symbol]
        price = child.close * basket.fx(child.currency) / basket.fx(parent.currency)
        lowering = _lowering(family, action, parent, price * ratio)
        basket.put(parent.repriced(lowering, family.conventions.jumps))
    family.gain(terms.child.symbol, action.symbol, ratio)


def _new_child(family: AdjustedFamily, action: Action, terms: SpinOff) -> None:
    child, ratio = terms.child.security, terms.new / terms.held
    at_zero = family.rules.actions.spin_off_price == "zero"
    for basket, parent in family.each(action.symbol):
        price = ZERO if at_zero else indicative_price(family, terms, parent.currency)
        units = float(ratio * basket.fx(child.currency) / basket.fx(parent.currency))
        lowering = _lowering(family, action, parent, price * ratio, child.symbol, units)
        basket.put(parent.repriced(lowering, family.conventions.jumps))
        close = trusted(price * basket.fx(parent.currency) / basket.fx(child.currency))
        ex_start = family.barred.ex_start(action, child)
        carried = CarriedPrice(child, close, 0, floor=ex_start - 1)
        if lowering.pair:  # like any adjustment, it goes with the first price from `ex_start` on
            pair = replace(lowering.pair, other=action.symbol, own_units=units, other_units=1)
            carried = replace(carried, adjustments=(ExAdjustment(ex_start, ONE, pair=pair),))
        basket.holdings[child.symbol] = Holding(carried, close, *counts_of(parent)).times(ratio)
