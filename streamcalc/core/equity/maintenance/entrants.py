"""The price at which a new member comes in."""

from contextlib import suppress
from datetime import date
from decimal import Decimal
from itertools import takewhile

from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.actions.price_effects import ExAdjustment, issue_effect
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.doubted_inputs import Doubted
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, rounded
from streamcalc.core.instants import DAY, ONE_DAY, day_end, day_start
from streamcalc.core.market.jump_filter import REMEMBERED, figure, whole_ratio
from streamcalc.core.market.price_lookup import MemberLookup
from streamcalc.core.model.action_terms import (
    Bonus,
    Dividend,
    Rights,
    SpinOff,
    Split,
    TreasuryDividend,
    Unusable,
)
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member, Security


class UnusableActionError(CannotCalculate):
    """It is `action` that an operator must amend or skip, and not the change that met it."""

    def __init__(self, action: Action, problem: str) -> None:
        super().__init__(problem)
        self.action = action


def hold_if_unusable(family: AdjustedFamily, action: Action) -> None:
    """For an action on a company that is to enter, whose shares or price it would have changed."""
    is_open = (
        family.rules.checks.switches.holds_for_entrants_terms and key_of(action) not in family.state.done
    )
    if is_open and isinstance(action.terms, Unusable) and not action.adds:
        raise UnusableActionError(action, action.terms.problem)


def entrant(family: AdjustedFamily, member: Member, as_of: date) -> Holding:
    """At the previous close. Its own price is of the day `as_of`, and serves unless the feed has as new a
    one.
    """
    security, day = member.security, min(as_of, family.closing.date)
    carried = fed = last_price(family, security)
    listed = CarriedPrice(security, ZERO, 0)
    if member.price:
        asof = min(day_end(day, security.timezone), family.rules.schedule.closes_at(day))
        asof = max(
            asof,
            min(family.barred.exchanges[security.exchange].date_begins(day), day_end(day, security.timezone)),
        )
        listed = CarriedPrice(
            security, rounded(member.price, family.rules.rounding.price), asof, floor=fed.asof
        )
        carried = listed if fed.asof < day_start(day, security.timezone) else fed
    if not carried.price:
        raise CannotCalculate(f"{member.symbol} has never been priced, and the event gives no price")
    other, carried = fed if carried is listed else listed, _brought_forward(family, carried)
    if carried.price <= 0:
        raise CannotCalculate(f"{member.symbol} has paid out more than its last price")
    if family.rules.checks.switches.checks_entrants:
        _note_lack(family, carried)
        with suppress(CannotCalculate):  # the other price may need a rate that this one does not
            _note_jump(family, carried, other, day)
    return family.holding(member, carried, carried.price * family.supposed.get(member.symbol, ONE))


def _brought_forward(family: AdjustedFamily, carried: CarriedPrice) -> CarriedPrice:
    """Adjusted for the actions that went ex after it, up to the previous close."""
    security = carried.security
    for action in family.actions.history(security.symbol, family.closing.date, security.currency):
        if carried.asof < (ex_start := family.barred.ex_start(action, security)):
            hold_if_unusable(family, action)
            carried = carried.adjusted(
                _ex_adjustment(family, action, carried, ex_start), family.conventions.jumps
            )
    return carried


def _note_lack(family: AdjustedFamily, carried: CarriedPrice) -> None:
    symbol, mic, zone = carried.security.symbol, carried.security.exchange, carried.security.timezone
    session = family.barred.exchanges[mic].last_ended(family.rules.schedule.closes_at(family.closing.date))
    if not (session and family.rules.checks.unpriced_weight):
        return
    if (override := family.closing.prices.overrides.get(symbol)) and (override.until or 0) >= session.ends:
        return
    if carried.asof < (began := day_start(session.date, zone)):
        what = f"the entrant {symbol} had no usable price all session"
        family.valued_at.unpriced[symbol] = Doubted(symbol, what, began, exchange=mic)
    elif family.rules.checks.official_closes and family.closing.date > family.rules.start.date:
        lookup = MemberLookup(
            family.closing.prices, [carried.security], family.barred, family.rules.tick_kind
        )
        if lookup.latest().asof[0] >= began and lookup.without_close(session)[0]:
            what = f"the entrant {symbol} had no official close"
            family.valued_at.unpriced[symbol] = Doubted(symbol, what, session.ends, exchange=mic)


def _note_jump(family: AdjustedFamily, carried: CarriedPrice, other: CarriedPrice, listed_on: date) -> None:
    """`other` is the listed price, or the feed's if the listed one is newer and the feed's is not old."""
    security, listed_at = carried.security, day_start(listed_on, carried.security.timezone)
    if not other.price or other.asof < listed_at - REMEMBERED:
        return
    other = _brought_forward(family, other)
    used, before = float(carried.price), float(other.price)
    lowest = before * (1 - sum(each.untaken for each in other.adjustments))
    if before > 0 and family.conventions.jumps.is_far(used, lowest, before):
        days = round(abs(carried.asof - other.asof) / DAY)
        symbol, is_lasting = security.symbol, bool(whole_ratio(used / before, days))
        what = f"the entrant {symbol} jumped from {figure(before)} to {figure(used)}"
        family.valued_at.jumped[symbol] = Doubted(
            symbol, what, listed_at, used, before, security.exchange, is_lasting=is_lasting
        )


def last_price(family: AdjustedFamily, security: Security, up_to: date | None = None) -> CarriedPrice:
    """The feed's at the previous close, under the symbol that it then had. 0 if there is none."""
    up_to, unpriced = up_to or family.closing.date, CarriedPrice(security, ZERO, 0)
    coming = [
        a for a in family.actions.between(family.closing.date, family.day, security.symbol) if a.moves_price
    ]
    ex_from = {security.symbol: family.barred.ex_start(coming[0], security)} if coming else {}
    price = MemberLookup(
        family.closing.prices, [security], family.barred, family.rules.tick_kind, ex_from
    ).latest()[0]
    if (rename := family.actions.rename_into(security.symbol, up_to)) and price.asof < (
        began := family.barred.ex_start(rename, security)
    ):
        former = last_price(family, replace(security, symbol=rename.symbol), rename.ex_date - ONE_DAY)
        return replace(former, security=security, floor=began - 1) if former.asof < began else unpriced
    if coming and price.asof >= ex_from[security.symbol]:
        return unpriced  # it had traded ex by that close, and is to be valued cum
    return unpriced.moved(price, family.rules.rounding.price)


def cum_price(family: AdjustedFamily, action: Action, member: Member) -> Decimal:
    """For an issue since a review: the family's own, or else the close after that day's earlier actions."""
    if (done := family.state.done.get(key_of(action))) and done.cum_price:
        return done.cum_price
    price = family.cum_prices.at_close.get(action.id) or member.price or ZERO
    same_day = family.actions.between(
        action.ex_date - ONE_DAY, action.ex_date, action.symbol, member.security.currency
    )
    for earlier in takewhile(lambda other: other.id != action.id, same_day):
        price = _ex_adjustment(family, earlier, CarriedPrice(member.security, price, 0), 0)(price)
    return price


def _ex_adjustment(family: AdjustedFamily, action: Action, cum: CarriedPrice, ex_start: int) -> ExAdjustment:
    """For an entrant yet to trade ex. No index was paid, so the whole of a payment comes off."""
    currency, fx = cum.security.currency, family.closing.fx
    match terms := action.terms:
        case Split() | Bonus() | Rights():
            return issue_effect(terms, cum.price, family.rules.method, ex_start)[1]
        case TreasuryDividend():
            return ExAdjustment(ex_start, terms.held / (terms.held + terms.new))
        case Dividend():
            return ExAdjustment(ex_start, ONE, -terms.amount * fx(terms.currency or currency, currency))
        case SpinOff():
            return ExAdjustment(
                ex_start, ONE, -indicative_price(family, terms, currency) * terms.new / terms.held, untaken=1
            )
    return ExAdjustment(ex_start, ONE)


def indicative_price(family: AdjustedFamily, spin_off: SpinOff, currency: str) -> Decimal:
    """Of the child, in its parent's `currency`; 0 if the event gives none."""
    if spin_off.price is not None or not spin_off.child.price:
        return spin_off.price or ZERO
    fx = family.baskets[0].fx  # through the index's currency, so the child is worth what its parent loses
    return spin_off.child.price * fx(spin_off.child.security.currency) / fx(currency)
