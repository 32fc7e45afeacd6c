"""A clean back-test is spoiled on a review's days. No close may then be firm and wrong, up to the end."""

import json
import os
import random
from datetime import date

import pytest

from tests.backtest.support import (
    DAY,
    EFFECTIVE,
    SELECTION,
    WEIGHTING,
    Run,
    action,
    close,
    security,
    weekdays,
)

FIRST, START, END = date(2024, 3, 4), date(2024, 3, 13), date(2024, 4, 12)
DAYS, MATERIAL = weekdays(FIRST, END), 0.001
SEEDS = range(*map(int, os.environ.get("SPOILED_SEEDS", "10,22").split(",")))
RULES = [
    {"weight_by": '"equal"'},
    {"weight_by": '"equal"', "count": 4},
    {"count": 4},
    {"count": 5, "caps": [0.22], "outright_rank": 3, "member_rank": 6},
    {"count": 4, "rank_by": '"-market_cap"', "caps": [0.3]},
]


class Market:
    """Eight synthetic stocks that move by under 3% a day. One of them splits, and DATA says so."""

    def __init__(self, rng):
        self.shares = {f"S{n}": rng.randrange(500, 2000) for n in range(8)}
        self.splits, self.ex = rng.choice(list(self.shares)), rng.choice(DAYS[8:])
        self.prices = {}
        for symbol in self.shares:
            price = rng.uniform(50, 150)
            for day in DAYS:
                price *= rng.uniform(0.97, 1.03)
                self.prices[symbol, day] = round(price / self._ratio(symbol, day), 4)
        self.dated = rng.choice([date(2024, 3, 15), SELECTION - DAY, SELECTION])
        self.settings = rng.choice(RULES) | {"method": rng.choice(["divisor", "shares"])}
        self.has_members = rng.random() < 0.7
        self.start = START if self.has_members else rng.choice([EFFECTIVE, EFFECTIVE + 4 * DAY])

    def _ratio(self, symbol, day):
        return 2 if symbol == self.splits and day >= self.ex else 1

    def rows(self, prices, day):
        return [security(s, n * self._ratio(s, day), prices[s, day]) for s, n in self.shares.items()]

    def closes(self, folder, prices, listed):
        events = [close(symbol, day, price) for (symbol, day), price in prices.items()]
        events.append(action(self.splits, self.ex, "split", new=2, held=1))
        members = self.rows(self.prices, START)[:4] if self.has_members else None
        universes = {self.dated: self.rows(listed, self.dated)}
        run = Run(
            folder, universes, events, "--levels-only", members=members, start=self.start, **self.settings
        )
        return {r["date"]: r for r in map(json.loads, (run.out / "levels.jsonl").read_text().splitlines())}


def spoiled(rng, market):
    """Wrong closes that come back, or that stay, as after a split that DATA lacks."""
    prices = dict(market.prices)
    for symbol in rng.sample(list(market.shares), rng.choice([1, 1, 2])):
        first = DAYS.index(rng.choice([SELECTION, WEIGHTING, EFFECTIVE, WEIGHTING + DAY, market.dated]))
        factor, lengths = rng.choice(
            [(factor, [1]) for factor in (0.4, 0.62, 1.45, 1.7)]
            + [(factor, [1, 2, 3, len(DAYS)]) for factor in (0.01, 0.1, 10, 100)]
        )
        for day in DAYS[first : first + rng.choice(lengths)]:
            prices[symbol, day] = round(prices[symbol, day] * factor, 6)
    return prices


@pytest.mark.parametrize("seed", SEEDS)
def test_no_close_is_firm_and_wrong(tmp_path, caplog, seed):
    rng = random.Random(seed)
    market = Market(rng)
    clean = market.closes(tmp_path / "clean", market.prices, market.prices)
    assert {each["status"] for each in clean.values()} == {"firm"}
    assert "if that is wrong" not in caplog.text

    prices = spoiled(rng, market)
    found = market.closes(tmp_path / "spoiled", prices, rng.choice([prices, market.prices]))
    assert found.keys() == clean.keys()
    wrong = [
        day
        for day, each in found.items()
        if each["status"] == "firm" and abs(each["level"] / clean[day]["level"] - 1) > MATERIAL
    ]
    changes = {
        key: price / market.prices[key] for key, price in prices.items() if price != market.prices[key]
    }
    assert not wrong, (changes, market.settings, market.start, market.dated)
