"""The price and shares at which a new member comes in."""

from datetime import date
from decimal import Decimal

from streamcalc.core.equity.carried_price import CarriedPrice, ExAdjustment
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, rounded
from streamcalc.core.instants import day_end, day_start
from streamcalc.core.maintenance.adjusted_basket import Holding, rights_effect
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.market.announcements import key_of
from streamcalc.core.model.action_terms import (
    Bonus,
    Delete,
    Dividend,
    Merger,
    Rights,
    SpinOff,
    Split,
    TreasuryDividend,
)
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member


def entrant(family: AdjustedFamily, member: Member, as_of: date) -> Holding:
    """A new member at the previous close. If it never had a price, its own of the day `as_of` serves."""
    carried = family.last_price(member)
    if not carried.asof and member.price:
        price, day = rounded(member.price, family.rules.rounding.price), min(as_of, family.closing.date)
        asof = min(day_end(day, member.security.timezone), family.rules.schedule.closes_at(day))
        carried = CarriedPrice(member.security, price, asof)
    if not carried.price:
        raise CannotCalculate(f"{member.symbol} has never been priced, and the event gives no price")
    for action in family.actions(member.symbol, date.min, family.closing.date):
        if carried.asof < (ex_start := day_start(action.ex_date, member.security.timezone)):
            carried = carried.adjusted(_ex_adjustment(family, action, carried, ex_start))
    if carried.price <= 0:
        raise CannotCalculate(f"{member.symbol} has paid out more than its last price")
    return family.holding(member, carried, carried.price, frozen_shares(family, member, as_of))


def _ex_adjustment(family: AdjustedFamily, action: Action, cum: CarriedPrice, ex_start: int) -> ExAdjustment:
    """For an entrant yet to trade ex. No index was paid, so the whole of a payment comes off."""
    match terms := action.terms:
        case Split() | Bonus():
            return ExAdjustment(ex_start, 1 / terms.ratio)
        case TreasuryDividend():
            return ExAdjustment(ex_start, terms.held / (terms.held + terms.new))
        case Dividend():
            currency = cum.security.currency
            fx = family.closing.rates.rate(terms.currency or currency, currency).value
            return ExAdjustment(ex_start, ONE, -terms.amount * fx)
        case SpinOff() if terms.price:
            return ExAdjustment(ex_start, ONE, -terms.price * terms.new / terms.held)
        case Rights() if effect := rights_effect(terms, cum.price, family.rules.method, ex_start):
            return effect[1]
    return ExAdjustment(ex_start, ONE)


def frozen_shares(family: AdjustedFamily, member: Member, as_of: date) -> Decimal:
    """After the splits, bonuses and rights since `as_of`."""
    for action in family.actions(member.symbol, family.closing.date, as_of):
        if isinstance(action.terms, Split | Bonus | Rights):
            raise CannotCalculate(f"its shares of {as_of}, which has no close, would take {action} twice")
    shares = member.shares or ZERO
    for action in family.actions(member.symbol, as_of, family.closing.date):
        if isinstance(action.terms, Split | Bonus):
            shares *= action.terms.ratio
        elif isinstance(action.terms, Rights):
            own = family.state.done.get(key_of(action))
            cum = (own and own.cum_price) or family.cum_prices.get(action.id) or member.price or ZERO
            if effect := rights_effect(action.terms, cum, family.rules.method, ex_start=0):
                shares *= effect[0]
    return shares


def departure(family: AdjustedFamily, symbol: str, after: date, up_to: date) -> Action | None:
    """A deletion or a takeover that a review on the day `after` could not yet see."""
    actions = family.actions(symbol, after, up_to)
    return next((action for action in actions if isinstance(action.terms, Delete | Merger)), None)
