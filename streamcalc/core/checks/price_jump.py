"""A price that has jumped."""

from collections.abc import Iterator

from streamcalc.core.checks.shape import Cut, Doubt


def check(cut: Cut) -> Iterator[Doubt]:
    matrix, prices = cut.matrix, cut.matrix.prices
    if prices.filter.watching:
        indices, cells = matrix.first_of((prices.filter.strikes > 0)[matrix.price_of_cell])
        symbols = map(prices.symbol, matrix.price_of_cell[cells].tolist())
        yield Doubt(dict(zip(indices.tolist(), map(prices.filter.reason, symbols), strict=True)))
