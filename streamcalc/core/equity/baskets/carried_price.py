"""The price at which an index carries a member."""

from decimal import Decimal
from math import prod
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.price_effects import ExAdjustment
from streamcalc.core.exact import ONE, as_decimal, rounded
from streamcalc.core.market.barred_ticks import Price
from streamcalc.core.market.jump_filter import CALM, JumpFilter, JumpWatch
from streamcalc.core.model.members import Security

_TIMES = attrgetter("times")


class CarriedPrice(Struct, frozen=True, cache_hash=True, array_like=True, gc=False):
    """Indices that carry a member alike have equal ones, which are priced once for all of them."""

    security: Security
    price: Decimal
    asof: int  # 0: it has never had a price of its own
    floor: int = 0  # prices up to this time cannot replace it
    low: float = 0  # the tick that it came from, if any
    high: float = 0
    adjustments: tuple[ExAdjustment, ...] = ()  # for the actions that the member has not yet traded ex
    watch: JumpWatch = CALM

    def adjusted(self, adjustment: ExAdjustment, jumps: JumpFilter) -> "CarriedPrice":
        is_ex, watch = self.asof >= adjustment.ex_start, self.watch
        if watch.jump:
            watch = jumps.after_action(
                watch, lambda p: float(adjustment(as_decimal(p))), adjustment.untaken, is_ex=is_ex
            )
        if is_ex:
            return self if watch is self.watch else replace(self, watch=watch)
        return replace(
            self, price=adjustment(self.price), adjustments=(*self.adjustments, adjustment), watch=watch
        )

    def units_since(self, before: "CarriedPrice") -> Decimal:
        """The factor that issues of shares have put on the price since then."""
        return prod(map(_TIMES, self.adjustments[len(before.adjustments) :]), start=ONE)

    def moved(self, to: Price, places: int | None) -> "CarriedPrice":
        """At a new tick, adjusted for each action that the tick is from before."""
        price = rounded(to.exact, places)
        adjustments = tuple(each for each in self.adjustments if to.asof < each.ex_start)
        for adjustment in adjustments:
            price = adjustment(price)
        return CarriedPrice(self.security, price, to.asof, 0, to.low, to.high, adjustments)
