"""Blends and hedged indices in Fractions, from the contract. It imports nothing of the product.

It is given the parents' levels at each cut, as a client is. `days` are the calculation days after `start`,
up to the end of a quarter.
"""

from fractions import Fraction
from itertools import pairwise

from tests.support.reference import rounded

CARRIED = 20  # decimals


def period_ends(days, rebalance="monthly"):
    ends = [day for day, following in pairwise(days) if day.month != following.month]
    return {"daily": days, "monthly": ends, "quarterly": [day for day in ends if day.month % 3 == 0]}[
        rebalance
    ]


def blend(index, days, at_start, cuts):
    """`cuts` are each a day, whether it is a close, and the parents' levels."""
    level, base, ends = Fraction(index["level"]), at_start, period_ends(days, index["rebalance"])
    for day, is_close, parents in cuts:
        moves = (Fraction(str(w)) * (parents[name] / base[name] - 1) for name, w in index["parts"].items())
        yield (now := level * (1 + sum(moves)))
        if is_close and day in ends:
            level, base = rounded(now, CARRIED), parents


def hedged(index, start, days, at_start, cuts, weights, rates):
    """`weights(day)` are by currency. `rates(name, currency, when)` is a day's fixing, or spot at a cut."""
    level, base, reset, previous = Fraction(index["level"]), at_start[index["parent"]], start, start
    for n, (day, is_close, parents) in enumerate(cuts):
        coming = min(end for end in period_ends(days) if end > reset)
        left, gain = Fraction((coming - day).days, (coming - reset).days), 0
        for currency, weight in weights(reset).items():
            spot_s, forward_s = (rates(index[key], currency, reset) for key in ("fixing", "forward"))
            spot, forward = (
                rates(index[key], currency, day if is_close else previous) for key in ("fixing", "forward")
            )
            between = (spot if is_close else rates(None, currency, n)) + (forward - spot) * left
            gain += weight * (spot_s / forward_s - spot_s / between)
        yield (now := level * (parents[index["parent"]] / base + gain))
        if is_close:
            previous = day
            if day == coming:
                level, base, reset = rounded(now, CARRIED), parents[index["parent"]], day
