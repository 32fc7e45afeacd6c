"""Finds the last prices from before a day's actions went ex, for those whose arithmetic needs one."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal

import numpy as np

from streamcalc.core.actions.announcements import Announced, Announcements
from streamcalc.core.actions.price_effects import depends_on_price
from streamcalc.core.equity.baskets.family_state import ClosingMarket
from streamcalc.core.equity.maintenance.opened.adjusted_family import CumPrices
from streamcalc.core.equity.valuation.group_baskets import GroupBaskets
from streamcalc.core.instants import NEVER, ONE_DAY, day_start, local_date
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.market import Market
from streamcalc.core.market.price_lookup import MemberLookup, PriceLookup
from streamcalc.core.market.sessions import NO_SESSIONS, Sessions
from streamcalc.core.model.action_terms import Dividend, TreasuryDividend
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Security
from streamcalc.core.ordering.timetable import Timetable


def cum_prices_of(
    baskets: GroupBaskets,
    closing: ClosingMarket,
    market: Market,
    barred: BarredTicks,
    timetable: Timetable,
    earlier: Mapping[str, Decimal],
) -> CumPrices:
    announcements, kind = market.announcements, baskets.tick_kind
    actions = announcements.actions(timetable.last_day, timetable.day)
    at_close = {key: price for key, price in earlier.items() if announcements.action(key)}
    for action in (action for action in actions if depends_on_price(action.terms)):
        at_close[action.id] = _lookup(closing.prices, action, actions, kind).latest()[0].exact
    members = securities_held_or_due(baskets, announcements, timetable, timetable.day) if actions else {}
    if not (actions := [action for action in actions if action.symbol in members and _may_need_one(action)]):
        return CumPrices(at_close)

    securities = [members[action.symbol] for action in actions]
    ex_starts = list(map(barred.ex_start, actions, securities))
    # Cash is valued at the previous close, unless that has missed a whole session.
    sessions = (barred.exchanges[s.exchange] for s in securities)
    has_missed = (_has_missed(closing, each, at - 1) for each, at in zip(sessions, ex_starts, strict=True))
    if all(map(_is_cash, actions)) and not any(has_missed):
        return CumPrices(at_close)

    ex_from = {action.symbol: ex_start for action, ex_start in zip(actions, ex_starts, strict=True)}
    now = MemberLookup(market.prices, securities, barred, kind, ex_from).latest()
    then = MemberLookup(closing.prices, securities, barred, kind).latest()
    since_close = {}
    for n, action in enumerate(actions):
        # An official close of the ex-date may have taken the place of all that came before it.
        price = now[n] if now.asof[n] < ex_starts[n] else barred.stand_ins.get(action.symbol)
        if not price or price == then[n] or not 0 < price.asof < ex_starts[n]:
            continue
        if not _is_cash(action) or _has_missed(closing, barred.exchanges[securities[n].exchange], price.asof):
            since_close[action.id] = price
    return CumPrices(at_close, since_close)


def _has_missed(closing: ClosingMarket, sessions: Sessions, by: int) -> bool:
    session = sessions.last_opened(by)
    return session is not None and session.date > closing.date


def _lookup(prices: LastPrices, action: Action, beside: list[Action], kind: int) -> PriceLookup:
    """Of any symbol, member or not, as it was called before the renames `beside` its action."""
    symbol = next((a.symbol for a in beside if a.new_symbol == action.symbol), action.symbol)
    return PriceLookup(prices, [symbol], [NO_SESSIONS], np.zeros(1, np.int64), kind)


class BeforeTheStart:
    """A rebalance that was fixed before the start takes in the rights issues since, which no cut has seen.

    So their prices are noted at what would have been the previous close. They are noted again at what would
    have been the open, for an action or an official close that came overnight.
    """

    def __init__(self, market: Market, timetable: Timetable, kind: int) -> None:
        self._market, self._timetable, self._kind = market, timetable, kind

    def _looks(self, now: int) -> Iterator[tuple[int, Action]]:
        timetable = self._timetable
        yesterday = local_date(now, timetable.schedule.timezone) - ONE_DAY
        for action in self._market.announcements.actions(yesterday, timetable.start):
            if depends_on_price(action.terms):
                yield timetable.hours(timetable.days.shift(action.ex_date, -1)).closes_at, action
                yield timetable.hours(action.ex_date).opens_at, action

    def next_after(self, now: int) -> int:
        return min((at for at, _ in self._looks(now) if at > now), default=NEVER)

    def cum_prices(self, now: int) -> Iterator[tuple[str, Decimal]]:
        for action in (action for at, action in self._looks(now) if at == now):
            day, market = action.ex_date, self._market
            lookup = _lookup(
                market.prices, action, market.announcements.actions(day - ONE_DAY, day), self._kind
            )
            price, closed = lookup.latest(), int(lookup.closes.day[0])
            is_cum_tick = 0 < price.asof[0] < day_start(day, self._timetable.schedule.timezone)
            if closed < day.toordinal() and (is_cum_tick or (closed and price.official[0])):
                yield action.id, price[0].exact


def securities_held_or_due(
    baskets: GroupBaskets, announcements: Announcements, timetable: Timetable, up_to: date
) -> Mapping[str, Security]:
    """Of the members, and of those that have an action and come in before the first cut of `up_to`."""
    actions = announcements.actions(timetable.last_day, up_to)
    rebalances = announcements.rebalances(before=up_to)
    due = (r for name in baskets.families for r in rebalances.get(name, ()) if r.date >= timetable.last_day)
    events: list[Announced] = [*due, *actions]
    symbols = {action.symbol for action in actions}
    found = {m.symbol: m.security for event in events for m in event.entrants if m.symbol in symbols}
    return {**found, **baskets.by_symbol} if found else baskets.by_symbol


def _is_cash(action: Action) -> bool:
    return isinstance(action.terms, (Dividend, TreasuryDividend))


def _may_need_one(action: Action) -> bool:
    return _is_cash(action) or bool(action.new_symbol) or depends_on_price(action.terms)
