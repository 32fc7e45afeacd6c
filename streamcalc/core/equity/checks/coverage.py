"""Which prices count towards an index's coverage, and what to say when too few do."""

import numpy as np

from streamcalc.core.equity.checks.findings import Cut
from streamcalc.core.exact import Mask
from streamcalc.core.instants import day_start
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.records import Doubt, Subject


def counted(cut: Cut) -> Mask:
    """The prices that are new since the previous close, or whose exchange is on holiday."""
    timetable, prices = cut.timetable, cut.matrix.prices
    fresh = prices.fresh(timetable.last_close_at, day_start(timetable.last_day, timetable.schedule.timezone))
    if not cut.rules.checks.switches.counts_holidays:
        return fresh
    on_holiday = np.array([_is_on_holiday(cut, sessions) for sessions in prices.lookup.exchanges])
    counts: Mask = fresh | on_holiday[prices.lookup.exchange_of]
    return counts


def _is_on_holiday(cut: Cut, sessions: Sessions) -> bool:
    """A family east of the exchange meets its holiday a day later, with no session between two closes."""
    latest = sessions.last_opened(cut.timetable.closes_at)
    return sessions.is_shut_on(cut.timetable.day) or (
        latest is not None and latest.ends <= cut.timetable.last_close_at
    )


def doubt(cut: Cut, counts: Mask, low: Mask) -> Doubt:
    lookup = cut.matrix.prices.lookup
    texts = {
        n: f"too few members on {mic} have a price since the last close" for n, mic in enumerate(lookup.mics)
    }
    reasons = cut.first_reasons(
        texts, np.where(counts, -1, lookup.exchange_of)[cut.matrix.price_of_cell], low
    )
    subjects = {
        texts[n]: Subject(mic, is_expected=_is_yet_to_open(cut, lookup.exchanges[n]))
        for n, mic in enumerate(lookup.mics)
    }
    return Doubt("coverage", reasons, subjects=subjects)


def _is_yet_to_open(cut: Cut, sessions: Sessions) -> bool:
    latest = sessions.last_opened(cut.now)
    return latest is not None and latest.ends <= cut.timetable.last_close_at and not cut.is_close
