"""Sizes an error by making the day's changes again, with the doubted input at its other value.

So every kind of change is judged by its own arithmetic, under either method, and what cancels is none.
"""

from collections.abc import Callable, Mapping
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.column import Column
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.equity.maintenance.daily import Maintained, Maintenance
from streamcalc.core.exact import ONE, Floats, as_decimal
from streamcalc.core.market.fx_rates import Rate, Rates, inverse_of

USUAL_MOVE = 0.1  # supposed of a price or a rate, where nothing says how far it may be out

Factors = tuple[tuple[str, Decimal], ...]  # by symbol, or by pair


class _SupposedRates(Rates, frozen=True):
    factors: Factors = ()

    def find(self, source: str, target: str) -> Rate | None:
        if not (rate := Rates(self.tables, self.places).find(source, target)):
            return None
        value, legs = rate.value, {*rate.legs, source + target}
        for pair, factor in self.factors:
            value *= factor ** ((pair in legs) - (inverse_of(pair) in legs))
        return replace(rate, value=value)


class Suppositions:
    """`anew` makes the day's maintenance, with factors on some entrants' prices."""

    def __init__(self, anew: Callable[[Mapping[str, Decimal]], Maintenance]) -> None:
        self._anew = anew
        self._known: dict[tuple[Factors, Factors], Maintenance] = {}  # so that families share its work

    def sizes(self, family: EquityFamily, made: Maintained, prices: Factors, rates: Factors) -> list[float]:
        """For each index: by what part the level is out, should the inputs prove to be as supposed.

        Weights that are out count too, by what a usual move would make of them.
        """
        if (prices, rates) not in self._known:
            self._known[prices, rates] = self._anew(dict(prices))
        supposed = _supposed(family, dict(prices), rates)
        if not isinstance(right := self._known[prices, rates].of(supposed), Maintained):
            return [1.0] * len(made.baskets)
        sizes, closing_rates = [], supposed.closing.rates
        for index, ours, theirs in zip(family.rules.index, made.baskets, right.baskets, strict=True):
            closes = dict(zip(theirs.symbols, theirs.closes, strict=True))
            repriced = replace(ours, closes=Column.of(list(map(closes.get, ours.symbols, ours.closes))))
            (got, level), (wanted, right_level) = (
                points_of(basket, closing_rates, index.currency) for basket in (repriced, theirs)
            )
            weights = dict(zip(theirs.symbols, (wanted / right_level).tolist(), strict=True))
            apart = np.abs(got / level - [weights.get(symbol, 0) for symbol in ours.symbols]).sum() / 2
            sizes.append(round(max(abs(level / right_level - 1), float(apart) * USUAL_MOVE), 9))
        return sizes


def _supposed(family: EquityFamily, prices: Mapping[str, Decimal], rates: Factors) -> EquityFamily:
    closing, baskets = family.closing, []
    if rates:
        closing = replace(closing, rates=_SupposedRates(closing.rates.tables, closing.rates.places, rates))
    for index, old in zip(family.rules.index, family.baskets, strict=True):
        closes = zip(old.symbols, old.closes, strict=True)
        new = replace(old, closes=Column.of([close * prices.get(symbol, ONE) for symbol, close in closes]))
        if old.kept_level:  # some of the day's changes have been made already
            was = points_of(old, family.closing.rates, index.currency)[1]
            now = points_of(new, closing.rates, index.currency)[1]
            new = replace(new, kept_level=old.kept_level * as_decimal(now / was))
        baskets.append(new)
    return EquityFamily(family.name, family.rules, baskets, family.state, closing)


def points_of(basket: Basket, rates: Rates, currency: str) -> tuple[Floats, float]:
    """What each member adds to the level at its close, and the level."""
    currencies = [security.currency for security in basket.securities]
    fx = {
        each: float(rates.rate(each, currency).value / basket.divisor) for each in {*currencies, *basket.cash}
    }
    points = basket.float_shares() * basket.float_closes() * list(map(fx.__getitem__, currencies))
    return points, float(points.sum()) + sum(float(cash) * fx[each] for each, cash in basket.cash.items())
