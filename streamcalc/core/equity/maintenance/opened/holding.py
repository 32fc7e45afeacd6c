"""One member of one index, at the previous close."""

from decimal import Decimal

from msgspec import Struct

from streamcalc.core.actions.price_effects import ExAdjustment
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import ONE, ZERO, trusted
from streamcalc.core.market.jump_filter import JumpFilter
from streamcalc.core.model.members import Counts


class Holding(Struct, frozen=True, gc=False):
    carried: CarriedPrice
    close: Decimal
    shares: Decimal
    free_float: Decimal = ONE
    cap_factor: Decimal = ONE
    paid: Decimal = ZERO  # by how much today's payments have lowered `close`

    @property
    def symbol(self) -> str:
        return self.carried.security.symbol

    @property
    def currency(self) -> str:
        return self.carried.security.currency

    @property
    def index_shares(self) -> Decimal:
        return self.shares * self.free_float * self.cap_factor

    def with_counts(self, counts: Counts) -> "Holding":
        return Holding(self.carried, self.close, *counts, self.paid)

    def times(self, factor: Decimal) -> "Holding":
        """With its shares multiplied."""
        shares = self.shares * factor
        return Holding(self.carried, self.close, shares, self.free_float, self.cap_factor, self.paid)

    def of_each(self, held: "Holding") -> "Holding":
        """What those come to, if this is what one share of them has become."""
        shares = held.shares if self.shares is ONE else held.shares * self.shares
        return Holding(self.carried, self.close, shares, held.free_float, held.cap_factor, self.paid)

    def must_cover(self, payment: Decimal) -> None:
        if payment and payment >= self.close:
            raise CannotCalculate(
                f"it pays {trusted(payment):f} a share, but the previous close was {trusted(self.close):f}"
            )

    def repriced(self, adjustment: ExAdjustment, jumps: JumpFilter) -> "Holding":
        close, carried = adjustment(self.close), self.carried.adjusted(adjustment, jumps)
        if close < 0 or carried.price < 0:
            raise CannotCalculate("it would make the price negative")
        paid = self.paid * adjustment.times - min(adjustment.plus, ZERO)
        return Holding(carried, close, self.shares, self.free_float, self.cap_factor, paid)
