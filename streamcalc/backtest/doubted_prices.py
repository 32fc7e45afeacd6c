"""Finds the prices in doubt on a review's days, among all of its universe."""

from collections.abc import Iterator
from datetime import date
from functools import cache

import numpy as np
from msgspec import Struct

from streamcalc.backtest.dated_closes import LONGEST_HOLIDAY
from streamcalc.backtest.history import History
from streamcalc.backtest.universes import Universe
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.market.jump_filter import jump_filter
from streamcalc.core.model.action_terms import Bonus, Rights, Split
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action
from streamcalc.core.model.exchanges import TIMEZONES
from streamcalc.review.candidates import Candidate
from streamcalc.review.doubts.price_trail import DatedJump, PriceTrail, Seen

_DAYS = 1 << 22  # more than any date's ordinal


class DoubtedPrice(Struct, frozen=True):
    """What was in doubt on a day, and what the next closes made of it."""

    standing: DatedJump | None
    came_back: bool  # so it was a wrong price, and no split
    is_borne_out: bool
    odd_listing: DatedJump | None
    awaits_closes: bool = False  # the input ends before any that could settle it


class PriceDoubts:
    """Of one universe. Closes up to `horizon` may settle a doubt, but never raise one of an earlier day."""

    def __init__(self, family: Family, history: History, universe: Universe, horizon: date) -> None:
        self._family, self._history, self._universe, self._horizon = family, history, universe, horizon
        # A universe's own price may be a wrong close. The week before that tells which side of it is wrong.
        self._since = universe.date - LONGEST_HOLIDAY
        self._first = self._since - LONGEST_HOLIDAY
        self._actions = cache(history.actions)

    def unsettled(self) -> list[int]:
        """The places of the few stocks that are worth following: their price jumps, or an action moves it."""
        history, stocks, rule = self._history, self._universe.stocks, jump_filter(self._family.checks)
        if not rule.is_on:
            return []
        slots = history.symbols.member_slots([stock.symbol for stock in stocks])
        closes = history.closes_by_slot(self._first, self._horizon)
        if not len(closes):
            return []
        slot, price, marked = closes.slot, closes.low, np.zeros(len(history.symbols), bool)
        marked[slot[1:][(slot[1:] == slot[:-1]) & rule.is_far(price[1:], price[:-1], price[:-1])]] = True

        listed = np.array([float(stock.price or 0) for stock in stocks])
        after = (slot * _DAYS + closes.close_days).searchsorted(
            slots * _DAYS + self._universe.date.toordinal()
        )
        for rows, is_earlier in ((np.maximum(after - 1, 0), True), (np.minimum(after, len(slot) - 1), False)):
            old, new = (price[rows], listed) if is_earlier else (listed, price[rows])
            marked[slots[(slot[rows] == slots) & (listed > 0) & rule.is_far(new, old, old)]] = True

        for action in self._actions(self._first, self._horizon):
            if action.new_symbol or isinstance(action.terms, Split | Bonus | Rights):
                names = action.symbol, action.new_symbol or action.symbol
                marked[[n for n in map(history.symbols.slot, names) if n < len(marked)]] = True
        return list(np.flatnonzero(marked[slots]).tolist())

    def on(self, day: date, stock: Candidate) -> DoubtedPrice:
        """`stock` is the universe's own row."""
        history, dated = self._history, self._universe.date
        symbol = history.renamed([stock.symbol], dated, self._first).get(stock.symbol, stock.symbol)
        names, prices, actions = self._read(stock, symbol, self._first, day)
        later_names, later, later_actions = self._read(stock, names[-1], day, self._horizon)
        confirms = history.confirms({*names, *later_names}, self._horizon)
        trail = PriceTrail(self._family, confirms, self._since)
        trail.follow(self._with_listing(prices, stock), actions)
        standing, doubted, odd = trail.standing, trail.remembered, trail.odd_listing
        odd, is_borne_out = None if odd and trail.is_confirmed(odd.day) else odd, not standing
        for seen in later if doubted else ():
            trail.follow([seen], [*actions, *later_actions])
            # Once it has been borne out, only a jump back tells against it.
            if trail.came_back and (trail.is_far or not is_borne_out):
                return DoubtedPrice(doubted, True, False, odd)
            is_borne_out = not (standing and standing.jump.lasting)
            if not trail.remembered or (is_borne_out and trail.is_far):
                break
        has_ended = not later and history.ends_at <= history.known_by(self._horizon - ONE_DAY)
        return DoubtedPrice(standing, False, is_borne_out, odd, has_ended)

    def _with_listing(self, closes: list[Seen], stock: Candidate) -> list[Seen]:
        """A universe that agrees with its day's close adds nothing to it, and does not bear it out."""
        dated, price, rule = self._universe.date, float(stock.price or 0), jump_filter(self._family.checks)
        if not price or any(s.day == dated and not rule.is_far(s.price, price, price) for s in closes):
            return closes
        return sorted([Seen(dated, price, is_listed=True), *closes], key=lambda seen: seen.day)

    def _read(
        self, stock: Candidate, symbol: str, after: date, up_to: date
    ) -> tuple[list[str], list[Seen], list[Action]]:
        """A company's symbols, closes and actions between two days, as they were known on the second."""
        spans, actions = [(symbol, after + ONE_DAY)], []
        for action in self._actions(after, up_to):
            if action.symbol == spans[-1][0]:
                actions.append(action)
                if action.new_symbol:
                    spans.append((action.new_symbol, action.ex_date))
        ends, prices = [*(first - ONE_DAY for _, first in spans[1:]), up_to], list[Seen]()
        for (name, first), last in zip(spans, ends, strict=True):
            prices += self._closes(name, stock.exchange, first, last, up_to)
            actions += self._history.payouts(name, first - ONE_DAY, last, up_to)
        return [name for name, _ in spans], prices, sorted(actions, key=lambda action: action.ex_date)

    def _closes(
        self, symbol: str, exchange: str | None, first: date, last: date, known: date
    ) -> Iterator[Seen]:
        history = self._history
        for day, price in history.closes_of(symbol, first, last, known) if first <= last else ():
            by_hand = None
            if symbol in history.overrides and exchange in TIMEZONES:
                by_hand = history.overridden(symbol, exchange, day, 0, day)
            yield Seen(day, float(by_hand or price), overridden=bool(by_hand))
