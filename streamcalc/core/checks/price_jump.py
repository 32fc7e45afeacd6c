"""A member's price has jumped: it is being kept out, or it was used and nothing has explained it."""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.checks.findings import (
    Cut,
    Doubt,
    Finding,
    notes_of,
)


def check(cut: Cut) -> Iterator[Finding]:
    prices = cut.matrix.prices
    if not prices.watches:
        return
    kept_out = {n: watch.suspect / prices.price[n] for n, watch in prices.watches.items() if watch.suspect}
    yield from _doubt(cut, kept_out, {n: prices.filter.kept_out(prices.symbol(n)) for n in kept_out})

    jumps = {n: watch.jump for n, watch in prices.watches.items() if watch.jump}
    texts = {n: jump.described(prices.symbol(n)) for n, jump in jumps.items()}
    if cut.rules.checks.material:
        used = {
            n: 1 / jump.ratio for n, jump in jumps.items() if jump.is_in_doubt(cut.timetable.last_close_at)
        }
        yield from _doubt(cut, used, texts)
    if prices.just_jumped:
        yield from notes_of(
            cut, "price_jump", {n: texts[n] for n in prices.just_jumped}, cut.matrix.price_of_cell
        )


def _doubt(cut: Cut, factors: dict[int, float], texts: dict[int, str]) -> Iterator[Doubt]:
    """`factors` take each price to what it might be instead."""
    if factors:
        matrix = cut.matrix
        moves = np.zeros(len(matrix.prices.price))
        moves[list(factors)] = np.array(list(factors.values())) - 1
        material = cut.material(moves[matrix.price_of_cell]) if cut.rules.checks.material else None
        yield Doubt(
            "price_jump", cut.first_reasons({n: texts[n] for n in factors}, matrix.price_of_cell, material)
        )
