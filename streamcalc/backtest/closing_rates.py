"""The rates that a family's close would use, by the calculator's own filter on DATA's rates."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import lru_cache

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.backtest.dated_closes import LONGEST_HOLIDAY
from streamcalc.core.instants import day_end, day_start
from streamcalc.core.market.fx_conversion import FxConversion
from streamcalc.core.market.fx_filter import WatchedPair
from streamcalc.core.market.fx_rates import Fixings, Rates, inverse_of
from streamcalc.core.market.jump_filter import JumpFilter, When
from streamcalc.core.market.last_prices import Confirmed, LastPrices
from streamcalc.core.model.definitions import Family, Rounding
from streamcalc.core.model.events import Fixing
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import Ticks
from streamcalc.core.ordering.timetable import Timetable
from streamcalc.formats.definitions.calendar_file import load_calendar


class Closed(Struct, frozen=True):
    rates: Rates
    doubted: list[WatchedPair] = []  # kept out, or used after a jump


class ClosingRates:
    """`ticks` are in time order. `fixings` are the family's, each with its time."""

    def __init__(
        self,
        family: Family,
        symbols: Symbols,
        ticks: Ticks,
        fixings: Sequence[tuple[int, Fixing]],
        confirms: Mapping[str, Sequence[Confirmed]],
    ) -> None:
        self._family = replace(family, start=replace(family.start, fx={}), rounding=Rounding())
        self._symbols, self._ticks, self._fixings = symbols, ticks, sorted(fixings, key=lambda each: each[0])
        self._confirms = sorted(((s, c) for s, own in confirms.items() for c in own), key=lambda c: c[1].ts)
        self.on = lru_cache(maxsize=8)(self._on)

    def _on(self, since: date, day: date) -> Closed:
        """Rates from the week before `since` on are followed."""
        first, zone = since - LONGEST_HOLIDAY, self._family.schedule.timezone
        known_by = day_end(day, zone)
        ticks = self._ticks[slice(*self._ticks.ts.searchsorted((day_start(first, zone), known_by + 1)))]
        fixings = [(ts, each) for ts, each in self._fixings if first <= each.date <= day and ts <= known_by]
        if not (len(ticks) or fixings):
            return Closed(Rates(()))
        family, prices, fixed = self._family, LastPrices(self._symbols), Fixings()
        if is_calm := not self._has_a_jump(ticks, fixings):  # then only the last close need be made
            family = replace(family, checks=replace(family.checks, fx_jump=Decimal(0)))
        schedule = replace(
            family.schedule, calendar="weekdays", open_days=frozenset([day]), closed_days=frozenset()
        )
        days = schedule.days({"weekdays": load_calendar("weekdays")})
        timetable = Timetable(schedule, days, days.shift(day if is_calm else first, -1))
        fx, confirms = FxConversion(family, prices, fixed, timetable), list(self._confirms)
        taken = 0

        def take_in(now: int, *, is_cut: bool = True) -> When:
            nonlocal taken
            if (end := int(ticks.ts.searchsorted(now, "right"))) > taken:
                prices.update(ticks[taken:end])
                taken = end
            while confirms and confirms[0][1].ts <= now:
                prices.confirm(*confirms.pop(0))
            return When(now, timetable.last_close_at, is_cut)

        while True:
            snap, close = family.fx.snaps_at(timetable.closes_at), timetable.closes_at
            cuts = () if is_calm else timetable.cuts
            for now in sorted({*cuts, snap} if snap else cuts):
                if now in cuts and not (fx.is_still and (taken == len(ticks) or ticks.ts[taken] > now)):
                    fx.spot([], take_in(now))
                if now == snap:
                    fx.snap([], take_in(now, is_cut=False))
            for ts, fixing in (each for each in fixings if each[1].date <= timetable.day):
                fixed.add(fixing.name, fixing.pair, fixing.date, fixing.rate, ts)
            watched = fx.close([], take_in(close, is_cut=close not in cuts)).watched
            if timetable.day >= day:
                return Closed(
                    fx.closing_rates, [w for w in watched if _is_doubted(w, timetable.last_close_at)]
                )
            timetable.end_day()

    def _has_a_jump(self, ticks: Ticks, fixings: Sequence[tuple[int, Fixing]]) -> bool:
        """Whether any two rates of a pair are far apart, whichever way up they are given."""
        ends = [(each.pair, float(each.rate)) for _, each in fixings]
        for slot in np.unique(ticks.slot).tolist():
            own = ticks.low[ticks.slot == slot]
            ends += [(self._symbols.names[slot], own.min()), (self._symbols.names[slot], own.max())]
        by_pair: dict[str, list[float]] = {}
        for pair, rate in ends:
            upright = min(pair, inverse_of(pair))
            by_pair.setdefault(upright, []).append(rate if pair == upright else 1 / rate)
        rule = JumpFilter(self._family.checks, of_rates=True)
        return any(rule.is_far(max(rates), min(rates), min(rates)) for rates in by_pair.values())


def _is_doubted(pair: WatchedPair, last_close_at: int) -> bool:
    return bool(pair.watch.suspect or (pair.watch.jump and pair.watch.jump.is_in_doubt(last_close_at)))
