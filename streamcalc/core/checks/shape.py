"""The shape of every check: a function that looks at a valued cut, and yields what it finds."""

from collections.abc import Callable, Iterator

from msgspec import Struct

from streamcalc.core.equity.fx_conversion import Quoted
from streamcalc.core.equity.holdings_matrix import HoldingsMatrix


class Cut(Struct, frozen=True):
    matrix: HoldingsMatrix
    rates: Quoted


class Doubt(Struct, frozen=True):
    """Makes some indices indicative. `reasons` says why, by each one's place in the group."""

    reasons: dict[int, str]


Check = Callable[[Cut], Iterator[Doubt]]
