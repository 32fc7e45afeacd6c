"""An official close was stamped before its date had begun at its exchange. It is not used."""

from collections.abc import Iterator

import numpy as np

from streamcalc.core.equity.checks.findings import Cut, Finding, notes_of
from streamcalc.core.market.last_prices import CELLS
from streamcalc.core.model.ticks import CLOSE


def check(cut: Cut) -> Iterator[Finding]:
    prices = cut.matrix.prices
    is_new = cut.prices.ts[prices.lookup.slots * CELLS + CLOSE] > cut.timetable.last_close_at
    if places := np.flatnonzero(prices.lookup.closes.misdated & is_new).tolist():
        texts = {
            n: f"an official close of {prices.symbol(n)} came before its date, and is not used"
            for n in places
        }
        yield from notes_of(cut, "misdated_close", texts, cut.matrix.price_of_cell)
