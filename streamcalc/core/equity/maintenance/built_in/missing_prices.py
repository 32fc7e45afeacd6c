"""Changes that were valued at old prices, for want of new ones.

Nothing says how far each is out, so they are judged as unpriced members are: by the part of the index that
was bought or sold at them.
"""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from streamcalc.core.equity.baskets.doubted_inputs import Doubted
from streamcalc.core.equity.baskets.family_state import EquityFamily
from streamcalc.core.equity.maintenance.built_in.suppositions import points_of
from streamcalc.core.equity.maintenance.daily import Maintained
from streamcalc.core.exact import Floats
from streamcalc.core.groups.doubts import WEIGHT_SLACK, listed

_ROUNDING = 1e-6  # of an index: what a split can move by the rounding of prices and shares
_MOST_APART = 5  # more than these are one doubt, of their exchange


def material(
    family: EquityFamily, made: Maintained, missing: Mapping[str, Doubted]
) -> Iterator[tuple[Doubted, list[float]]]:
    """The largest, until the rest weigh too little. Each comes with its part of each index."""
    limit = float(family.rules.checks.unpriced_weight) - WEIGHT_SLACK
    symbols, traded = list(missing), _traded(family, made, list(missing))
    order = np.argsort(-traded.max(axis=1), kind="stable")
    rest = np.cumsum(traded[order][::-1], axis=0)[::-1]
    by_exchange: dict[str, list[int]] = {}
    for n in order[(rest >= limit).any(axis=1)].tolist():
        by_exchange.setdefault(missing[symbols[n]].exchange, []).append(n)
    for mic, rows in by_exchange.items():
        if len(rows) <= _MOST_APART:
            yield from ((missing[symbols[n]], traded[n].tolist()) for n in rows)
        else:
            what = f"{listed(symbols[n] for n in rows)} had no closing price from {mic}"
            since = min(missing[symbols[n]].since for n in rows)
            yield Doubted(mic, what, since), np.minimum(traded[rows].sum(axis=0), 1).tolist()


def rest_on(family: EquityFamily, made: Maintained, symbols: Collection[str]) -> list[float]:
    """For each index: what these members weigh, if the changes rest on their closing prices at all."""
    limit, parts = float(family.rules.checks.unpriced_weight) - WEIGHT_SLACK, []
    is_moved = _traded(family, made, list(symbols)).sum(axis=0) > _ROUNDING
    for index, basket, moved in zip(family.rules.index, family.baskets, is_moved.tolist(), strict=True):
        points, level = points_of(basket, family.closing, index.currency)
        weight = float(points[[symbol in symbols for symbol in basket.symbols]].sum()) / level
        parts.append(round(weight, 9) if moved and weight >= limit else 0)
    return parts


def _traded(family: EquityFamily, made: Maintained, symbols: list[str]) -> Floats:
    """Symbols by indices: how far the changes have moved the level's sensitivity to each closing price."""
    traded, renamed = np.zeros((len(symbols), len(made.baskets))), dict(made.renamed)
    for column, (index, old, new) in enumerate(
        zip(family.rules.index, family.baskets, made.baskets, strict=True)
    ):
        before = points_of(old, family.closing, index.currency)[0]
        after, level = points_of(new, family.closing, index.currency)
        was, now = ({symbol: n for n, symbol in enumerate(basket.symbols)} for basket in (old, new))
        for row, symbol in enumerate(symbols):
            m, n = was.get(symbol), now.get(renamed.get(symbol, symbol))
            points = 0.0 if n is None else after[n]
            if m is not None and n is not None and new.closes[n]:  # cash that left the price is no trade
                points *= float(new.carried[n].units_since(old.carried[m]) * old.closes[m] / new.closes[n])
            traded[row, column] = abs(points - (0 if m is None else before[m])) / level
    return traded.round(9)
