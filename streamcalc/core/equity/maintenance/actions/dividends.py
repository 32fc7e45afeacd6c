"""Cash dividends, treasury stock dividends and corrections (MVIS 4.2 and 6.4, Solactive 3.4)."""

from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from operator import mul

from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.actions.policy import is_special
from streamcalc.core.actions.price_effects import ExAdjustment
from streamcalc.core.equity.baskets.family_state import Declared, Done, Paid
from streamcalc.core.equity.maintenance.opened.adjusted_family import AdjustedFamily
from streamcalc.core.equity.maintenance.opened.conventions import Conventions, Effect
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, trusted
from streamcalc.core.model.action_terms import Dividend, DividendCorrection, TreasuryDividend
from streamcalc.core.model.events import Action
from streamcalc.core.model.records import Points


def dividend(family: AdjustedFamily, action: Action, terms: Dividend | TreasuryDividend) -> Done:
    family.move_to_last_cum_price(action)
    if not _is_passed_over(family, action):
        return family.take_effect(_payment, action)
    reason = f"{action} came after its exchange had opened, so it is passed over"
    family.notices.append(("late_dividend", reason))
    return family.take_effect(_too_late, action)


def _payment(conventions: Conventions, action: Action, held: list[Holding], too_late: bool = False) -> Effect:
    first, terms, day = held[0], action.terms, action.ex_date
    security, done = first.carried.security, Done(day)
    if isinstance(terms, Dividend):
        paid_in, franked = terms.currency or security.currency, terms.franked
        rate = conventions.closing.fx(paid_in, security.currency)
        amounts = (terms.amount * rate,) * len(held)
        special = is_special(conventions.actions, action, amounts[0], first.close + first.paid)
        if conventions.switches.bounds_corrections:
            done = Done(day, cum_price=trusted(first.close / rate), amount=terms.amount)
    else:
        assert isinstance(terms, TreasuryDividend)
        paid_in, franked, special = security.currency, ZERO, terms.special
        amounts = tuple([each.close * terms.new / (terms.held + terms.new) for each in held])
    parts = [conventions.taken(r, first, day, special=special, franked=franked) for r in conventions.returns]
    taken = [ZERO if too_late else amount * part for amount, part in zip(amounts, parts, strict=True)]
    became, ex_start = [], conventions.barred.ex_start(action, security)
    for share, amount, own in zip(held, amounts, taken, strict=True):
        share.must_cover(amount)
        untaken = float((amount - own) / (share.close - own)) if amount else 0
        adjustment = ExAdjustment(ex_start, ONE, -own, untaken)
        became.append(conventions.distributed(share, adjustment) if amount else share)
    declared = Declared(str(action), key_of(action), security.currency, amounts, day)
    done = replace(done, paid=Paid(paid_in, special, tuple(parts)))
    return Effect(became, taken, done, None if special or too_late else declared)


_too_late = partial(_payment, too_late=True)


def _is_passed_over(family: AdjustedFamily, action: Action) -> bool:
    if family.rules.actions.late_dividends != "pass_over":
        return False
    exchange = family.first(action.symbol).carried.security.exchange
    session = family.barred.exchanges[exchange].on_or_after(action.ex_date)
    opened = (
        session.opens if session else family.rules.schedule.opens_at(family.days.on_or_after(action.ex_date))
    )
    return family.announcements[action].at > opened


def restate_earners(family: AdjustedFamily, action: Action, scales: list[Decimal]) -> None:
    """A day's dividends are earned by the shares after its deletions and additions, whichever came first.

    `scales` are the baskets' before `action`.
    """
    done, factors = family.state.done, [b.scale / was for b, was in zip(family.baskets, scales, strict=True)]

    def restate(keys: Iterable[str], factors: list[Decimal]) -> None:
        for key in keys:
            if paid := done[key].paid:
                per_unit, shares = (tuple(map(mul, each, factors)) for each in (paid.per_unit, paid.shares))
                done[key] = replace(done[key], paid=replace(paid, per_unit=per_unit, shares=shares))

    if any(factor != 1 for factor in factors):
        restate(family.state.done_after(family.closing.date), factors)
    if action.symbol not in family:
        restate(map(key_of, family.actions.applied_beside(action)), [ZERO] * len(factors))


def correction(family: AdjustedFamily, action: Action, terms: DividendCorrection) -> None:
    """As points, on the index shares and divisor of the original's ex-date. No price moves (MVIS 4.2)."""
    sent = family.announcements.action(terms.corrects)
    if not sent or not isinstance(sent.terms, Dividend) or not _is_one_company(family, sent, action):
        raise CannotCalculate(f"it corrects {terms.corrects}, which is no known dividend of that symbol")
    if sent.ex_date > action.ex_date:
        raise CannotCalculate(f"it goes ex before {terms.corrects}, which it corrects")
    done = family.state.done.get(key_of(sent))
    if not done and sent.ex_date <= family.rules.start.date:
        raise CannotCalculate(f"the shares on the ex-date of {sent.id}, before the start, are not known")
    if done and (paid := done.paid):  # otherwise it was no member on that day
        if done.cum_price and done.amount is not None:
            if (amount := done.amount + terms.amount) < 0 or amount >= done.cum_price:
                raise CannotCalculate(
                    f"it makes {sent.id} pay {amount:f} a share, but the close before that was "
                    f"{done.cum_price.normalize():f}"
                )
            family.state.done[key_of(sent)] = replace(done, amount=amount)
        if not paid.special:
            amounts = (terms.amount,) * len(family.baskets)
            family.state.declared[key_of(action)] = Declared(
                str(action), key_of(sent), paid.currency, amounts, action.ex_date
            )
        divisors = paid.divisors or [basket.divisor_at(basket.value()) for basket in family.baskets]
        for basket, per_unit, divisor in zip(family.baskets, paid.per_unit, divisors, strict=True):
            if per_unit:
                points = terms.amount * per_unit * basket.fx(paid.currency) / divisor
                basket.gain(action.symbol, points, special=paid.special)
                basket.borne.append(Points(action.symbol, "dividend", points))


def _is_one_company(family: AdjustedFamily, original: Action, correction: Action) -> bool:
    symbols = {original.symbol}
    for old, new, _ in family.actions.renames():
        if old in symbols:
            symbols.add(new)
    return correction.symbol in symbols
