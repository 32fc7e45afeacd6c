"""At a close: a member had no price in a whole session in which others on its exchange had."""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, Note
from streamcalc.core.groups.doubts import WEIGHT_SLACK, listed
from streamcalc.core.instants import NEVER
from streamcalc.core.model.records import Doubt, Subject


def check(cut: Cut) -> Iterator[Finding]:
    if not (threshold := cut.rules.checks.unpriced_weight):
        return
    matrix, prices, timetable = cut.matrix, cut.matrix.prices, cut.timetable
    lookup, latest = prices.lookup, prices.latest
    sessions = [each.last_ended(cut.now) for each in lookup.exchanges]
    bounds = [
        (s.begins, s.date.toordinal()) if s and s.ends > timetable.last_close_at else (NEVER, NEVER)
        for s in sessions
    ]
    begins, day = map(lookup.spread, zip(*bounds, strict=True))
    if (had := (latest.heard >= begins) | (lookup.closes.day >= day)).all():
        return
    lacking = ~had & (latest.override_until < begins) & (prices.asof < begins) & (begins < NEVER)
    lacking &= prices.asof > 0  # a spun-off child that has not listed has never had a price
    for symbol, confirmed in cut.prices.confirms.items():
        if confirmed.covers(cut.now, timetable.last_close_at):
            lacking[lookup.places(symbol)] = False
    if not lacking.any():
        return
    others_had = matrix.latest_by_market(had.astype(np.int64)).ravel() > 0
    unpriced = matrix.by_holding(lacking) & others_had[matrix.market_of_holding]
    weights = matrix.weight_of(np.ones(len(matrix.price_of_cell)), unpriced)
    likes = _like_symbols(cut, np.flatnonzero(lacking).tolist(), min(bounds)[0]) if unpriced.any() else {}
    reasons, notes, subjects = {}, {}, {}
    for n, places in matrix.each_of(unpriced):
        symbols = list(map(prices.symbol, places.tolist()))
        if weights[n] >= float(threshold) - WEIGHT_SLACK:
            reasons[n] = f"{listed(symbols)} had no price all session"
            subjects[reasons[n]] = Subject(symbols[0], places.tolist())
        hints = (
            f"{s} (the feed does send {listed(likes[s], ' and ')})" if s in likes else s for s in symbols
        )
        notes[matrix.series[n].family] = f"{listed(hints)} had no price all session"
    yield Doubt("unpriced", reasons, subjects=subjects)
    yield from (Note("unpriced", family, text) for family, text in notes.items())


def _like_symbols(cut: Cut, places: list[int], since: int) -> dict[str, list[str]]:
    heard, like = set(cut.prices.heard_since(since)), cut.prices.symbols.like
    symbols = map(cut.matrix.prices.symbol, places)
    return {symbol: sorted(found) for symbol in symbols if (found := like(symbol) & heard)}
