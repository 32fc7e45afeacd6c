"""The parents that are not ours. Trades and closes price them, and they are checked as members are."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal

import numpy as np
from msgspec import Struct

from streamcalc.core.derived.quotes import COVERED, Quotes, Texts
from streamcalc.core.exact import Ints, Mask
from streamcalc.core.groups.doubts import WEIGHT_SLACK
from streamcalc.core.instants import day_end, day_start, local_date
from streamcalc.core.market.jump_filter import CALM, JumpFilter, JumpWatch, OfferedPrice, When
from streamcalc.core.market.lost_input import LivePrices
from streamcalc.core.market.market import Market
from streamcalc.core.market.price_lookup import Latest, PriceLookup
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.market.silence import USUAL_GAPS, silence_limit
from streamcalc.core.model.calendars import WEEKDAYS
from streamcalc.core.model.definitions import Checks
from streamcalc.core.model.records import DoubtCause
from streamcalc.core.model.ticks import TRADE
from streamcalc.core.ordering.timetable import Timetable

Outside = tuple[str, Decimal]  # a symbol, and the price from which some family starts it
_BEATS = 10  # cuts with a new price, after which a symbol has been ticking


class SavedPrice(Struct, frozen=True, omit_defaults=True):
    """Its fields are a stored format."""

    price: float
    asof: int
    coverage: int
    beats: int
    watch: JumpWatch = CALM
    doubt: tuple[str, str] | None = None  # its cause and its words


class OutsideParents:
    """Their exchanges are not known, so the family's first calendar, or its hours, give their sessions."""

    def __init__(self, keys: Sequence[Outside], market: Market, timetable: Timetable, checks: Checks) -> None:
        self._market, self._timetable, self._checks = market, timetable, checks
        self._zone, self._filter = timetable.schedule.timezone, JumpFilter(checks)
        self._column_of = {key: n for n, key in enumerate(keys)}
        self.symbols, self.sessions = [symbol for symbol, _ in keys], Sessions(WEEKDAYS, self._zone)
        self._names = np.array(self.symbols, object)
        self._waiting = "waiting for a price of " + self._names
        exchange_of = np.zeros(len(keys), np.int64)
        self._lookup = PriceLookup(market.prices, self.symbols, [self.sessions], exchange_of, TRADE)
        self.quotes = Quotes.blank(len(keys))
        self.quotes.value[:] = [price for _, price in keys]
        self.asof = np.full(len(keys), timetable.started_at)
        self._beats = np.zeros(len(keys), np.int64)  # today's cuts that had a new price
        calendar = timetable.days.calendars[0]
        self._trading = Sessions(calendar, calendar.timezone)
        self._watches: dict[int, JumpWatch] = {}

    @property
    def is_still(self) -> bool:
        """Whether another cut, with no more input, would use the same prices."""
        return not any(watch.suspect for watch in self._watches.values())

    def refresh(self, when: When, *, is_close: bool) -> dict[str, str]:
        """Takes in the new prices, and judges them. Returns the words for each that has just jumped."""
        if not self.symbols:
            return {}
        latest, price, jumped = self._lookup.latest(), self.quotes.value, {}
        new = (latest.asof != self.asof) | (latest.low != price)
        new &= (latest.asof > self._timetable.started_at) & ~self._of_shut_days(latest)
        far = new & self._filter.is_far(latest.low, price, price)
        for n in sorted({*np.flatnonzero(far).tolist(), *self._watches}):  # rare
            before = self._watches.pop(n, CALM)
            confirm, offer = self._market.prices.confirms.get(self.symbols[n]), self._offer(latest, n)
            expected = (float(price[n]),) * 2
            new[n], watch = self._filter.judge(before, expected, offer if new[n] else None, when, confirm)
            if watch != CALM:
                self._watches[n] = watch
            if watch.jump and watch.is_new_since(before):
                jumped[self.symbols[n]] = watch.jump.described(self.symbols[n])
        self._beats += new
        np.putmask(price, new, latest.low)
        np.putmask(self.asof, new, latest.asof)
        self._check(latest, when, is_close=is_close)
        return jumped

    def _offer(self, latest: Latest, n: int) -> OfferedPrice:
        move = self._market.prices.last_move(self._lookup.cells[n], after=int(self.asof[n]))
        is_official, is_override = bool(latest.official[n]), bool(latest.override_until[n])
        return OfferedPrice(float(latest.low[n]), int(latest.asof[n]), is_official, is_override, move)

    def _of_shut_days(self, latest: Latest) -> Mask:
        since, until = (
            day_end(self._timetable.last_day, self._zone),
            day_start(self._timetable.day, self._zone),
        )
        return (since < latest.asof) & (latest.asof < until) & ~latest.official

    def lacking_closes(self, day: date) -> set[str]:
        """The symbols that have no official close of `day` yet."""
        self._lookup.latest()
        return set(self._names[self._lookup.closes.day < day.toordinal()])

    def shut_days(self) -> dict[str, date]:
        """As a day opens: the symbols whose last price is of a day that was not calculated, with that day."""
        latest, timetable = self._lookup.latest(), self._timetable
        rows = np.flatnonzero(latest.asof > day_end(timetable.last_day, self._zone)).tolist()
        dated = {self.symbols[n]: local_date(int(latest.asof[n]), self._zone) for n in rows}
        return {symbol: day for symbol, day in dated.items() if day < timetable.day}

    def official_closes(self, day: date) -> dict[str, float]:
        closes = self._lookup.closes
        rows = np.flatnonzero(closes.day == day.toordinal())
        return dict(zip(self._names[rows].tolist(), closes.price[rows].tolist(), strict=True))

    def _check(self, latest: Latest, when: When, *, is_close: bool) -> None:
        """A later doubt takes the place of an earlier one, so the most telling come last."""
        quotes, closes, checks, today = self.quotes, self._lookup.closes, self._checks, self._timetable.day
        quotes.doubted[:], quotes.why[:], quotes.coverage[:] = False, "", COVERED
        is_old_close = (self.asof == closes.asof) & (closes.day <= self._timetable.last_day.toordinal())
        is_final = (closes.day >= today.toordinal()) | (latest.override_until >= when.now)
        stale = ((self.asof <= when.last_close_at) | is_old_close) & ~is_final
        self._uncount(stale, "coverage", self._waiting)
        if checks.silence_seconds != 0 and (silent := self._are_silent(latest, when) & ~is_final).any():
            self._uncount(silent & ~self._are_halted(when), "silence", self._names + " is silent")
        if self._market.feeds:
            self._check_feeds(latest, when.now)
        if is_close and checks.official_closes:
            self._doubt(~is_final, "no_official_close", self._names[~is_final] + " has no official close")
        for symbol, mistimed in self._market.prices.mistimed.items():
            for n in self._lookup.places(symbol) if mistimed.matters(when.now, when.last_close_at) else ():
                if mistimed.is_after(int(latest.heard[n])) and not is_final[n]:
                    self._doubt(n, "clock", mistimed.described(symbol))
        for n, text in self._jumps(when):
            self._doubt(n, "price_jump", text)

    def _are_silent(self, latest: Latest, when: When) -> Mask:
        """Unless the family sets a limit, only one that has been ticking today can be, by its own pace."""
        timetable, limit = self._timetable, silence_limit(self._checks)
        now, heard = min(when.now, timetable.cuts[-1]), np.maximum(latest.heard, timetable.opens_at)
        session = self._trading.on(timetable.day)
        spans = session.spans if session else [(timetable.opens_at, now)]
        quiet: Ints = sum(
            (np.maximum(min(end, now) - np.maximum(start, heard), 0) for start, end in spans), heard * 0
        )
        if self._checks.silence_seconds:
            return quiet >= limit
        usual_gap = (heard - timetable.opens_at) // np.maximum(self._beats, 1)
        silent: Mask = (self._beats >= _BEATS) & (quiet >= np.maximum(limit, USUAL_GAPS * usual_gap))
        return silent

    def begin_day(self) -> None:
        self._beats[:] = 0

    def _are_halted(self, when: When) -> Mask:
        halted = np.zeros(len(self.symbols), bool)
        for symbol, confirm in self._market.prices.confirms.items():
            halted[self._lookup.places(symbol)] = confirm.covers(when.now, when.last_close_at)
        return halted

    def _check_feeds(self, latest: Latest, now: int) -> None:
        lookup, timetable = self._lookup, self._timetable

        def traded_on(since: int, until: int) -> int:
            return timetable.day.toordinal() if timetable.was_cutting(since, until) else 0

        heard = np.maximum(latest.heard, np.where(latest.override_until > 0, latest.asof, 0))
        prices = LivePrices(lookup.slots, TRADE, heard, lookup.closes.day, lookup.exchange_of, [traded_on])
        losses, loss_of = self._market.feeds.lost_prices(prices, now)
        for n, loss in enumerate(losses):
            texts = "the price of " + self._names + f" may be lost: {loss.described(self._zone)}"
            self._uncount(loss_of == n, "lost_input", texts)

    def _jumps(self, when: When) -> Iterator[tuple[int, str]]:
        least = float(self._checks.material) - WEIGHT_SLACK
        for n, watch in self._watches.items():
            jump, symbol = watch.jump, self.symbols[n]
            if watch.suspect and abs(watch.suspect / self.quotes.value[n] - 1) >= least:
                yield n, self._filter.kept_out(symbol)
            elif jump and jump.is_in_doubt(when.last_close_at) and 0 < least <= abs(jump.ratio - 1):
                yield n, jump.described(symbol)

    def _uncount(self, which: Mask, cause: DoubtCause, texts: Texts) -> None:
        self.quotes.coverage[which] = 0
        if self._checks.coverage:
            self._doubt(which, cause, texts[which])

    def _doubt(self, which: Mask | int, cause: DoubtCause, why: Texts | str) -> None:
        self.quotes.doubted[which], self.quotes.cause[which], self.quotes.why[which] = True, cause, why

    def saved(self, key: Outside) -> SavedPrice:
        n, quotes = self._column_of[key], self.quotes
        doubt = (quotes.cause[n], quotes.why[n]) if quotes.doubted[n] else None
        asof, coverage, beats = (int(each[n]) for each in (self.asof, quotes.coverage, self._beats))
        return SavedPrice(float(quotes.value[n]), asof, coverage, beats, self._watches.get(n, CALM), doubt)

    def restore(self, key: Outside, saved: SavedPrice) -> None:
        n, quotes = self._column_of[key], self.quotes
        quotes.value[n], self.asof[n], quotes.coverage[n] = saved.price, saved.asof, saved.coverage
        self._beats[n] = saved.beats
        if saved.watch != CALM:
            self._watches[n] = saved.watch
        if saved.doubt:
            quotes.doubted[n], (quotes.cause[n], quotes.why[n]) = True, saved.doubt
