"""The store of closes, against a search through all of them."""

from random import Random

import numpy as np
import pytest

from streamcalc.backtest import dated_closes
from streamcalc.backtest.dated_closes import DatedCloses
from streamcalc.core.model.ticks import CLOSE, from_columns

SLOTS = (0, 1, 2, 255, 256, 700)


@pytest.mark.parametrize("seed", range(30))
def test_the_latest_close_is_found_in_whatever_order_they_came(seed, monkeypatch):
    monkeypatch.setattr(dated_closes, "_RUN", 25)
    draw, store = Random(seed), DatedCloses()
    days = [draw.choice([draw.randint(1, 400), draw.randint(390, 400)]) for _ in range(150)]
    # Some are sent again, on time or days late. Each has a price of its own, which rises as they come.
    rows = [(day, day + draw.choice([0, 0, 3]), n + 1.0, draw.choice(SLOTS)) for n, day in enumerate(days)]
    for start in range(0, len(rows), 10):
        day, ts, price, slot = zip(*rows[start : start + 10], strict=True)
        store.add(from_columns((ts, [CLOSE] * 10, slot, price, day, range(10))))

    for last in (draw.randint(1, 400), draw.randint(390, 400), 900):
        first, known_by = np.array([draw.randint(1, last) for _ in range(701)]), last + draw.choice([0, 2])
        found_days, found_prices = store.latest(first, last, known_by)
        for slot in (*SLOTS, 3):
            known = [r for r in rows if r[3] == slot and first[slot] <= r[0] <= last and r[1] <= known_by]
            if known:
                day, _, price, _ = max(known)
                assert (found_days[slot], found_prices[slot]) == (day, price)
            else:
                assert found_days[slot] == 0
