"""How each of the two methods keeps a level.

`DivisorBasket` follows MVIS 6.3 and 6.4: prices and shares change, and the divisor keeps the level.
`SharesBasket` follows Solactive 3.4 and 3.5: there is no divisor, so the members' own shares keep it.
"""

from decimal import Decimal

from msgspec.structs import replace

from streamcalc.core.actions.share_counts import absorbed
from streamcalc.core.equity.maintenance.opened.adjusted_basket import AdjustedBasket
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.model.members import counts_of


class DivisorBasket(AdjustedBasket):
    def gain(self, symbol: str, points: Decimal, *, special: bool) -> None:
        if self.conventions.as_points(special=special):
            self._add_cash(self.index.currency, points * self.value() / self.kept_level)
        self.kept_level += points

    def add_index_shares(self, holding: Holding, gained: Decimal, shares: Decimal) -> None:
        counts = absorbed(counts_of(holding), gained, shares, self.rules.rounding.free_float)
        self.put(holding.with_counts(counts))

    def keep_value(self, value: Decimal) -> None:
        """The divisor does that, once, when the basket is closed."""


class SharesBasket(AdjustedBasket):
    def gain(self, symbol: str, points: Decimal, *, special: bool) -> None:
        holding = self.holdings.get(symbol)
        if holding and holding.close and self.worth(holding) + points > 0:
            gained = points / (holding.close * self.fx(holding.currency))
            self.add_index_shares(holding, gained, gained)
        else:
            self.keep_value(self.value() + points)

    def add_index_shares(self, holding: Holding, gained: Decimal, shares: Decimal) -> None:
        self.put(replace(holding, shares=holding.shares + gained))

    def keep_value(self, value: Decimal) -> None:
        factor = value / self.check()
        self.scale *= factor
        self.holdings = {symbol: each.times(factor) for symbol, each in self.holdings.items()}


BASKETS: dict[str, type[AdjustedBasket]] = {"divisor": DivisorBasket, "shares": SharesBasket}
