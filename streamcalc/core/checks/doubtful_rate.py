"""An exchange rate that has jumped, is stale, or stands in for a fixing that has not come."""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.checks.shape import Cut, Doubt


def check(cut: Cut) -> Iterator[Doubt]:
    if cut.rates.doubts:
        matrix = cut.matrix
        texts = np.array([cut.rates.doubts.get(route, "") for route in matrix.routes])[matrix.route_of_cell]
        indices, cells = matrix.first_of(texts != "")
        yield Doubt(dict(zip(indices.tolist(), texts[cells].tolist(), strict=True)))
