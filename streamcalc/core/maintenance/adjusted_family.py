"""A family while it is being maintained: what every action and rebalance works on."""

from collections.abc import Iterator, Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.equity.carried_price import CarriedPrice
from streamcalc.core.equity.family_state import ClosingMarket, FamilyState
from streamcalc.core.equity.price_vector import lookup_of
from streamcalc.core.exact import ZERO, rounded
from streamcalc.core.maintenance.adjusted_basket import AdjustedBasket, Holding
from streamcalc.core.market.announcements import Announcements
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Member


class AdjustedFamily(Struct, frozen=True, kw_only=True):
    """There is a basket for each index, and all have the same members. `notices` go to vendors."""

    name: str
    rules: Family
    baskets: list[AdjustedBasket]
    state: FamilyState
    closing: ClosingMarket
    day: date
    days: TradingDays
    announcements: Announcements
    cum_prices: Mapping[str, Decimal]  # of any symbol, by the id of its rights issue
    notices: list[str] = []

    def __contains__(self, symbol: str) -> bool:
        return symbol in self.baskets[0].holdings

    def each(self, symbol: str) -> Iterator[tuple[AdjustedBasket, Holding]]:
        return ((basket, basket.holdings[symbol]) for basket in self.baskets)

    def holding(self, member: Member, carried: CarriedPrice, close: Decimal, shares: Decimal) -> Holding:
        places = self.rules.rounding
        free_float = rounded(member.free_float, places.free_float)
        cap_factor = rounded(member.cap_factor, places.cap_factor)
        if self.rules.method == "shares":
            return Holding(carried, close, shares * free_float * cap_factor)
        return Holding(carried, close, shares, free_float, cap_factor)

    def last_price(self, member: Member) -> CarriedPrice:
        carried = CarriedPrice(member.security, ZERO, 0)
        latest = lookup_of(self.closing.prices, [carried], self.rules).latest()
        return carried.moved(
            int(latest.asof[0]), float(latest.low[0]), float(latest.high[0]), self.rules.rounding.price
        )

    def actions(self, symbol: str, after: date, up_to: date) -> list[Action]:
        actions = self.announcements.actions_on(symbol)
        return [a for a in actions if after < a.ex_date <= up_to and a.is_for(self.name)]

    def remove(self, symbol: str, values: list[Decimal] | None = None) -> None:
        """At its closing price. `values` are the baskets' from before anything came in its place."""
        for basket, value in zip(
            self.baskets, values or [basket.value() for basket in self.baskets], strict=True
        ):
            del basket.holdings[symbol]
            basket.keep_value(value)
        self.state.leaving.pop(symbol, None)
        self.state.waiting_shares.pop(symbol, None)
