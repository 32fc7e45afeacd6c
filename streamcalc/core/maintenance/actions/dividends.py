"""Cash dividends, treasury stock dividends and corrections (MVIS 4.2 and 6.4, Solactive 3.4)."""

from streamcalc.core.equity.carried_price import ExAdjustment
from streamcalc.core.equity.family_state import Done, Paid
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO
from streamcalc.core.instants import day_start
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.market.announcements import key_of
from streamcalc.core.model.action_terms import Dividend, DividendCorrection, SpecialDividend, TreasuryDividend
from streamcalc.core.model.events import Action


def dividend(family: AdjustedFamily, action: Action, dividend: Dividend | TreasuryDividend) -> Done:
    opened = family.rules.schedule.opens_at(family.days.on_or_after(action.ex_date))
    too_late = family.rules.actions.late_dividends == "pass_over" and family.announcements[action].at > opened
    per_unit = []
    for basket, holding in family.each(action.symbol):
        if isinstance(dividend, TreasuryDividend):
            amount = holding.close * dividend.new / (dividend.held + dividend.new)
            special, franked = dividend.special, ZERO
        else:
            paid_in = dividend.currency or holding.currency
            amount = dividend.amount * family.closing.rates.rate(paid_in, holding.currency).value
            special, franked = isinstance(dividend, SpecialDividend), dividend.franked
        part = basket.taken(ONE, holding.carried.security.country, special=special, franked=franked)
        per_unit.append(part * holding.index_shares)
        if amount:
            holding.must_cover(amount)
            taken = ZERO if too_late else amount * part
            untaken = float((amount - taken) / (holding.close - taken))
            basket.distribute(
                holding,
                ExAdjustment(day_start(action.ex_date, holding.timezone), ONE, -taken, untaken),
                special=special,
            )
    return Done(action.ex_date, paid=Paid(holding.currency, special, tuple(per_unit)))


def correction(family: AdjustedFamily, action: Action, correction: DividendCorrection) -> None:
    """As dividend points, on the shares of the original's ex-date. No price moves (MVIS 4.2)."""
    original = family.announcements.action(correction.corrects)
    if not original or not isinstance(original.terms, Dividend) or original.symbol != action.symbol:
        raise CannotCalculate(f"it corrects {correction.corrects}, which is no known dividend of that symbol")
    if original.ex_date > action.ex_date:
        raise CannotCalculate(f"it goes ex before {correction.corrects}, which it corrects")
    done = family.state.done.get(key_of(original))
    if not done and original.ex_date <= family.rules.start.date:
        raise CannotCalculate(f"the shares on the ex-date of {original.id}, before the start, are not known")
    if done and (paid := done.paid):  # otherwise it was no member on that day
        for basket, per_unit in zip(family.baskets, paid.per_unit, strict=True):
            if per_unit:
                basket.receive(
                    original.symbol, paid.currency, correction.amount * per_unit, special=paid.special
                )
