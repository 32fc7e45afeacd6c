"""One member of one index, at the previous close. It is a value, so families that hold it alike share it."""

from decimal import Decimal

from msgspec import Struct

from streamcalc.core.actions.price_effects import ExAdjustment
from streamcalc.core.equity.baskets.carried_price import CarriedPrice
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.exact import IN_FULL, ONE, ZERO, trusted
from streamcalc.core.market.jump_filter import JumpFilter
from streamcalc.core.model.members import Counts

UNKNOWN = Decimal("Infinity")


class Holding(Struct, frozen=True, eq=False, gc=False):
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

    def moved(self, to: "Holding", cash: Decimal | None = None, paid: Decimal | None = None) -> "Move":
        was, now, units = self.index_shares, to.index_shares, to.carried.units_since(self.carried)
        gained = now.fma(to.close, IN_FULL.multiply(-was, self.close), IN_FULL)
        traded = None if units == ONE and now == was else now * units / was if was else UNKNOWN
        return Move(to, gained, traded, cash, paid)


class Move(Struct, frozen=True, gc=False):
    """What a change does to a holding. Amounts are in the member's currency."""

    to: Holding
    gained: Decimal  # in its worth, to the last digit
    traded: Decimal | None  # the factor on the index's part of the company, if any
    cash: Decimal | None  # taken as points
    paid: Decimal | None  # taken as a dividend, in any way
    withheld: Decimal = ZERO  # index shares that are then given up as tax
