"""The distinct marks of a board as arrays, brought up to date at each cut."""

import numpy as np
from msgspec.structs import replace

from streamcalc.core.equity.carried_price import CarriedPrice
from streamcalc.core.exact import EPSILON, Floats, Mask, as_decimal, is_short, round_floats, rounded
from streamcalc.core.market.jump_filter import JumpFilter
from streamcalc.core.market.last_prices import LastPrices, Latest, PriceLookup
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.ticks import QUOTE, TRADE


def listings(table: LastPrices, marks: list[CarriedPrice], family: Family) -> PriceLookup:
    symbols, zones = [m.security.symbol for m in marks], [m.security.timezone for m in marks]
    return PriceLookup(table, symbols, zones, QUOTE if family.price == "mid" else TRADE)


class PriceVector:
    """`price` is each line's price as a float. `mark(n)` is the same price exactly."""

    def __init__(self, marks: list[CarriedPrice], table: LastPrices, family: Family) -> None:
        self._base = marks
        self._table = table
        self._listings = listings(table, marks, family)
        self._places = family.rounding.price
        self._seen = -1
        self.price = np.array([m.price for m in marks], float)
        self.asof = np.array([m.asof for m in marks], np.int64)
        self._floor = np.array([m.floor for m in marks], np.int64)
        self._low = np.array([m.low for m in marks], float)
        self._high = np.array([m.high for m in marks], float)
        self._moved = np.zeros(len(marks), bool)
        self._ex_start = np.array([max((s.ex_start for s in m.steps), default=0) for m in marks], np.int64)
        self._adjusting = bool(self._ex_start.any())
        self._untaken = np.array([sum(step.untaken for step in m.steps) for m in marks], float)
        suspect, strikes = np.array([m.suspect for m in marks], float), np.array([m.strikes for m in marks])
        self.guard = JumpFilter(family.checks, suspect, strikes)

    @property
    def has_been_refreshed(self) -> bool:
        return self._seen >= 0

    def refresh(self) -> bool:
        """Take in the table's new prices. False means that nothing can have changed."""
        if self._seen == self._table.version and not self.guard.watching:
            return False
        self._seen = self._table.version
        latest = self._listings.latest()
        new = (latest.asof != self.asof) | (latest.low != self._low) | (latest.high != self._high)
        new &= latest.asof > self._floor
        offered = self._offered(latest)
        lowest = self.price
        if self._adjusting:
            # A loop, but only over the rare tick from before an ex-date that comes after the adjustment.
            for n in np.flatnonzero(new & (latest.asof < self._ex_start)).tolist():
                offered[n] = self._moved_mark(n, latest).price
                new[n] = offered[n] > 0
            lowest = lowest * np.where(self.asof < self._ex_start, 1 - self._untaken, 1)
        checked = new & (self.asof > 0)
        if latest.official is not None:
            checked &= ~latest.official
        if (admitted := self.guard.admits(offered, checked, lowest, self.price)) is not None:
            new &= admitted

        np.putmask(self.price, new, offered)
        np.putmask(self.asof, new, latest.asof)
        np.putmask(self._low, new, latest.low)
        np.putmask(self._high, new, latest.high)
        np.putmask(self._floor, new, 0)
        self._moved |= new
        return True

    def fresh(self, previous_close: int, previous_day_began: int) -> Mask:
        """Which lines have been priced since the previous close. That day's own closes are no news, however
        late they came, unless they are from an exchange further west.
        """
        fresh = self.asof > previous_close
        old = self._listings.is_old_close(self.asof, previous_day_began)
        return fresh if old is None else fresh & ~old

    def _offered(self, latest: Latest) -> Floats:
        middle = (latest.low + latest.high) / 2
        if self._places is None:
            return middle
        scale = 10.0**self._places
        units, uncertain = round_floats(middle * scale, 4 * EPSILON)
        if uncertain.any():
            # Quotes of up to 8 decimals are on a tie or well clear of it, so theirs are ties.
            tie = uncertain & is_short(latest.low) & is_short(latest.high) & (self._places <= 8)
            units[tie] = np.ceil(middle[tie] * scale)
            for n in np.flatnonzero(uncertain & ~tie).tolist():
                exact = (as_decimal(latest.low[n]) + as_decimal(latest.high[n])) / 2
                units[n] = rounded(exact, self._places).scaleb(self._places)
        return units / scale

    def _moved_mark(self, n: int, to: Latest) -> CarriedPrice:
        return self._base[n].moved(int(to.asof[n]), float(to.low[n]), float(to.high[n]), self._places)

    def mark(self, n: int) -> CarriedPrice:
        mark = self._base[n]
        if self._moved[n]:
            mark = self._moved_mark(n, Latest(self.asof, self._low, self._high, None))
        if mark.strikes or self.guard.strikes[n]:
            mark = replace(mark, suspect=float(self.guard.suspect[n]), strikes=int(self.guard.strikes[n]))
        return mark

    def symbol(self, n: int) -> str:
        return self._base[n].security.symbol
