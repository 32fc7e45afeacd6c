"""What an index is made of, exactly: at a cut, at a close, and as the next day is due to open."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from operator import mul

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.cuts.equity_group import EquityGroup
from streamcalc.core.equity.baskets import Basket
from streamcalc.core.equity.family_state import EquityFamily
from streamcalc.core.exact import ZERO, exactly
from streamcalc.core.maintenance.changes import Blocked
from streamcalc.core.maintenance.daily import Maintained
from streamcalc.core.market.announcements import key_of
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
    index: Index
    constituents: list[Constituent]
    divisor: Decimal
    cash_points: Decimal
    level: Decimal  # not rounded


def _valued(
    index: Index, basket: Basket, prices: Sequence[Decimal], fx: Callable[[str, str], Decimal]
) -> tuple[dict[str, Decimal], list[Decimal]]:
    """The rate of each currency, and the worth of each member."""
    currencies = [carried.security.currency for carried in basket.carried]
    rates = {currency: fx(currency, index.currency) for currency in {*currencies, *basket.cash}}
    local = map(mul, prices, basket.index_shares())
    return rates, list(map(mul, local, map(rates.__getitem__, currencies)))


def _compose(
    index: Index, basket: Basket, fx: Callable[[str, str], Decimal], *, at_close: bool
) -> Composition:
    prices = basket.closes if at_close else [carried.price for carried in basket.carried]
    rates, worth = _valued(index, basket, prices, fx)
    value, divisor = sum(worth, ZERO), basket.divisor
    factors = map(unpack, (basket.shares, basket.free_floats, basket.cap_factors))
    constituents = [
        Constituent(
            m.security, price, m.asof, rates[m.security.currency], q, ff, cf, w / (value or 1), w / divisor
        )
        for m, price, w, q, ff, cf in zip(basket.carried, prices, worth, *factors, strict=True)
    ]
    cash = sum((amount * rates[currency] for currency, amount in basket.cash.items()), ZERO)
    return Composition(index, constituents, divisor, cash / divisor, (value + cash) / divisor)


def _closing_fx(equity: EquityFamily) -> Callable[[str, str], Decimal]:
    return lambda source, target: equity.closing.rates.rate(source, target).value


def _at_close(equity: EquityFamily, baskets: list[Basket]) -> list[Composition]:
    indices = zip(equity.rules.index, baskets, strict=True)
    return [_compose(index, basket, _closing_fx(equity), at_close=True) for index, basket in indices]


@exactly
def weights(equity: EquityFamily, baskets: list[Basket]) -> list[dict[str, Decimal]]:
    """For each index, by symbol, at the family's last close."""
    found = []
    for index, basket in zip(equity.rules.index, baskets, strict=True):
        _, worth = _valued(index, basket, basket.closes, _closing_fx(equity))
        value = sum(worth, ZERO) or 1
        found.append({c.security.symbol: w / value for c, w in zip(basket.carried, worth, strict=True)})
    return found


@exactly
def closing(equity: EquityFamily) -> list[Composition]:
    """Between a close and the next open."""
    return _at_close(equity, equity.baskets)


@exactly
def opening(
    equity: EquityFamily, maintain: Callable[[EquityFamily], Maintained | Blocked | None]
) -> list[Composition]:
    """After the changes that are known so far, at the adjusted close. Empty if they would hold the family."""
    if isinstance(done := maintain(equity), Blocked):
        return []
    return _at_close(equity, done.baskets if done else equity.baskets)


@exactly
def at_last_cut(group: EquityGroup, row: int) -> Composition:
    name = group.series[row].family
    n: int = row - group.publication.rows[name].start
    if not group.timetable.is_open:
        return closing(group.baskets.families[name])[n]
    matrix, index = group.baskets.matrix, group.families[name].index[n]
    basket = replace(group.baskets.families[name].contents[n], carried=matrix.carried_by(row))
    return _compose(index, basket, lambda *route: matrix.rates[route], at_close=False)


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
