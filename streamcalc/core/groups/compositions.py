"""What an index is made of, exactly, as the views give it. These are values, and stay true when kept."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property
from itertools import repeat
from operator import mul, truediv

from msgspec import Struct

from streamcalc.core.exact import ZERO, exactly
from streamcalc.core.model.currencies import in_major
from streamcalc.core.model.definitions import Futures, Index
from streamcalc.core.model.members import Packed, Security, index_shares, unpack


class Constituent(Struct, frozen=True):
    security: Security
    price: Decimal
    fx: Decimal
    shares: Decimal
    free_float: Decimal
    cap_factor: Decimal
    weight: Decimal
    points: Decimal


class Composition(Struct, frozen=True, dict=True):
    """One index as columns, with an entry for each member. Sums are worked out only when asked for."""

    index: Index
    securities: tuple[Security, ...]
    prices: Sequence[Decimal]
    shares: Packed
    free_floats: Packed
    cap_factors: Packed
    divisor: Decimal
    cash: dict[str, Decimal]  # dividends taken as points, by currency
    rates: dict[str, Decimal]  # from each of those currencies, and the members', to the index's
    asof: Sequence[int] = ()  # the time of each price, in the workings of a level

    @cached_property
    @exactly
    def worth(self) -> list[Decimal]:
        """Each member's value in the index's currency."""
        held = index_shares(self.shares, self.free_floats, self.cap_factors)
        rates = [self.rates[security.currency] for security in self.securities]
        return list(map(mul, map(mul, self.prices, held), rates))

    def _cash_value(self) -> Decimal:
        return sum((amount * self.rates[currency] for currency, amount in self.cash.items()), ZERO)

    @property
    @exactly
    def cash_points(self) -> Decimal:
        return self._cash_value() / self.divisor

    @property
    @exactly
    def level(self) -> Decimal:
        """The level before rounding."""
        return (sum(self.worth, ZERO) + self._cash_value()) / self.divisor

    @property
    @exactly
    def weights(self) -> list[Decimal]:
        return list(map(truediv, self.worth, repeat(sum(self.worth, ZERO) or 1)))

    @property
    @exactly
    def currency_weights(self) -> dict[str, Decimal]:
        """The members' weights, summed by currency. A minor unit counts as its major currency."""
        weights = defaultdict[str, Decimal](Decimal)
        for security, weight in zip(self.securities, self.weights, strict=True):
            weights[in_major(security.currency)[0]] += weight
        return dict(sorted(weights.items()))

    @property
    @exactly
    def constituents(self) -> list[Constituent]:
        factors = map(unpack, (self.shares, self.free_floats, self.cap_factors))
        points = (worth / self.divisor for worth in self.worth)
        rows = zip(self.securities, self.prices, *factors, self.weights, points, strict=True)
        return [Constituent(each, price, self.rates[each.currency], *rest) for each, price, *rest in rows]


class DividendInPoints(Struct, frozen=True, array_like=True):
    """An ordinary dividend or a correction of one, before tax, with what makes points of it."""

    what: str
    amount: Decimal
    shares: Decimal
    fx: Decimal
    divisor: Decimal
    due: date | None = None  # the family's first day from its ex-date; if it was held, it applied it later

    @property
    @exactly
    def points(self) -> Decimal:
        return self.amount * self.shares * self.fx / self.divisor


class ContractWeight(Struct, frozen=True):
    symbol: str
    reference: Decimal | None
    weight: Decimal


class Trade(Struct, frozen=True):
    ts: int
    id: object
    price: Decimal | None  # None if the trade was rejected
    status: str  # whether it counts towards the TWAP, and if not, why


class Contract(Struct, frozen=True):
    """One futures contract's part in a level."""

    symbol: str
    weight: Decimal
    previous_reference: Decimal
    price: Decimal | None  # the last price; at a close, the reference
    twap: Decimal | None
    trades: list[Trade]
    previous_close: Decimal  # of the index, as the chain takes it
    rules: Futures


class UsedRate(Struct, frozen=True):
    name: str
    date: date
    percent: Decimal  # a year, before any spread


class Derivation(Struct, frozen=True):
    """How a derived index's level was made."""

    index: Index
    formula: str  # "I_p * (1 + u - r*t)"
    numbers: dict[str, Decimal]  # of its letters; rates are fractions, and K is the exposure
    since: date  # of the close or the reset from which it is chained
    inputs: dict[str, Decimal]  # each parent's level, by its name
    inputs_then: dict[str, Decimal]  # the same at `since`
    rates: list[UsedRate]
    level: Decimal  # as it is carried
