"""Ticks or official closes come for many members on an exchange, and none of them changes a price.

A market is one index's members on one exchange.
"""

from collections.abc import Sequence

import numpy as np

from streamcalc.core.equity.checks.findings import Cut
from streamcalc.core.equity.checks.silence.change_watch import FEWEST_MEMBERS
from streamcalc.core.exact import Ints, Mask
from streamcalc.core.market.silence import Stretch


def _in_large_markets(cut: Cut, by_exchange: Ints | list[int]) -> Ints:
    return np.where(cut.matrix.market_sizes >= FEWEST_MEMBERS, by_exchange, -1)


def by_ticks(cut: Cut, stretches: Sequence[Stretch]) -> Mask | None:
    """The markets in which members have ticked in the last stretch, all at the prices that they had."""
    matrix, lookup = cut.matrix, cut.matrix.prices.lookup
    since = [each.changes_since for each in stretches]
    if not (repeats := matrix.prices.latest.heard > (own := lookup.spread(since))).any():
        return None
    changed = cut.changes.changed[lookup.slots]
    repeats &= changed <= own
    if not repeats.any():
        return None
    still = matrix.none_after("changed", changed, _in_large_markets(cut, since))
    if not still.any():
        return None
    repeats &= cut.changes.watched_from[lookup.slots] <= own
    return still & (matrix.count_by_market(matrix.by_holding(repeats)) > 0)


def by_closes(cut: Cut, stretches: Sequence[Stretch], unheard: Mask) -> Mask | None:
    """The holdings that are priced at an official close, where the session's closes only repeat old prices.

    A close is borne out by a last tick that is near it, unless its market is among the `unheard`.
    """
    matrix, changes, lookup = cut.matrix, cut.changes, cut.matrix.prices.lookup
    closes, slots, started_at = lookup.closes, lookup.slots, cut.timetable.started_at
    tick = changes.price[slots]
    as_before, as_the_tick = closes.price == changes.previous_close[slots], closes.price == tick
    if np.count_nonzero(as_before | as_the_tick) <= FEWEST_MEMBERS // 2:
        return None
    sessions = [each.session for each in stretches]
    bounds = [(s.date.toordinal(), s.begins) if s and s.opens >= started_at else (-1, -1) for s in sessions]
    days, begins = np.array(bounds).T
    has_close, own_begins = closes.day == days[lookup.exchange_of], begins[lookup.exchange_of]
    has_stood = (changes.changed[slots] < own_begins) & (changes.watched_from[slots] < own_begins)
    repeats = has_close & (as_before | (has_stood & as_the_tick))
    if np.count_nonzero(repeats) <= FEWEST_MEMBERS // 2:
        return None
    any_repeats = np.bincount(lookup.exchange_of[repeats], minlength=len(days)) > 0
    wanted = _in_large_markets(cut, np.where(any_repeats, days - 1, -1))
    if not (still := matrix.none_after("closed", closes.day * (has_close & ~repeats), wanted)).any():
        return None
    is_near = np.abs(tick - closes.price) <= float(cut.rules.checks.material) * closes.price
    suspect = matrix.by_holding(repeats) & (matrix.of_markets(unheard) | ~matrix.by_holding(is_near))
    # Closes come one by one, and the first few may well be unchanged.
    still &= matrix.count_by_market(suspect) >= np.minimum(FEWEST_MEMBERS, matrix.market_sizes // 2 + 1)
    found: Mask = suspect & matrix.of_markets(still) & matrix.by_holding(matrix.prices.latest.official)
    return found
