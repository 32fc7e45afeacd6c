"""Finds the last prices from before a day's actions went ex, for those whose arithmetic needs one."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

import numpy as np

from streamcalc.core.equity.family_state import ClosingMarket
from streamcalc.core.equity.group_baskets import GroupBaskets
from streamcalc.core.maintenance.actions.share_issues import depends_on_price
from streamcalc.core.maintenance.adjusted_family import CumPrices
from streamcalc.core.market.announcements import Announced, Announcements
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.market import Market
from streamcalc.core.market.price_lookup import MemberLookup, PriceLookup
from streamcalc.core.market.sessions import NO_SESSIONS
from streamcalc.core.model.action_terms import Dividend, Rename, TreasuryDividend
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
        symbol = next((a.symbol for a in actions if a.terms == Rename(action.symbol)), action.symbol)
        lookup = PriceLookup(closing.prices, [symbol], [NO_SESSIONS], np.zeros(1, np.int64), kind)
        at_close[action.id] = lookup.latest()[0].exact
    members = securities_held_or_due(baskets, announcements, timetable, timetable.day) if actions else {}
    if not (actions := [action for action in actions if action.symbol in members and _may_need_one(action)]):
        return CumPrices(at_close)

    securities = [members[action.symbol] for action in actions]
    ex_starts = [
        barred.exchanges[s.exchange].date_begins(a.ex_date) for a, s in zip(actions, securities, strict=True)
    ]
    ex_from = {action.symbol: ex_start for action, ex_start in zip(actions, ex_starts, strict=True)}
    now = MemberLookup(market.prices, securities, barred, kind, ex_from).latest()
    then = MemberLookup(closing.prices, securities, barred, kind).latest()
    since_close = {}
    for n, action in enumerate(actions):
        # An official close of the ex-date may have taken the place of all that came before it.
        price = now[n] if now.asof[n] < ex_starts[n] else barred.stand_ins.get(action.symbol)
        if not price or price == then[n] or not 0 < price.asof < ex_starts[n]:
            continue
        # Cash is valued at the previous close, unless that has missed a whole session.
        session = barred.exchanges[securities[n].exchange].last_opened(price.asof)
        if not _is_cash(action) or (session and session.date > closing.date):
            since_close[action.id] = price
    return CumPrices(at_close, since_close)


def securities_held_or_due(
    baskets: GroupBaskets, announcements: Announcements, timetable: Timetable, up_to: date
) -> Mapping[str, Security]:
    """Of the members, and of those that come in before the first cut of `up_to`."""
    actions = announcements.actions(timetable.last_day, up_to)
    rebalances = announcements.rebalances(before=up_to)
    due = (r for name in baskets.families for r in rebalances.get(name, ()) if r.date >= timetable.last_day)
    events: list[Announced] = [*due, *actions]
    found = {member.symbol: member.security for event in events for member in event.entrants}
    return {**found, **baskets.by_symbol} if found else baskets.by_symbol


def _is_cash(action: Action) -> bool:
    return isinstance(action.terms, Dividend | TreasuryDividend)


def _may_need_one(action: Action) -> bool:
    return _is_cash(action) or isinstance(action.terms, Rename) or depends_on_price(action.terms)
