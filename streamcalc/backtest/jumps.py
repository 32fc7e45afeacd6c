"""Finds the doubtful prices and rates on which a review rests. The calculator checks only its members'."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from itertools import pairwise

from streamcalc.backtest.bringing_forward import Listing
from streamcalc.backtest.history import History
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.market.jump_filter import Jump, JumpFilter
from streamcalc.core.model.action_terms import Dividend
from streamcalc.core.model.definitions import Checks

LONGEST_HOLIDAY = timedelta(days=7)  # of nearly any exchange


def price_jumps(listings: Iterable[Listing], history: History, checks: Checks, day: date) -> Iterator[str]:
    """From one close to the next, unless an action explains it or the price is back by `day`."""
    rule = JumpFilter(checks)
    for move in (move for listing in listings for move in listing.moves):
        if not rule.is_far(float(move.after), float(move.before), float(move.before)):
            continue
        path = [
            (move.since, float(move.before)),
            *history.closes_of(move.symbol, move.since, move.up_to, day),
        ]
        for (earlier, before), (later, after) in pairwise(path):
            if later - earlier > LONGEST_HOLIDAY or not rule.is_far(after, before, before):
                continue
            paid = history.payouts(move.symbol, earlier, later, day)
            cash = sum(float(terms.amount) if isinstance(terms, Dividend) else before for terms in paid)
            if rule.is_far(after, before - cash, before):
                yield Jump(before, after, 0, lasting=False).described(f"on {later}, {move.symbol}")


def rate_jumps(currencies: set[str], history: History, checks: Checks, day: date) -> Iterator[str]:
    """Since the day before."""
    rule, since = JumpFilter(checks, of_rates=True), day - LONGEST_HOLIDAY
    earlier, later = (history.usd_rates(currencies, since, each) for each in (day - ONE_DAY, day))
    for currency in sorted(earlier.keys() & later.keys()):
        before, after = float(earlier[currency]), float(later[currency])
        if rule.is_far(after, before, before):
            yield Jump(before, after, 0, lasting=False).described(f"on {day}, USD{currency}", is_rate=True)
