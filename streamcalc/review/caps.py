"""Free-float market cap weights, capped."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import chain, repeat

from streamcalc.core.errors import InputError
from streamcalc.core.exact import ONE, ZERO, exactly, trusted
from streamcalc.review.candidates import Candidate, Weights, ranked
from streamcalc.review.screens import percent


def capped_by_rank(members: Sequence[Candidate], caps: Sequence[Decimal]) -> Weights:
    """`caps` are for the largest member, the next, and so on. The last is for all the rest too."""
    sizes = {stock.symbol: stock.float_cap for stock in ranked(members)}
    return capped(sizes, dict(zip(sizes, chain(caps, repeat(caps[-1])), strict=False)))


@exactly
def capped(sizes: Weights, caps: Weights) -> Weights:
    """Weights in proportion to `sizes`. Any excess goes to the uncapped in proportion, until none is left."""
    if (most := sum(caps.values(), ZERO)) < 1:
        raise InputError(
            f"the caps cannot be met: those of the {len(caps)} selected securities sum to {percent(most)}, "
            "less than 100%"
        )
    weights, uncapped, room = dict(caps), dict(sizes), ONE
    while True:
        total = sum(uncapped.values())
        shares = {symbol: trusted(room * size / total) for symbol, size in uncapped.items()}
        over = [symbol for symbol, share in shares.items() if share > caps[symbol]]
        if not over:
            return weights | shares
        for symbol in over:
            room -= caps[symbol]
            del uncapped[symbol]
