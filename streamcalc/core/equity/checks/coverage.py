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
    on_holiday = [_is_on_holiday(cut, sessions) for sessions in prices.lookup.exchanges]
    if any(on_holiday) and cut.rules.checks.switches.counts_holidays:
        fresh |= np.array(on_holiday)[prices.lookup.exchange_of]
    return fresh


def _is_on_holiday(cut: Cut, sessions: Sessions) -> bool:
    """A family east of the exchange meets its holiday a day later, with no session between two closes."""
    return sessions.is_shut_on(cut.timetable.day) or _has_no_session(cut, sessions, cut.timetable.closes_at)


def doubt(cut: Cut, counts: Mask, low: Mask) -> Doubt:
    matrix, lookup = cut.matrix, cut.matrix.prices.lookup
    texts = [f"too few members on {mic} have a price since the last close" for mic in lookup.mics]
    indices, cells = matrix.first_of(~counts[matrix.price_of_cell])
    is_low = low[indices]
    first = lookup.exchange_of[matrix.price_of_cell[cells[is_low]]]
    subjects = {
        text: Subject(mic, is_expected=not cut.is_close and _has_no_session(cut, sessions, cut.now))
        for text, mic, sessions in zip(texts, lookup.mics, lookup.exchanges, strict=True)
    }
    reasons = dict(zip(indices[is_low].tolist(), map(texts.__getitem__, first.tolist()), strict=True))
    return Doubt("coverage", reasons, subjects=subjects)


def _has_no_session(cut: Cut, sessions: Sessions, until: int) -> bool:
    """Since the last close."""
    latest = sessions.last_opened(until)
    return latest is not None and latest.ends <= cut.timetable.last_close_at
