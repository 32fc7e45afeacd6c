"""A family asks for official closes, and some members have none of the session that its close is to use."""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding
from streamcalc.core.exact import Mask
from streamcalc.core.groups.doubts import WEIGHT_SLACK, listed
from streamcalc.core.groups.readings import AwaitedCloses
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.market.last_prices import Confirmed
from streamcalc.core.market.price_lookup import MemberLookup
from streamcalc.core.market.sessions import Session
from streamcalc.core.model.records import Doubt, Subject


def _without_close(cut: Cut, lookup: MemberLookup, *, is_ahead: bool) -> Mask:
    """`is_ahead` of the close, only sessions that have ended and that no later one will have followed."""
    timetable, confirms = cut.timetable, cut.prices.confirms
    lacking, due = np.zeros(len(lookup.symbols), bool), dict[int, Session]()
    for n, (mic, sessions) in enumerate(zip(lookup.mics, lookup.exchanges, strict=True)):
        session = sessions.to_close_on(timetable.closes_at)
        if not (session and timetable.started_at < session.ends <= cut.now):
            continue
        if is_ahead and sessions.last_opened(timetable.closes_at) not in (session, None):
            continue
        if mic not in confirms or not _answers_for(confirms[mic], session, session.ends):
            due[n] = session
            lacking |= (lookup.exchange_of == n) & lookup.without_close(session)
    for symbol, confirmed in confirms.items() if lacking.any() else ():
        for place in (place for place in lookup.places(symbol) if lacking[place]):
            session = due[int(lookup.exchange_of[place])]
            since = min(session.begins, timetable.last_close_at + 1)
            lacking[place] = not _answers_for(confirmed, session, since)
    return lacking


def _answers_for(confirmed: Confirmed, session: Session, since: int) -> bool:
    return confirmed.until >= session.ends if confirmed.until else confirmed.ts >= since


def lacking(cut: Cut, *, is_ahead: bool = False) -> Mask:
    """By the matrix's prices. A spun-off child that has not listed is exempt."""
    prices, checks = cut.matrix.prices, cut.rules.checks
    if not (checks.official_closes and checks.unpriced_weight):
        return np.zeros(len(prices.price), bool)
    lookup = prices.lookup
    found = _without_close(cut, lookup, is_ahead=is_ahead)
    if found.any():
        # A price that the market never gave under this symbol came with a rename, or with an entrant's list.
        sessions = (each.to_close_on(cut.timetable.closes_at) for each in lookup.exchanges)
        begins = lookup.spread([each.begins if each else 0 for each in sessions])
        found &= (lookup.latest().asof > 0) | ((prices.asof > 0) & (prices.asof < begins))
    return found


def check(cut: Cut) -> Iterator[Finding]:
    if not (without := lacking(cut)).any():
        return
    matrix, prices, limit = cut.matrix, cut.matrix.prices, float(cut.rules.checks.unpriced_weight)
    weights, reasons, subjects = matrix.weight_of(without[matrix.price_of_cell]), {}, {}
    for n, places in matrix.each_of(matrix.by_holding(without)):
        if weights[n] >= limit - WEIGHT_SLACK:
            own = [prices.securities[place] for place in places.tolist()]
            reasons[n] = text = f"no official close came for {listed(each.symbol for each in own)}"
            subjects[text] = Subject(own[0].exchange if len(own) > 1 else own[0].symbol, places.tolist())
    yield Doubt("no_official_close", reasons, subjects=subjects)


def awaited(cut: Cut, rates: Rates) -> Iterator[AwaitedCloses]:
    """What would be lacking at the coming close, of sessions that have ended. `rates` serve for weights."""
    checks, timetable = cut.rules.checks, cut.timetable
    if not (checks.official_closes and _without_close(cut, cut.baskets.lookup, is_ahead=True).any()):
        return
    matrix, without, last = cut.matrix, lacking(cut, is_ahead=True), None
    fx = np.array([float(rate.value) if (rate := rates.find(*route)) else 0 for route in matrix.routes])
    weights = matrix.weight_at(fx, without)
    for n, places in matrix.each_of(matrix.by_holding(without)):
        if (name := matrix.series[n].family) != last:
            last, weight = name, round(float(weights[cut.baskets.rows[name]].max()), 6)
            symbols = list(map(matrix.prices.symbol, places.tolist()))
            is_enough = weight >= float(checks.unpriced_weight) - WEIGHT_SLACK
            yield AwaitedCloses(name, timetable.day, timetable.closes_at, symbols, weight, is_enough)
