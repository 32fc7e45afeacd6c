"""What one index holds. Baskets are values: maintenance makes new ones."""

from collections import defaultdict
from decimal import Decimal
from functools import lru_cache
from operator import mul

from msgspec import Struct

from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.exact import Floats
from streamcalc.core.model.members import LATELY_USED, Packed, index_shares, ones, unpack_floats

ClosingPrices = tuple[tuple[CarriedPrice, ...], tuple[Decimal, ...]]  # a basket's `carried` and `closes`


class Basket(Struct, frozen=True):
    """level = (sum(price * shares * free_float * cap_factor * fx) + cash) / divisor

    Under the method `shares`, the divisor and both factors are 1.
    """

    carried: tuple[CarriedPrice, ...]
    closes: tuple[Decimal, ...]  # the previous close's prices, adjusted for the actions since
    shares: Packed
    free_floats: Packed
    cap_factors: Packed
    divisor: Decimal
    cash: dict[str, Decimal] = {}  # dividends taken as points, by currency, until they are reinvested
    kept_level: Decimal | None = None  # the unrounded level that the changes since the close have kept

    def index_shares(self) -> tuple[Decimal, ...]:
        return index_shares(self.shares, self.free_floats, self.cap_factors)

    def float_shares(self) -> Floats:
        """`index_shares` as floats, which are not to be written to."""
        return _float_shares(self.shares, self.free_floats, self.cap_factors)

    def worth(self) -> dict[str, Decimal]:
        """Of the members in each currency, at `closes`."""
        worth = defaultdict[str, Decimal](Decimal)
        for carried, each in zip(self.carried, map(mul, self.index_shares(), self.closes), strict=True):
            worth[carried.security.currency] += each
        return worth


@lru_cache(LATELY_USED)
def _float_shares(shares: Packed, *factors: Packed) -> Floats:
    product = unpack_floats(shares)
    for each in factors:
        if each != ones(len(product)):
            product *= unpack_floats(each)
    return product
