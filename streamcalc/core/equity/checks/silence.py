"""None of an index's members on an exchange has ticked for a while, though the exchange was open.

They stop counting towards coverage, but for those that have that session's official close or an override.
"""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, LookAgain
from streamcalc.core.instants import NEVER, SECOND
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.records import Doubt

DEFAULT_SECONDS = 300


def check(cut: Cut) -> Iterator[Finding]:
    seconds = cut.rules.checks.silence_seconds
    if not (limit := (DEFAULT_SECONDS if seconds is None else seconds) * SECOND):
        return
    matrix, prices = cut.matrix, cut.matrix.prices
    lookup = prices.lookup
    since, days, next_look = np.array([_stretch(each, limit, cut.now) for each in lookup.exchanges]).T
    since[since < cut.timetable.started_at] = -1
    if (prices.latest.heard > since[lookup.exchange_of]).all():
        yield LookAgain(int(next_look.min()))
        return
    heard = matrix.last_heard(since)
    silent = (heard >= 0) & (heard <= since)
    all_silent = (silent | (heard < 0)).all(axis=0).tolist()
    looks = zip(lookup.exchanges, all_silent, next_look.tolist(), strict=True)
    yield LookAgain(min(_next_look(each, limit, cut.now, at) if quiet else at for each, quiet, at in looks))
    has_close = lookup.closes.day >= days[lookup.exchange_of]
    overridden = prices.latest.override_until >= cut.now
    if overridden.any():
        yield LookAgain(int(prices.latest.override_until[overridden].min()) + 1)
    lacking = ~has_close & ~overridden & (prices.asof > 0)
    if not (silent.any() and lacking.any()):
        return
    uncounted = silent.ravel()[matrix.market_of_holding] & matrix.by_holding(lacking)
    named = np.bincount(matrix.market_of_holding[uncounted], minlength=silent.size).reshape(silent.shape) > 0
    patterns, pattern_of = np.unique(named, axis=0, return_inverse=True)
    texts = [
        _reason([mic for mic, is_named in zip(lookup.mics, row, strict=True) if is_named]) for row in patterns
    ]
    indices = np.flatnonzero(named.any(axis=1))
    reasons = map(texts.__getitem__, pattern_of.ravel()[indices].tolist())
    yield Doubt("silence", dict(zip(indices.tolist(), reasons, strict=True)), uncounted)


def _stretch(sessions: Sessions, limit: int, now: int) -> tuple[int, int, int]:
    """When the last `limit` of trading began, the ordinal of that session's date, and when that next changes.

    Early in a session it is the end of the session before, whose silence stands. -1 if there is none.
    """
    latest = sessions.last_two(now)
    if latest and now < latest[0].ends:
        changes = now + 1
    else:
        changes = coming.opens if (coming := sessions.next_to_open(now)) else NEVER
    for session in latest:
        if (since := session.last_stretch(limit, now)) is not None:
            return since, session.date.toordinal(), changes
    return -1, 0, changes


def _next_look(sessions: Sessions, limit: int, now: int, changes: int) -> int:
    """When all are silent, nothing changes within a session but that its own silence takes over."""
    if not (session := sessions.last_opened(now)):
        return changes
    has_own = session.last_stretch(limit, now) is not None
    return max(changes, session.ends if has_own else min(session.ends, session.opens + limit))


def _reason(mics: list[str]) -> str:
    return f"{' and '.join(mics)} {'is' if len(mics) == 1 else 'are'} silent"
