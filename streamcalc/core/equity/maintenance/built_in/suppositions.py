"""Sizes an error by making the day's changes again, with the doubted input at its other value.

So every kind of change is judged by its own arithmetic, under either method, and what cancels is none.
"""

from collections.abc import Hashable, Mapping
from decimal import Decimal
from math import prod

import numpy as np
from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.column import Column
from streamcalc.core.equity.baskets.family_state import ClosingMarket, EquityFamily
from streamcalc.core.equity.maintenance.daily import Maintained, Maintenance
from streamcalc.core.equity.maintenance.opened.adjusted_family import MaintenanceDay
from streamcalc.core.exact import Floats, as_decimal
from streamcalc.core.market.fx_rates import Rate, Rates

USUAL_MOVE = 0.1  # supposed of a price or a rate, where nothing says how far it may be out

Factors = tuple[tuple[str, Decimal], ...]  # by symbol, or by pair


class _SupposedRates(Rates, frozen=True):
    factors: Factors = ()

    def find(self, source: str, target: str) -> Rate | None:
        if not (rate := Rates(self.tables, self.places).find(source, target)):
            return None
        factors = (factor ** rate.power_of(pair, (source, target)) for pair, factor in self.factors)
        return replace(rate, value=prod(factors, start=rate.value))


class Suppositions:
    def __init__(self, today: MaintenanceDay) -> None:
        self._today = today
        self._known: dict[Hashable, tuple[Maintenance, ClosingMarket]] = {}  # so that families share the work

    def sizes(self, family: EquityFamily, made: Maintained, prices: Factors, rates: Factors) -> list[float]:
        """For each index: by what part the level is out, should the inputs prove to be as supposed.

        Weights that are out count too, by what a usual move would make of them.
        """
        closing, sizes = family.closing, []
        if (key := (prices, rates, closing.date)) not in self._known:
            today = replace(self._today, supposed=dict(prices))
            supposed = _SupposedRates(closing.rates.tables, closing.rates.places, rates)
            self._known[key] = Maintenance(today), replace(closing, rates=supposed)
        maintenance, closing = self._known[key]
        if not isinstance(right := maintenance.of(_supposed(family, dict(prices), closing)), Maintained):
            return [1.0] * len(made.baskets)
        for index, ours, theirs in zip(family.rules.index, made.baskets, right.baskets, strict=True):
            closes = dict(zip(theirs.symbols, theirs.closes, strict=True))
            repriced = replace(ours, closes=Column.of(list(map(closes.get, ours.symbols, ours.closes))))
            (got, level), (wanted, right_level) = (
                points_of(basket, closing, index.currency) for basket in (repriced, theirs)
            )
            weights = dict(zip(theirs.symbols, (wanted / right_level).tolist(), strict=True))
            apart = np.abs(got / level - [weights.get(symbol, 0) for symbol in ours.symbols]).sum() / 2
            sizes.append(round(max(abs(level / right_level - 1), float(apart) * USUAL_MOVE), 9))
        return sizes


def _supposed(family: EquityFamily, prices: Mapping[str, Decimal], closing: ClosingMarket) -> EquityFamily:
    places, baskets = [(n, prices[s]) for n, s in enumerate(family.baskets[0].symbols) if s in prices], []
    for index, old in zip(family.rules.index, family.baskets, strict=True):
        moved = {n: old.closes[n] * factor for n, factor in places}
        new = replace(old, closes=old.closes.with_own(moved)) if moved else old
        if old.kept_level:  # some of the day's changes have been made already
            was = points_of(old, family.closing, index.currency)[1]
            now = points_of(new, closing, index.currency)[1]
            new = replace(new, kept_level=old.kept_level * as_decimal(now / was))
        baskets.append(new)
    return EquityFamily(family.name, family.rules, baskets, family.state, closing)


def points_of(basket: Basket, closing: ClosingMarket, currency: str) -> tuple[Floats, float]:
    """What each member adds to the level at its close, and the level."""
    currencies = [security.currency for security in basket.securities]
    fx = {each: float(closing.fx(each, currency) / basket.divisor) for each in {*currencies, *basket.cash}}
    points = basket.float_shares() * basket.float_closes() * list(map(fx.__getitem__, currencies))
    return points, float(points.sum()) + sum(float(cash) * fx[each] for each, cash in basket.cash.items())
