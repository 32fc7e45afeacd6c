"""A live feed had a gap while a member's exchange was trading, and the member has had no price since.

It stops counting towards coverage. See `market.lost_input` for what ends that.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from streamcalc.core.equity.checks import coverage
from streamcalc.core.equity.checks.findings import Cut, Finding
from streamcalc.core.instants import NEVER
from streamcalc.core.market.lost_input import LivePrices
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.records import Doubt


def check(cut: Cut) -> Iterator[Finding]:
    if not cut.feeds:
        return
    matrix, lookup, latest = cut.matrix, cut.matrix.prices.lookup, cut.matrix.prices.latest
    exchanges = [partial(_traded_on, cut, sessions) for sessions in lookup.exchanges]
    prices = LivePrices(
        lookup.slots, cut.rules.tick_kind, latest.heard, lookup.closes.day, lookup.exchange_of, exchanges
    )
    losses, loss_of = cut.feeds.lost_prices(prices, cut.now)
    if not (lost := (loss_of >= 0) & (latest.override_until < cut.now)).any():
        return
    # Once the feed is back, a member that has simply not traded yet is a matter for coverage alone.
    lost &= coverage.counted(cut) | np.array([loss.gap.until == NEVER for loss in losses])[loss_of]
    keys, count = np.where(lost, loss_of * len(lookup.mics) + lookup.exchange_of, -1), len(lookup.mics)
    texts = {
        key: f"prices from {lookup.mics[key % count]} may be lost: "
        + losses[key // count].described(cut.timetable.schedule.timezone)
        for key in np.unique(keys[lost]).tolist()
    }
    if texts:
        yield Doubt(
            "lost_input", cut.first_reasons(texts, keys[matrix.price_of_cell]), matrix.by_holding(lost)
        )


def _traded_on(cut: Cut, sessions: Sessions, since: int, until: int) -> int:
    """If the exchange's hours are not known, the family's stand for them."""
    if not sessions.are_known:
        return cut.timetable.day.toordinal() if cut.timetable.was_cutting(since, until) else 0
    for session in sessions.last_two(until):
        auction = [session.auction] if session.auction and cut.rules.checks.switches.knows_auctions else []
        if any(opens < until and since < ends for opens, ends in (*session.spans, *auction)):
            return session.date.toordinal()
    return 0
