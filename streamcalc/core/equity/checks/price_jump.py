"""A member's price has jumped: it is being kept out, or it was used and nothing has explained it."""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, notes_of
from streamcalc.core.model.records import Doubt, Subject


def check(cut: Cut) -> Iterator[Finding]:
    prices = cut.matrix.prices
    if not prices.watches:
        return
    kept_out = {
        n: (float(prices.price[n]), watch.suspect, watch.suspect_asof)
        for n, watch in prices.watches.items()
        if watch.suspect
    }
    texts = {n: prices.filter.kept_out(prices.symbol(n)) for n in kept_out}
    yield from _doubt(cut, kept_out, [after / before for before, after, _ in kept_out.values()], texts)

    jumps = {n: watch.jump for n, watch in prices.watches.items() if watch.jump}
    texts = {n: jump.described(prices.symbol(n)) for n, jump in jumps.items()}
    if cut.rules.checks.material:
        used = {n: jump for n, jump in jumps.items() if jump.is_in_doubt(cut.timetable.last_close_at)}
        moves = {n: (jump.before, jump.after, jump.at) for n, jump in used.items()}
        yield from _doubt(cut, moves, [1 / jump.ratio for jump in used.values()], texts)
    if prices.just_jumped:
        yield from notes_of(
            cut, "price_jump", {n: texts[n] for n in prices.just_jumped}, cut.matrix.price_of_cell
        )


def _doubt(
    cut: Cut, jumps: dict[int, tuple[float, float, int]], factors: list[float], texts: dict[int, str]
) -> Iterator[Doubt]:
    """`factors` take each price to what it might be instead."""
    if factors:
        matrix = cut.matrix
        moves = np.zeros(len(matrix.prices.price))
        moves[list(jumps)] = np.array(factors) - 1
        material = cut.material(moves[matrix.price_of_cell]) if cut.rules.checks.material else None
        reasons = cut.first_reasons({n: texts[n] for n in jumps}, matrix.price_of_cell, material)
        symbol, places = matrix.prices.symbol, matrix.prices.lookup.places
        subjects = {texts[n]: Subject(symbol(n), places(symbol(n)), jump=jump) for n, jump in jumps.items()}
        yield Doubt("price_jump", reasons, subjects=subjects)
