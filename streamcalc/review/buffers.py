"""Choosing from a ranking in a way that favours those who are in the index already."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import accumulate
from typing import Literal

from streamcalc.core.exact import ZERO, trusted
from streamcalc.review.candidates import C, Candidate

Cumulative = Literal["before", "including"]


def buffered(
    ranking: Sequence[C], count: int, *, outright: int = 0, members_to: int, fill: Sequence[C] = ()
) -> Iterator[tuple[C, bool, str]]:
    """Each stock of `ranking`, whether it gets one of `count` places, and why.

    Places go to the top `outright`, then to members ranked down to `members_to`, then in the order of
    `fill`, which by default is the ranking's.
    """
    claims = (
        (ranking[:outright], f"within the top {outright}"),
        ([s for s in ranking[:members_to] if s.member], f"a member within the top {members_to}"),
        (fill or ranking, f"takes an open place of the {count}"),
    )
    places: dict[str, str] = {}
    for stocks, why in claims:
        for stock in stocks:
            if len(places) < count:
                places.setdefault(stock.symbol, why)
    for stock in ranking:
        yield stock, stock.symbol in places, places.get(stock.symbol, f"all {count} places are taken")


def cumulative_shares(ranking: Sequence[Candidate], counting: Cumulative) -> list[Decimal]:
    """For each stock, the share of free-float market cap that ranks `before` it, or that `including` it."""
    sums = list(accumulate((stock.float_cap for stock in ranking), initial=ZERO))
    return [trusted(part / sums[-1]) for part in (sums[:-1] if counting == "before" else sums[1:])]
