"""A synthetic universe goes through `review`, and its event through `replay`."""

import json
import shutil
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import pytest

from streamcalc.formats.definitions.catalog import read_family
from tests.review.support import (
    SELECTION_DAYS,
    SYNTHETIC,
    Review,
    definition,
    read_rows,
    streamcalc,
    write_rows,
)

EVERY = timedelta(minutes=5)


class Market:
    """A family that starts on the selection day with the universe's members, and the review of that day."""

    def __init__(self, rulebook, folder):
        universe, prices = SYNTHETIC / rulebook / "universe.csv", SYNTHETIC / rulebook / "prices.csv"
        self.folder, self.events = folder, []
        self.prices = {row["symbol"]: row for row in read_rows(prices if prices.exists() else universe)}
        (indices := folder / "data" / "indices").mkdir(parents=True)
        write_rows(
            indices / f"{rulebook}.csv", [row for row in read_rows(universe) if row["member"] == "true"]
        )
        path = definition(
            rulebook,
            indices / f"{rulebook}.toml",
            date=SELECTION_DAYS[rulebook],
            decimals=8,
            fx=f"{{ USDINR = {self.prices['SYN001']['usd_rate']}, AUDUSD = 0.66, USDAED = 3.6725 }}",
        )
        text = path.read_text().replace("[schedule]", f"[schedule]\nevery = {EVERY.seconds}")
        # At a level of 1000, six-decimal shares would blur weights.
        path.write_text(text.replace("level = 1000", "level = 1e7"))
        self.family = read_family(path)
        more = ["--prices", prices] if prices.exists() else []
        self.review = Review(path, universe, SELECTION_DAYS[rulebook], folder / "review", *more)
        self.effective = date.fromisoformat(self.review.event["date"])
        self.monday = self.effective + timedelta(days=3)
        shutil.copy(self.review.out / "rebalance.jsonl", folder / "data")

    def cut(self, day, number):
        schedule = self.family.schedule
        opening = datetime.combine(day, schedule.open, ZoneInfo(schedule.timezone))
        return (opening + number * EVERY).astimezone(UTC)

    def move(self, symbol, when, factor=1):
        """To `factor` times its price of the weighting day."""
        price = str(Decimal(self.prices[symbol]["price"]) * factor)
        event = {"ts": when.isoformat(), "symbol": symbol}
        self.events += [event | {"type": "trade", "price": price}]
        self.events += [event | {"type": "quote", "bid": price, "ask": price}]

    def replay(self):
        """Each index's levels: a close by its date, any other by its time."""
        (self.folder / "data" / "ticks.jsonl").write_text("".join(json.dumps(e) + "\n" for e in self.events))
        streamcalc("replay", self.folder / "data", "--out", self.folder / "out")
        assert not (self.folder / "out" / "rejects.jsonl").read_text()
        levels = {index.id: {} for index in self.family.index}
        for line in (self.folder / "out" / "levels.jsonl").read_text().splitlines():
            record = json.loads(line, parse_float=Fraction)
            when = record["date"] if record["type"] == "close" else datetime.fromisoformat(record["ts"])
            if "level" in record:
                levels[record["index"]][when] = record["level"]
        return levels.values()


@pytest.mark.parametrize("rulebook", SELECTION_DAYS)
def test_the_level_does_not_move_and_the_weights_are_the_proformas(rulebook, tmp_path):
    market = Market(rulebook, tmp_path)
    for symbol in market.prices:
        market.move(symbol, market.cut(market.effective, 1))
    # One security gains 10% at each cut, so the level gains a tenth of its weight.
    leavers = [row["symbol"] for row in read_rows(tmp_path / "data" / "indices" / f"{rulebook}.csv")]
    weights = dict.fromkeys(leavers, 0) | market.review.weights
    assert 0 in weights.values() and set(weights) > set(leavers)
    for number, symbol in enumerate(weights, 1):
        market.move(symbol, market.cut(market.monday, number), Decimal("1.1"))

    for levels in market.replay():
        close = levels[str(market.effective)]
        steps = [levels[market.cut(market.monday, number)] for number in range(len(weights) + 1)]
        assert abs(steps[0] / close - 1) < 1e-9
        for number, (symbol, weight) in enumerate(weights.items(), 1):
            assert abs((steps[number] - steps[number - 1]) / close * 10 - weight) < 1e-9, symbol


def test_a_name_dropped_by_the_monthly_shariah_review_stays_until_the_rebalance(tmp_path):
    market = Market("india-shariah", tmp_path)
    assert market.review.reason("SYN037") == "not eligible: in_parent is false"
    announced = "2024-03-01T04:00:00Z"
    action = {"type": "action", "ts": announced, "id": "a", "symbol": "SYN037", "ex_date": "2024-03-04"}
    market.events.append(action | {"action": "delete", "reason": "shariah_review"})
    market.move("SYN037", market.cut(market.effective, 1), Decimal("1.1"))
    market.move("SYN037", market.cut(market.monday, 1), Decimal("1.2"))
    for levels in market.replay():
        assert levels[market.cut(market.effective, 1)] > levels[market.cut(market.effective, 0)]
        assert levels[market.cut(market.monday, 1)] == levels[market.cut(market.monday, 0)]
