"""What an equity family remembers between cuts, beside its baskets."""

from datetime import date
from decimal import Decimal

from msgspec import Struct

from streamcalc.core.equity.baskets import Basket
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.members import Member


class ClosingMarket(Struct, frozen=True):
    """The market at a close. All of the next day's changes are valued at it."""

    date: date
    rates: Rates
    prices: LastPrices


class Paid(Struct, frozen=True):
    """An applied dividend, for a later correction. `per_unit` is each index's cash for an amount of 1."""

    currency: str
    special: bool
    per_unit: tuple[Decimal, ...]


class Done(Struct, frozen=True, omit_defaults=True):
    """An action or a rebalance that is no longer due. One that was only `skipped` may still be amended."""

    date: date
    skipped: bool = False
    paid: Paid | None = None
    cum_price: Decimal | None = None  # the close before a rights issue, for shares frozen earlier


class Leaving(Struct, frozen=True):
    """A spun-off child that goes after some days of trading."""

    days_left: int
    last_traded: date | None = None


class WaitingShares(Struct, frozen=True):
    """A share change that waits for the next month. As a ratio, it survives a split in between."""

    due: date
    ratio: Decimal
    free_float: Decimal | None
    why: str


class FamilyState(Struct, omit_defaults=True, rename={"done": "settled", "waiting_shares": "later_shares"}):
    done: dict[str, Done] = {}  # by the key of the announcement
    leaving: dict[str, Leaving] = {}  # by symbol
    waiting_shares: dict[str, WaitingShares] = {}  # by symbol
    reserves: tuple[Member, ...] = ()
    reserves_as_of: date | None = None

    def copy(self) -> "FamilyState":
        return FamilyState(
            dict(self.done),
            dict(self.leaving),
            dict(self.waiting_shares),
            self.reserves,
            self.reserves_as_of,
        )


class EquityFamily(Struct):
    """An equity family in a run. `closing` is the last close that it struck."""

    name: str
    rules: Family
    baskets: list[Basket]
    state: FamilyState
    closing: ClosingMarket

    def symbols(self) -> set[str]:
        return {carried.security.symbol for carried in self.baskets[0].carried}
