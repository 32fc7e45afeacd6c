"""What one index holds. Baskets are values: maintenance makes new ones."""

from collections import defaultdict
from decimal import Decimal
from operator import mul

from msgspec import Struct

from streamcalc.core.equity.carried_price import CarriedPrice
from streamcalc.core.exact import Floats
from streamcalc.core.model.members import Packed, ones, unpack, unpack_floats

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

    def index_shares(self) -> list[Decimal]:
        shares = unpack(self.shares)
        for factors in (self.free_floats, self.cap_factors):
            if factors != ones(len(shares)):
                shares = list(map(mul, shares, unpack(factors)))
        return shares

    def worth(self) -> dict[str, Decimal]:
        """Of the members in each currency, at `closes`."""
        worth = defaultdict[str, Decimal](Decimal)
        for carried, each in zip(self.carried, map(mul, self.index_shares(), self.closes), strict=True):
            worth[carried.security.currency] += each
        return worth

    def float_shares(self) -> Floats:
        shares = unpack_floats(self.shares)
        for factors in (self.free_floats, self.cap_factors):
            if factors != ones(len(shares)):
                shares *= unpack_floats(factors)
        return shares
