"""The price at which an index carries a member."""

from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.exact import ZERO, as_decimal, rounded
from streamcalc.core.model.members import Security


class ExAdjustment(Struct, frozen=True, array_like=True):
    """What an action does to a price from before `ex_start`, when its ex-date began at the exchange."""

    ex_start: int
    times: Decimal
    plus: Decimal = ZERO
    untaken: float = 0  # the part of the price that the market will take off as well, and the index does not

    def __call__(self, price: Decimal) -> Decimal:
        return price * self.times + self.plus


class CarriedPrice(Struct, frozen=True, cache_hash=True, array_like=True):
    """Indices that carry a member alike have equal ones, which are priced once for all of them."""

    security: Security
    price: Decimal
    asof: int  # 0: it has never had a price of its own
    floor: int = 0  # prices up to this time cannot replace it
    low: float = 0  # the tick that it came from, if any
    high: float = 0
    adjustments: tuple[ExAdjustment, ...] = ()  # for the actions that the member has not yet traded ex
    suspect: float = 0  # a price that is being kept out
    strikes: int = 0  # for how many cuts

    def adjusted(self, adjustment: ExAdjustment) -> "CarriedPrice":
        if self.asof >= adjustment.ex_start:
            return self
        return replace(self, price=adjustment(self.price), adjustments=(*self.adjustments, adjustment))

    def moved(self, asof: int, low: float, high: float, places: int | None) -> "CarriedPrice":
        """The carried at a new tick, adjusted for each action that the tick is from before."""
        price = as_decimal(low) if low == high else (as_decimal(low) + as_decimal(high)) / 2
        price = rounded(price, places)
        adjustments = tuple(adjustment for adjustment in self.adjustments if asof < adjustment.ex_start)
        for adjustment in adjustments:
            price = adjustment(price)
        return CarriedPrice(self.security, price, asof, 0, low, high, adjustments)
