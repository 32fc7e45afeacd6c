"""An official close has come since the family closed on another price."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from functools import partial

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.family_state import ClosingMarket, EquityFamily
from streamcalc.core.equity.checks.findings import Cut, Finding, Note
from streamcalc.core.exact import ZERO, as_decimal, rounded
from streamcalc.core.groups.doubts import (
    listed,
)
from streamcalc.core.instants import DAY
from streamcalc.core.model.definitions import Index


def late_closes(cut: Cut) -> dict[str, float]:
    """Those that the last close lacked, of sessions that had ended by then."""
    timetable, late = cut.timetable, dict(cut.told.late_untold)
    closed = next(
        (f.closing for f in cut.baskets.families.values() if f.closing.date == timetable.last_day), None
    )
    if not closed or closed.date == timetable.start:
        return late
    for mic in cut.baskets.lookup.mics:
        sessions = cut.barred.exchanges[mic]
        session = sessions.last_ended(timetable.last_close_at)
        day = session.date if session else closed.date
        if changed := cut.prices.official_closes(day, but_for=closed.prices):
            late |= {
                s.symbol: changed[s.symbol]
                for s in cut.baskets.securities
                if s.exchange == mic and s.symbol in changed
            }
    return {
        symbol: price
        for symbol, price in late.items()
        if symbol not in closed.prices.overrides or not _was_overridden(cut, closed, symbol)
    }


def _was_overridden(cut: Cut, closed: ClosingMarket, symbol: str) -> bool:
    override = closed.prices.overrides[symbol]
    return (override.until or override.ts + DAY) >= cut.timetable.last_close_at


def check(cut: Cut) -> Iterator[Finding]:
    late = late_closes(cut)
    if not (
        untold := {symbol for symbol, price in late.items() if cut.told.late_closes.get(symbol) != price}
    ):
        return
    prices = {symbol: rounded(as_decimal(price), cut.rules.rounding.price) for symbol, price in late.items()}
    for family in cut.baskets.families.values():
        day, first = family.closing.date, family.baskets[0]
        used = zip(first.carried, first.closes, strict=True)
        differing = [
            c.security.symbol
            for c, close in used
            if c.security.symbol in untold
            and close != prices[c.security.symbol]
            and day == cut.timetable.last_day
        ]
        if differing:
            text = f"the official close of {listed(differing)} came after the close of {day}"
            if first.kept_level:  # the day's changes have been made, so the basket that closed is gone
                yield Note("late_close", family.name, f"{text}; a restatement can put that right")
            else:
                closes = map(partial(_implied, family, prices), family.rules.index, family.baskets)
                yield Note("late_close", family.name, [f"{text}, and implies {close:f}" for close in closes])


def _implied(family: EquityFamily, prices: dict[str, Decimal], index: Index, basket: Basket) -> Decimal:
    local = defaultdict[str, Decimal](Decimal, basket.cash)
    for carried, close, shares in zip(basket.carried, basket.closes, basket.index_shares(), strict=True):
        local[carried.security.currency] += shares * prices.get(carried.security.symbol, close)
    rates = family.closing.rates
    value = sum(
        (amount * rates.rate(currency, index.currency).value for currency, amount in local.items()), ZERO
    )
    return rounded(value / basket.divisor, family.rules.decimals)
