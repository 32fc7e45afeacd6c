"""Under the wall clock, the latest ticks of some members, or of a pair, bear a time that cannot be right.

Those members stop counting towards coverage. See `ordering.wrong_clocks` for how such ticks are found.
"""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, LookAgain
from streamcalc.core.instants import SECOND
from streamcalc.core.market.fx_rates import inverse_of
from streamcalc.core.market.last_prices import Mistimed
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.records import Doubt
from streamcalc.core.ordering.wrong_clocks import TOLERANCE


def check(cut: Cut) -> Iterator[Finding]:
    recent = {
        name: m for name, m in cut.prices.mistimed.items() if m.matters(cut.now, cut.timetable.last_close_at)
    }
    if recent:
        yield LookAgain(cut.now + 1)
        yield from _of_members(cut, recent)
        yield from _of_rates(cut, recent)


def _of_members(cut: Cut, recent: dict[str, Mistimed]) -> Iterator[Doubt]:
    matrix, prices = cut.matrix, cut.matrix.prices
    found = {n: m for symbol, m in recent.items() for n in prices.lookup.places(symbol)}
    places = np.array(list(found), np.int64)
    arrived, offset = np.zeros((2, len(prices.price)), np.int64)
    arrived[places], offset[places] = [m.arrived for m in found.values()], [m.offset for m in found.values()]
    is_last = (prices.latest.heard <= arrived + np.minimum(offset + SECOND, 0)) & ~prices.latest.official
    # Feeds repeat old trades. So a tick from the past counts only while its exchange may be trading, and
    # nothing else from there is on time.
    lookup, heard = prices.lookup, matrix.latest_by_market(prices.latest.heard)
    trading = np.array([_may_be_trading(cut, sessions) for sessions in lookup.exchanges])
    behind = is_last & (offset < 0) & trading[lookup.exchange_of]
    lagging = (heard < cut.now - TOLERANCE).ravel()[matrix.market_of_holding]
    uncounted = matrix.by_holding(is_last & (offset > 0)) | (matrix.by_holding(behind) & lagging)
    reasons = {n: found[own[0]].described(prices.symbol(own[0])) for n, own in matrix.each_of(uncounted)}
    if reasons:
        yield Doubt("clock", reasons, uncounted)


def _of_rates(cut: Cut, recent: dict[str, Mistimed]) -> Iterator[Doubt]:
    texts = {
        n: recent[pair].described(pair)
        for n, rate in enumerate(() if cut.rates.is_fixed else cut.rates.rates)
        for leg in rate.legs
        for pair in (leg, inverse_of(leg))
        if pair in recent and recent[pair].offset > 0 and _last_rate(cut, pair) < recent[pair].arrived
    }
    if texts:
        yield Doubt("clock", cut.first_reasons(texts, cut.matrix.route_of_cell))


def _last_rate(cut: Cut, pair: str) -> int:
    return max(cut.prices.rates.get(each, (0, 0))[1] for each in (pair, inverse_of(pair)))


def _may_be_trading(cut: Cut, sessions: Sessions) -> bool:
    """False once the exchange's session has ended during the family's day."""
    session = sessions.last_opened(cut.now)
    return not session or cut.now <= session.ends or cut.timetable.opens_at > session.ends
