"""What an index is made of, exactly: at a cut, at a close, and as the next day is due to open."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import repeat
from operator import mul, truediv

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.equity.maintenance.changes import CannotApply
from streamcalc.core.equity.maintenance.daily import Maintained
from streamcalc.core.exact import ZERO, exactly
from streamcalc.core.model.definitions import Index
from streamcalc.core.model.events import Action
from streamcalc.core.model.members import Security, unpack


class Constituent(Struct, frozen=True):
    security: Security
    price: Decimal
    asof: int
    fx: Decimal
    shares: Decimal
    free_float: Decimal
    cap_factor: Decimal
    weight: Decimal
    points: Decimal


class Composition(Struct, frozen=True):
    """`prices` and `worth` have an entry for each member of `basket`. Worth is in the index's currency."""

    index: Index
    basket: Basket
    prices: Sequence[Decimal]
    rates: dict[str, Decimal]  # by the members' currencies
    worth: list[Decimal]
    cash_points: Decimal
    level: Decimal  # not rounded

    @property
    def securities(self) -> list[Security]:
        return [carried.security for carried in self.basket.carried]

    @property
    @exactly
    def weights(self) -> list[Decimal]:
        return list(map(truediv, self.worth, repeat(sum(self.worth, ZERO) or 1)))

    @property
    @exactly
    def constituents(self) -> list[Constituent]:
        basket = self.basket
        factors = map(unpack, (basket.shares, basket.free_floats, basket.cap_factors))
        points = (worth / basket.divisor for worth in self.worth)
        return [
            Constituent(carried.security, price, carried.asof, self.rates[carried.security.currency], *rest)
            for carried, price, *rest in zip(
                basket.carried, self.prices, *factors, self.weights, points, strict=True
            )
        ]


def _compose(
    index: Index, basket: Basket, prices: Sequence[Decimal], fx: Callable[[str, str], Decimal]
) -> Composition:
    currencies = [carried.security.currency for carried in basket.carried]
    rates = {currency: fx(currency, index.currency) for currency in {*currencies, *basket.cash}}
    worth = list(map(mul, map(mul, prices, basket.index_shares()), map(rates.__getitem__, currencies)))
    cash = sum((amount * rates[currency] for currency, amount in basket.cash.items()), ZERO)
    level = (sum(worth, ZERO) + cash) / basket.divisor
    return Composition(index, basket, prices, rates, worth, cash / basket.divisor, level)


@exactly
def closing(equity: EquityFamily, baskets: list[Basket] | None = None) -> list[Composition]:
    """Between a close and the next open. Other `baskets` are valued at that close too."""

    def fx(source: str, target: str) -> Decimal:
        return equity.closing.rates.rate(source, target).value

    indices = zip(equity.rules.index, baskets or equity.baskets, strict=True)
    return [_compose(index, basket, basket.closes, fx) for index, basket in indices]


@exactly
def opening(
    equity: EquityFamily, maintain: Callable[[EquityFamily], Maintained | CannotApply | None]
) -> list[Composition]:
    """After the changes that are known so far, at the adjusted close. Empty if they would hold the family."""
    if isinstance(done := maintain(equity), CannotApply):
        return []
    return closing(equity, done.baskets if done else None)


@exactly
def at_last_cut(group: EquityGroup, row: int) -> Composition:
    name = group.series[row].family
    n: int = row - group.publication.rows[name].start
    if not group.timetable.is_open:
        return closing(group.baskets.families[name])[n]
    matrix, index = group.baskets.matrix, group.families[name].index[n]
    basket = replace(group.baskets.families[name].contents[n], carried=matrix.carried_by(row))
    prices = [carried.price for carried in basket.carried]
    return _compose(index, basket, prices, lambda *route: matrix.rates[route])


def coming_actions(group: EquityGroup) -> Iterator[tuple[str, list[Action]]]:
    """For each family, the actions that it has yet to apply, on its members and its announced entrants."""
    announcements = group.market.announcements
    actions, rebalances = (
        announcements.actions(group.timetable.last_day, date.max),
        announcements.rebalances(date.max),
    )
    for name, equity in group.baskets.families.items():
        settled, symbols = equity.state.done, equity.symbols() if actions else set()
        symbols |= {m.symbol for r in rebalances.get(name, ()) if key_of(r) not in settled for m in r.members}
        yield (
            name,
            [a for a in actions if a.bears_on(name, symbols) and key_of(a) not in settled],
        )
