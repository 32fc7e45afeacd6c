"""The formulas of blends, hedged indices and dividend points, and the days on which each is reset."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from streamcalc.core.derived.formula import Base, Form, Leg, Terms, from_the_close
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ZERO
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Index
from streamcalc.core.model.records import Points
from streamcalc.core.model.reviews.day_of_month import day_of_month

_EVERY_MONTH = tuple(range(1, 13))
_MONTH_END = "last trading day"
_MONTHS = {"monthly": _EVERY_MONTH, "quarterly": (3, 6, 9, 12)}


def first_reset(
    since: date, days: TradingDays, months: tuple[int, ...] = _EVERY_MONTH, day: str = _MONTH_END
) -> date:
    """On or after `since`. A holiday may move a month's reset back into the month before."""
    coming = ((since.year + n // 12, n % 12 + 1) for n in range(since.month - 1, since.month + 14))
    resets = (day_of_month(day, year, month, days) for year, month in coming if month in months)
    return next(reset for reset in resets if reset >= since)


def resets_in(year: int, index: Index, days: TradingDays) -> list[date]:
    """An index's days of that year. There are none for a kind that is chained from every close."""
    if index.resets:
        rule: tuple[tuple[int, ...], str] = index.resets.months, index.resets.day
    elif index.kind in ("blend", "hedged") and index.rebalance != "daily":
        rule = _MONTHS[index.rebalance or "monthly"], _MONTH_END
    else:
        return []
    found = [date(year, 1, 1) - ONE_DAY]
    while (reset := first_reset(found[-1] + ONE_DAY, days, *rule)).year == year:
        found.append(reset)
    return found[1:]


def _next_reset(terms: Terms) -> date:
    since, rebalance = terms.base.day + ONE_DAY, terms.index.rebalance or "monthly"
    return since if rebalance == "daily" else first_reset(since, terms.days, _MONTHS[rebalance])


def is_period_end(terms: Terms) -> bool:
    """Whether today's close is to end a month or a quarter."""
    return terms.index.rebalance != "daily" and terms.day == _next_reset(terms)


def from_the_reset(terms: Terms, level: Decimal, inputs: Mapping[str, Decimal]) -> Base:
    """An index that had no close on its reset day is reset at its next."""
    return from_the_close(terms, level, inputs) if terms.day >= _next_reset(terms) else terms.base


def blend(terms: Terms) -> Form:
    """A part that stood at 0 has no return."""
    level, parts = terms.base.level, terms.index.parts or {}
    before = dict(zip(parts, terms.base.parents, strict=True))
    weights = {name: level * w / before[name] if before[name] else ZERO for name, w in parts.items()}
    constant = level * (1 - sum(w for name, w in parts.items() if before[name]))
    numbers = {"I_s": level}
    for name, w in parts.items():
        numbers |= {f"w of {name}": w, f"U_s of {name}": before[name]}
    return Form(constant, weights, "I_s * (1 + sum(w * (U / U_s - 1)))", numbers)


def hedged(terms: Terms) -> Form:
    """Its base has, by currency, the weight and then S and F at the reset, once those are known."""
    index, base, due = terms.index, terms.base, _next_reset(terms)
    assert index.fixing
    assert index.forward
    level, [before], [parent] = base.level, base.parents, index.parents
    to_go, period = Decimal(max((due - terms.day).days, 0)), Decimal((due - base.day).days)
    constant, weights, legs = ZERO if before else level, {parent: level / before if before else ZERO}, {}
    numbers = {"I_s": level, "U_s": before, "days to the next reset": to_go, "days between resets": period}
    for currency, (w, *rates) in (base.own or {}).items():
        if not rates:
            raise CannotCalculate(
                f"the hedge needs a {index.fixing} and a {index.forward} fixing from {index.currency} "
                f"to {currency}, dated {base.day}"
            )
        spot, forward = rates
        leg = Leg(index.fixing, index.forward, (index.currency, currency), to_go / period)
        constant += level * w * spot / forward
        weights[leg.name], legs[leg.name] = -level * w * spot, leg
        numbers |= {f"w of {currency}": w, f"S_s of {currency}": spot, f"F_s of {currency}": forward}
    return Form(constant, weights, "I_s * (U / U_s + sum(w * (S_s / F_s - S_s / G)))", numbers, legs)


def dividend_points(terms: Terms) -> Form:
    """The parent's level has no weight in it, but lends it its status."""
    level, since, [parent] = terms.base.level, terms.base.day, terms.index.parents
    start = date.min  # of the period, if that has begun since the last close
    if resets := terms.index.resets:
        while (reset := first_reset(max(since, start), terms.days, resets.months, resets.day)) < terms.day:
            level, since, start = ZERO, reset, reset + ONE_DAY
    total, numbers = level, {"I_p": level}
    for each in terms.dividends(parent, since, terms.day):
        if each.due and each.due < start:  # the parent was held over the reset
            continue
        total += each.points
        letters = {"amount": each.amount, "shares": each.shares, "fx": each.fx, "divisor": each.divisor}
        numbers |= {f"{letter} of {each.what}": number for letter, number in letters.items()}
    reset_by = (Points("(reset)", "price", level - terms.base.level),)
    return Form(total, {parent: ZERO}, "I_p + sum(amount * shares * fx / divisor)", numbers, apart=reset_by)
