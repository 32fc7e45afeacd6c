"""The distinct carried prices of a group as arrays, brought up to date at each cut.

Many indices hold the same stock at the same price. We check and round that price once, not once for each.
"""

import numpy as np
from msgspec.structs import replace

from streamcalc.core.equity.carried_price import CarriedPrice
from streamcalc.core.exact import EPSILON, Floats, Mask, as_decimal, is_short, round_floats, rounded
from streamcalc.core.market.jump_filter import JumpFilter
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.price_lookup import Latest, PriceLookup
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.ticks import QUOTE, TRADE


def lookup_of(table: LastPrices, carried: list[CarriedPrice], family: Family) -> PriceLookup:
    symbols, zones = [m.security.symbol for m in carried], [m.security.timezone for m in carried]
    return PriceLookup(table, symbols, zones, QUOTE if family.price == "mid" else TRADE)


class PriceVector:
    """`price` has each as a float. `carried(n)` is the same price exactly."""

    def __init__(self, carried: list[CarriedPrice], table: LastPrices, family: Family) -> None:
        self._base = carried
        self._table = table
        self._lookup = lookup_of(table, carried, family)
        self._places = family.rounding.price
        self._seen = -1
        self.price = np.array([m.price for m in carried], float)
        self.asof = np.array([m.asof for m in carried], np.int64)
        self._floor = np.array([m.floor for m in carried], np.int64)
        self._low = np.array([m.low for m in carried], float)
        self._high = np.array([m.high for m in carried], float)
        self._moved = np.zeros(len(carried), bool)
        self._ex_start = np.array(
            [max((s.ex_start for s in m.adjustments), default=0) for m in carried], np.int64
        )
        self._adjusting = bool(self._ex_start.any())
        self._untaken = np.array(
            [sum(adjustment.untaken for adjustment in m.adjustments) for m in carried], float
        )
        suspect, strikes = (
            np.array([m.suspect for m in carried], float),
            np.array([m.strikes for m in carried]),
        )
        self.filter = JumpFilter(family.checks, suspect, strikes)

    @property
    def has_been_refreshed(self) -> bool:
        return self._seen >= 0

    def refresh(self) -> bool:
        """Take in the table's new prices. False means that nothing can have changed."""
        if self._seen == self._table.version and not self.filter.watching:
            return False
        self._seen = self._table.version
        latest = self._lookup.latest()
        new = (latest.asof != self.asof) | (latest.low != self._low) | (latest.high != self._high)
        new &= latest.asof > self._floor
        offered = self._offered(latest)
        lowest = self.price
        if self._adjusting:
            # A loop, but only over the rare tick from before an ex-date that comes after the adjustment.
            for n in np.flatnonzero(new & (latest.asof < self._ex_start)).tolist():
                offered[n] = self._carried_at(n, latest).price
                new[n] = offered[n] > 0
            lowest = lowest * np.where(self.asof < self._ex_start, 1 - self._untaken, 1)
        checked = new & (self.asof > 0)
        if latest.official is not None:
            checked &= ~latest.official
        if (admitted := self.filter.admits(offered, checked, lowest, self.price)) is not None:
            new &= admitted

        np.putmask(self.price, new, offered)
        np.putmask(self.asof, new, latest.asof)
        np.putmask(self._low, new, latest.low)
        np.putmask(self._high, new, latest.high)
        np.putmask(self._floor, new, 0)
        self._moved |= new
        return True

    def fresh(self, previous_close: int, previous_day_began: int) -> Mask:
        """Which have been priced since the previous close. That day's own closes are no news, however
        late they came, unless they are from an exchange further west.
        """
        fresh = self.asof > previous_close
        old = self._lookup.is_old_close(self.asof, previous_day_began)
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

    def _carried_at(self, n: int, to: Latest) -> CarriedPrice:
        return self._base[n].moved(int(to.asof[n]), float(to.low[n]), float(to.high[n]), self._places)

    def carried(self, n: int) -> CarriedPrice:
        carried = self._base[n]
        if self._moved[n]:
            carried = self._carried_at(n, Latest(self.asof, self._low, self._high, None))
        if carried.strikes or self.filter.strikes[n]:
            carried = replace(
                carried, suspect=float(self.filter.suspect[n]), strikes=int(self.filter.strikes[n])
            )
        return carried

    def symbol(self, n: int) -> str:
        return self._base[n].security.symbol
