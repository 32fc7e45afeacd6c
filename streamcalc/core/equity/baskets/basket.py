"""What one index holds. Baskets are values: maintenance makes new ones."""

from collections import defaultdict
from decimal import Decimal
from functools import cached_property
from operator import mul

from msgspec import Struct

from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.equity.baskets.column import Column
from streamcalc.core.equity.baskets.price_sheet import ClosesOn
from streamcalc.core.exact import Floats, exactly
from streamcalc.core.model.members import Packed, Security, float_shares, index_shares, pack


class Basket(Struct, frozen=True, dict=True):
    """level = (sum(price * shares * free_float * cap_factor * fx) + cash) / divisor

    Under the method `shares`, the divisor and both factors are 1.
    """

    securities: tuple[Security, ...]  # the same object until the members change
    carried: Column[CarriedPrice]
    closes: Column[Decimal]  # the previous close's prices, adjusted for the actions since
    shares: Packed
    free_floats: Packed
    cap_factors: Packed
    divisor: Decimal
    cash: dict[str, Decimal] = {}  # dividends taken as points, by currency, until they are reinvested
    kept_level: Decimal | None = None  # the unrounded level that the changes since the close have kept

    @property
    def symbols(self) -> list[str]:
        return [security.symbol for security in self.securities]

    @property
    def counts(self) -> tuple[Packed, Packed, Packed]:
        return self.shares, self.free_floats, self.cap_factors

    def packed_closes(self) -> Packed:
        shared, rows, own = self.closes.shared, self.closes.rows, self.closes.own
        if not isinstance(shared, ClosesOn):
            return pack(self.closes)
        return " ".join(Column(shared.sheet.all_written, rows, {n: str(each) for n, each in own.items()}))

    def index_shares(self) -> tuple[Decimal, ...]:
        return index_shares(*self.counts)

    def float_shares(self) -> Floats:
        return float_shares(*self.counts)

    def float_closes(self) -> Floats:
        shared, rows, own = self.closes.shared, self.closes.rows, self.closes.own
        closes = (shared.sheet.price if isinstance(shared, ClosesOn) else shared).take(rows).astype(float)
        closes[list(own)] = list(own.values())
        return closes

    @cached_property
    @exactly
    def worth(self) -> dict[str, Decimal]:
        """Of the members in each currency, at `closes`."""
        worth, values = defaultdict[str, Decimal](Decimal), map(mul, self.index_shares(), self.closes)
        for security, value in zip(self.securities, values, strict=True):
            worth[security.currency] += value
        return worth
