"""None of an index's members on an exchange has ticked for a while, or the feed of them all is frozen.

They stop counting towards coverage, but for those that have that session's official close, an override or a
confirm.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, LookAgain
from streamcalc.core.equity.checks.silence import frozen, halts
from streamcalc.core.equity.checks.silence.change_watch import FEWEST_MEMBERS
from streamcalc.core.exact import Mask
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.market.silence import Stretch, last_stretch, next_change, silence_limit
from streamcalc.core.model.records import Doubt, DoubtCause, Subject

_SILENT = "{} silent".format
_FROZEN = "{} as good as silent: the feed is frozen, and changes no price".format
_CLOSES_REPEAT = "{} as good as silent: the official closes are frozen, and change no price".format


def check(cut: Cut) -> Iterator[Finding]:
    if not silence_limit(checks := cut.rules.checks):
        return
    matrix, prices, lookup = cut.matrix, cut.matrix.prices, cut.matrix.prices.lookup
    stretches = [last_stretch(each, checks, cut.now) for each in lookup.exchanges]
    stretches = [each if each.since >= cut.timetable.started_at else Stretch() for each in stretches]
    since, heard = [each.since for each in stretches], prices.latest.heard
    if not (count := np.count_nonzero(heard > lookup.spread(since))):
        silent = matrix.market_sizes > 0
    elif count < len(heard):
        silent = matrix.none_after("heard", heard, np.array(since))
    else:
        silent = np.zeros(matrix.market_sizes.shape, bool)
    if not cut.is_close:
        looks = zip(lookup.exchanges, (silent == (matrix.market_sizes > 0)).all(axis=0).tolist(), strict=True)
        yield LookAgain(min([_next_look(cut, each, is_silent=is_silent) for each, is_silent in looks]))

    unheard, repeated = silent, None
    if checks.switches.sees_frozen_feeds and len(heard) >= FEWEST_MEMBERS:
        if (still := frozen.by_ticks(cut, stretches)) is not None:
            unheard = silent | still
        repeated = frozen.by_closes(cut, stretches, unheard)
    if repeated is not None or unheard.any():
        yield from _doubts(cut, stretches, silent, unheard, repeated)


def _doubts(
    cut: Cut, stretches: Sequence[Stretch], silent: Mask, unheard: Mask, repeated: Mask | None
) -> Iterator[Finding]:
    """`silent` and `unheard` are markets, and `repeated` the holdings whose official close is no news."""
    matrix, prices, lookup = cut.matrix, cut.matrix.prices, cut.matrix.prices.lookup
    overridden = prices.latest.override_until >= cut.now
    if overridden.any():
        yield LookAgain(int(prices.latest.override_until[overridden].min()) + 1)
    lacking = lookup.closes.day < lookup.spread([each.day for each in stretches])
    if repeated is None and not lacking.any():
        return
    due = ~overridden & (prices.asof > 0) & ~halts.confirmed(cut, [each.session for each in stretches])
    lacking, still = lacking & due, unheard & ~silent
    if silent.any() and lacking.any():
        yield _doubt(cut, "silence", _SILENT, matrix.of_markets(silent) & matrix.by_holding(lacking))
    if still.any() and lacking.any():
        yield _doubt(cut, "frozen_feed", _FROZEN, matrix.of_markets(still) & matrix.by_holding(lacking))
    if repeated is not None:
        yield _doubt(cut, "frozen_feed", _CLOSES_REPEAT, repeated & matrix.by_holding(due))


def _doubt(cut: Cut, cause: DoubtCause, wording: Callable[[str], str], uncounted: Mask) -> Doubt:
    named = cut.matrix.count_by_market(uncounted) > 0
    patterns, pattern_of = np.unique(named, axis=0, return_inverse=True)
    mics = [np.array(cut.matrix.prices.lookup.mics)[row].tolist() for row in patterns]
    texts = [wording(f"{' and '.join(own)} {'is' if len(own) == 1 else 'are'}") for own in mics]
    indices = np.flatnonzero(named.any(axis=1))
    reasons = map(texts.__getitem__, pattern_of.ravel()[indices].tolist())
    subjects = {text: Subject(own[0]) for text, own in zip(texts, mics, strict=True) if own}
    return Doubt(cause, dict(zip(indices.tolist(), reasons, strict=True)), uncounted, subjects)


def _next_look(cut: Cut, sessions: Sessions, *, is_silent: bool) -> int:
    """When all are silent, nothing changes within a session but that its own silence takes over."""
    changes, limit = next_change(sessions, cut.now), silence_limit(cut.rules.checks)
    if not (is_silent and (session := sessions.last_opened(cut.now))):
        return changes
    has_own = session.last_stretch(limit, cut.now) is not None
    return max(changes, session.ends if has_own else min(session.ends, session.opens + limit))
