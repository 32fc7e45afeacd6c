"""The distinct carried prices of a group as arrays, brought up to date at each cut.

Many indices hold the same stock at the same price. We check and round that price once, not once for each.
"""

from math import prod

import numpy as np
from msgspec.structs import replace

from streamcalc.core.actions.price_effects import SpinOffPair
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.price_sheet import PriceSheet
from streamcalc.core.equity.valuation.spun_off_pairs import Side, expected_of
from streamcalc.core.exact import (
    EPSILON,
    ZERO,
    Floats,
    Mask,
    as_decimal,
    exactly,
    is_short,
    round_floats,
    rounded,
)
from streamcalc.core.market.barred_ticks import Price
from streamcalc.core.market.jump_filter import CALM, JumpWatch, OfferedPrice, When, jump_filter
from streamcalc.core.market.price_lookup import Latest, MemberLookup
from streamcalc.core.model.definitions import Family


class PriceVector:
    """`price` has each as a float. `carried(n)` is the same price exactly."""

    def __init__(self, sheet: PriceSheet, lookup: MemberLookup, rules: Family) -> None:
        self._base, self.lookup, self._table = sheet.special, lookup, lookup.table
        self._sheet: PriceSheet | None = sheet
        self.securities, self._places, count = sheet.securities, sheet.places, len(sheet.price)
        self.latest: Latest  # what the market offered at the last refresh
        self._seen = -1
        self.price, self._low, self._high = sheet.price.copy(), sheet.price.copy(), sheet.price.copy()
        self.asof, self._untaken = sheet.asof.copy(), np.zeros(count)
        self._floor, self._ex_start = np.zeros(count, np.int64), np.zeros(count, np.int64)
        self._moved = np.ones(count, bool)  # to a tick, and away from any `_base`
        self._pairs: dict[int, SpinOffPair] = {}
        self._adjusting = False
        self.filter = jump_filter(rules.checks)
        self.watches: dict[int, JumpWatch] = {}
        self.just_jumped: list[int] = []  # at the last refresh
        for n, carried in sheet.special.items():
            self._load(n, carried)

    def _load(self, n: int, carried: CarriedPrice) -> None:
        self._low[n], self._high[n], self._floor[n] = carried.low, carried.high, carried.floor
        self._moved[n] = False
        if carried.watch != CALM:
            self.watches[n] = carried.watch
        if adjustments := carried.adjustments:
            self._adjusting, self._ex_start[n] = True, max([each.ex_start for each in adjustments])
            self._untaken[n] = sum([each.untaken for each in adjustments])
            if pairs := [each.pair for each in adjustments if each.pair]:
                # A split since then has changed the units of the price.
                since = adjustments[[each.pair for each in adjustments].index(pairs[-1]) :]
                times = float(prod(each.times for each in since))
                self._pairs[n] = replace(pairs[-1], own_units=pairs[-1].own_units / times)

    @exactly
    def sheet(self) -> PriceSheet:
        """The prices as they stand, to keep."""
        if self._sheet is None:
            is_tick = self._moved & (self.price == self._low) & (self._low == self._high)
            is_tick &= self.asof >= self._ex_start
            rows, price = sorted({*(~is_tick).nonzero()[0].tolist(), *self.watches}), self.price.copy()
            special = dict(zip(rows, map(self.carried, rows), strict=True))
            for n, carried in special.items():
                price[n] = carried.price
            self._sheet = PriceSheet(self.securities, price, self.asof.copy(), special, self._places)
        return self._sheet

    @property
    def has_been_refreshed(self) -> bool:
        return self._seen >= 0

    @property
    def is_still(self) -> bool:
        """Whether another cut would change nothing."""
        return self._seen == self._table.version and not any(watch.suspect for watch in self.watches.values())

    def refresh(self, when: When) -> bool:
        """Take in the table's new prices. False means that nothing can have changed."""
        self.just_jumped = []
        if self.is_still or (self._seen == self._table.version and not when.is_cut):
            return False
        self._seen = self._table.version
        latest = self.latest = self.lookup.latest()
        new = (latest.asof != self.asof) | (latest.low != self._low) | (latest.high != self._high)
        new &= latest.asof > self._floor
        if not (self.watches or new.any()):
            return True
        offered, lowest, self._sheet = self._offered(latest), self.price, None
        if self._adjusting:
            # A loop, but only over the rare tick from before an ex-date that comes after the adjustment.
            for n in (new & (latest.asof < self._ex_start)).nonzero()[0].tolist():
                offered[n] = self._base[n].moved(latest[n], self._places).price
                new[n] = offered[n] > 0
            lowest = lowest * np.where(self.asof < self._ex_start, 1 - self._untaken, 1)
        far = new & (self.asof > 0) & (self.price > 0) & self.filter.is_far(offered, lowest, self.price)
        paired = {
            n: self._expected(n, offered, new, far)
            for n in self._pairs
            if new[n] and self.asof[n] < self._ex_start[n] <= latest.asof[n]
        }
        for n in sorted({*far.nonzero()[0].tolist(), *self.watches, *paired}):  # rare, as above
            expected = (paired[n],) * 2 if n in paired else (float(lowest[n]), float(self.price[n]))
            new[n] = self._judge(n, float(offered[n]) if new[n] else None, expected, when)

        np.putmask(self.price, new, offered)
        np.putmask(self.asof, new, latest.asof)
        np.putmask(self._low, new, latest.low)
        np.putmask(self._high, new, latest.high)
        np.putmask(self._floor, new, 0)
        self._moved |= new
        return True

    def _expected(self, n: int, offered: Floats, new: Mask, far: Mask) -> float:
        """Of a parent or its child, for its first price after the spin-off."""
        pair = self._pairs[n]

        def side(m: int, units: float) -> Side:
            is_first = m in self._pairs and bool(self.asof[m] < self._ex_start[m])
            is_offered = new[m] and (self.latest.asof[m] >= self._ex_start[m] if is_first else not far[m])
            return Side(float(self.price[m]) * units, float(offered[m]) * units * bool(is_offered), is_first)

        if rows := self.lookup.places(pair.other):
            other = side(next((m for m in rows if m in self._pairs), rows[0]), pair.other_units)
        elif self.asof[n]:  # a parent alone
            other = Side(pair.indicative)
        else:
            return float(offered[n])
        worth = expected_of(side(n, pair.own_units), other, pair.cum, pair.indicative, self.filter)
        return worth / pair.own_units

    def _judge(self, n: int, offered: float | None, expected: tuple[float, float], when: When) -> bool:
        latest, offer, before = self.latest, None, self.watches.pop(n, CALM)
        if offered is not None:
            move = self._table.last_move(self.lookup.cells[n], after=int(self.asof[n]))
            # No price is worse than one in doubt.
            is_due = bool(latest.official[n] or (n in self._pairs and not self.price[n]))
            offer = OfferedPrice(offered, int(latest.asof[n]), is_due, bool(latest.override_until[n]), move)
        confirm = self._table.confirms.get(self.symbol(n))
        used, watch = self.filter.judge(before, expected, offer, when, confirm)
        if watch != CALM:
            self.watches[n] = watch
        if watch.is_new_since(before):
            self.just_jumped.append(n)
        return used

    def fresh(self, previous_close: int, previous_day_began: int) -> Mask:
        """Which prices are new since the previous close.

        The previous day's official close is not new, however late it came. The exception is an exchange
        further west: for a family that closed on Monday evening in India, New York's Monday close is new.
        """
        closes = self.lookup.closes
        is_old_close = (self.asof == closes.asof) & (closes.start <= previous_day_began)
        fresh: Mask = (self.asof > previous_close) & ~is_old_close
        return fresh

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

    def carried(self, n: int) -> CarriedPrice:
        carried = self._base.get(n) or CarriedPrice(self.securities[n], ZERO, 0)
        if self._moved[n]:
            carried = carried.moved(
                Price(self.asof.item(n), self._low.item(n), self._high.item(n)), self._places
            )
        watch = self.watches.get(n, CALM)
        return carried if carried.watch is watch else replace(carried, watch=watch)

    def symbol(self, n: int) -> str:
        return self.securities[n].symbol
