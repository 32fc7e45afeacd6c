"""A spin-off, or a dividend in another company's shares (MVIS 5.3)."""

from msgspec.structs import replace

from streamcalc.core.equity.carried_price import CarriedPrice, ExAdjustment
from streamcalc.core.equity.family_state import Leaving
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.instants import day_start
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.model.action_terms import SpinOff
from streamcalc.core.model.events import Action


def spin_off(family: AdjustedFamily, action: Action, spin_off: SpinOff) -> None:
    child, ratio = spin_off.child, spin_off.new / spin_off.held
    treatment = spin_off.treatment or ("add" if spin_off.replaces else family.rules.actions.spin_off)
    if child.symbol == action.symbol or spin_off.replaces == child.symbol:
        raise CannotCalculate("the child is its own parent, or replaces itself")
    if spin_off.replaces and spin_off.replaces not in family:
        raise CannotCalculate(f"it replaces {spin_off.replaces}, which is no member")
    is_new = child.symbol not in family
    for basket, parent in family.each(action.symbol):
        in_parents_money = basket.fx(child.currency) / basket.fx(parent.currency)
        price = spin_off.price or ZERO
        if treatment != "parent_only" and not is_new:
            price = basket.holdings[child.symbol].close * in_parents_money
        elif treatment == "parent_only" and not price:
            price = (family.last_price(child).price or child.price or ZERO) * in_parents_money
            if not price:
                raise CannotCalculate("the parent alone stays, so the child's price is needed")
        parent.must_cover(price * ratio)
        # The market sets what the child is worth, so the price check allows the parent any fall.
        adjustment = ExAdjustment(day_start(action.ex_date, parent.timezone), ONE, -price * ratio, untaken=1)
        if treatment == "parent_only":
            basket.distribute(parent, adjustment, special=True)
            continue
        parent.reprice(adjustment)
        if is_new:
            close, listed = price / in_parents_money, day_start(action.ex_date, child.security.timezone)
            carried = CarriedPrice(child.security, close, 0, floor=listed - 1)
            basket.holdings[child.symbol] = replace(
                parent, carried=carried, close=close, shares=parent.shares * ratio
            )
        else:
            basket.add_index_shares(
                basket.holdings[child.symbol], parent.index_shares * ratio, parent.shares * ratio
            )
    if treatment == "add_then_remove" and is_new:
        family.state.leaving[child.symbol] = Leaving(family.rules.actions.spin_off_days)
    if spin_off.replaces:
        family.remove(spin_off.replaces)
