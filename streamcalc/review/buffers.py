"""Choosing from a ranking in a way that favours those who are in the index already."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import accumulate
from typing import Literal

from msgspec import Struct

from streamcalc.core.exact import ZERO, trusted
from streamcalc.review.candidates import C, Candidate, folded

Cumulative = Literal["before", "including"]


class GroupLimit(Struct, frozen=True):
    group_of: Callable[[Candidate], str]  # such as "sector Energy"
    count: int


def buffered(
    ranking: Sequence[C],
    count: int | None,
    *,
    outright: int = 0,
    members_to: int,
    fill: Sequence[C] = (),
    limits: Sequence[GroupLimit] = (),
) -> Iterator[tuple[C, bool, str]]:
    """Each stock of `ranking`, whether it gets one of `count` places, and why.

    Places go to the top `outright`, then to members ranked down to `members_to`, then in the order of
    `fill`, which by default is the ranking's. At each step, a stock whose group is full is passed over.
    """
    claims = (
        (ranking[:outright], f"within the top {outright}"),
        ([s for s in ranking[:members_to] if s.member], f"a member within the top {members_to}"),
        (fill or ranking, f"takes an open place of the {count}" if count else "passes every screen"),
    )
    places: dict[str, str] = {}
    passed_over: dict[str, str] = {}
    taken: Counter[tuple[int, str]] = Counter()
    for stock, why in ((stock, why) for stocks, why in claims for stock in stocks):
        if len(places) == count:
            break
        if stock.symbol in places:
            continue
        if not limits:
            places[stock.symbol] = why
            continue
        groups = {(n, folded(limit.group_of(stock))): limit for n, limit in enumerate(limits)}
        if full := next((limit for group, limit in groups.items() if taken[group] == limit.count), None):
            passed_over[stock.symbol] = f"{full.group_of(stock)} has its limit of {full.count}"
        else:
            places[stock.symbol] = why
            for group in groups:
                taken[group] += 1
    reasons, no_room = passed_over | places, f"all {count} places are taken"
    for stock in ranking:
        yield stock, stock.symbol in places, reasons.get(stock.symbol, no_room)


def cumulative_shares(ranking: Sequence[Candidate], counting: Cumulative) -> list[Decimal]:
    """For each stock, the share of free-float market cap that ranks `before` it, or that `including` it."""
    sums = list(accumulate((stock.float_cap for stock in ranking), initial=ZERO))
    return [trusted(part / sums[-1]) for part in (sums[:-1] if counting == "before" else sums[1:])]
