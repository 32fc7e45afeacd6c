"""Official closes that came after the family had closed, or that are stamped before their own date."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from functools import partial

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.family_state import ClosingMarket, EquityFamily
from streamcalc.core.equity.checks.findings import Cut, Finding, Note, notes_of
from streamcalc.core.exact import ZERO, as_decimal, rounded
from streamcalc.core.groups.doubts import listed
from streamcalc.core.instants import DAY
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.definitions import Index


def closing_date(sessions: Sessions, closed_at: int, day: date) -> date:
    """The date of an exchange's official closes that belong to a family's close of `day`."""
    session = sessions.last_ended(closed_at)
    return session.date if session else day


def late_closes(cut: Cut) -> dict[str, float]:
    """The official closes that came after the group's last close, of sessions that had ended before it."""
    timetable, late = cut.timetable, dict(cut.sent.late_untold)
    closed = next(
        (f.closing for f in cut.baskets.families.values() if f.closing.date == timetable.last_day), None
    )
    if not closed or closed.date == timetable.start:
        return late
    for mic in cut.baskets.lookup.mics:
        day = closing_date(cut.barred.exchanges[mic], timetable.last_close_at, closed.date)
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


def notes_of_late(cut: Cut, late: dict[str, float]) -> Iterator[Note]:
    """For those of `late_closes` that have not been told."""
    if not (
        untold := {symbol for symbol, price in late.items() if cut.sent.late_closes.get(symbol) != price}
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


def check_misdated(cut: Cut) -> Iterator[Finding]:
    """An official close that is stamped before its date began at its exchange is not used."""
    prices = cut.matrix.prices
    closes = prices.lookup.closes
    if places := (closes.misdated & (closes.ts > cut.timetable.last_close_at)).nonzero()[0].tolist():
        texts = {
            n: f"an official close of {prices.symbol(n)} came before its date, and is not used"
            for n in places
        }
        yield from notes_of(cut, "misdated_close", texts, cut.matrix.price_of_cell)
