"""Cash dividends, treasury stock dividends and corrections (MVIS 4.2 and 6.4, Solactive 3.4)."""

from collections.abc import Callable, Iterable
from decimal import Decimal
from operator import mul

from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.actions.policy import is_special
from streamcalc.core.actions.price_effects import ExAdjustment
from streamcalc.core.equity.baskets.family_state import Declared, Done, Paid
from streamcalc.core.equity.maintenance.adjusted_basket import Holding
from streamcalc.core.equity.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, trusted
from streamcalc.core.model.action_terms import Dividend, DividendCorrection, TreasuryDividend
from streamcalc.core.model.events import Action
from streamcalc.core.model.records import Points


def dividend(family: AdjustedFamily, action: Action, terms: Dividend) -> Done:
    family.move_to_last_cum_price(action)
    member = family.first(action.symbol)
    paid_in = terms.currency or member.currency
    rate = family.closing.rates.rate(paid_in, member.currency).value
    amount, cum_price = terms.amount * rate, trusted(member.close / rate)
    special = is_special(family, action, amount, member.close + member.paid)
    done = _pay(family, action, lambda holding: amount, paid_in, special=special, franked=terms.franked)
    is_bounded = family.rules.checks.switches.bounds_corrections
    return replace(done, cum_price=cum_price, amount=terms.amount) if is_bounded else done


def treasury_dividend(family: AdjustedFamily, action: Action, terms: TreasuryDividend) -> Done:
    family.move_to_last_cum_price(action)

    def amount(holding: Holding) -> Decimal:
        return holding.close * terms.new / (terms.held + terms.new)

    return _pay(family, action, amount, family.first(action.symbol).currency, special=terms.special)


def _pay(
    family: AdjustedFamily,
    action: Action,
    amount_of: Callable[[Holding], Decimal],
    paid_in: str,
    *,
    special: bool,
    franked: Decimal = ZERO,
) -> Done:
    per_unit, shares, amounts, too_late = [], [], [], _is_passed_over(family, action)
    for basket, holding in family.each(action.symbol):
        security, held = holding.carried.security, holding.index_shares
        part = basket.taken(security.country, action.ex_date, special=special, franked=franked)
        per_unit.append(part * held)
        shares.append(held)
        amounts.append(amount := amount_of(holding))
        if amount:
            holding.must_cover(amount)
            taken = ZERO if too_late else amount * part
            untaken = float((amount - taken) / (holding.close - taken))
            if taken:
                basket.paid.append((action.symbol, taken * held * basket.fx(security.currency)))
            adjustment = ExAdjustment(family.ex_start(action, security), ONE, -taken, untaken)
            basket.distribute(holding, adjustment, special=special)
    if too_late:
        family.notices.append(
            ("late_dividend", f"{action} came after its exchange had opened, so it is passed over")
        )
    elif not special:
        key, currency = key_of(action), security.currency
        family.state.declared[key] = Declared(str(action), key, currency, tuple(amounts), action.ex_date)
    paid = Paid(paid_in, special, tuple(per_unit), (), () if special else tuple(shares))
    return Done(action.ex_date, paid=paid)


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
        divisors = paid.divisors or [basket.running_divisor for basket in family.baskets]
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
