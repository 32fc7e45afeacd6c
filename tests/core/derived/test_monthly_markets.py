"""Blends, hedged indices and dividend points on seeded, synthetic markets, against independent arithmetic."""

from datetime import date, time, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from operator import itemgetter
from random import Random

import pytest

from tests.core.test_sameness import in_batches
from tests.support import collisions
from tests.support import monthly_reference as reference
from tests.support.dividend_reference import dividend_points
from tests.support.scenario import Scenario, at, closes, fixing, fx, index, member, through, trade
from tests.support.worked import to_places

SEEDS = [*range(2), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 30))]
PLACES = 8
SHARES = {"A": 800, "B": 700, "C": 9}
CURRENCIES = {"A": "INR", "B": "GBX", "C": "USD"}
CLOCKS = ("10:00", "10:01", "10:02")


class Market:
    """Five weeks over two month ends. X is not ours. LATE has its own holidays, and closes an hour later."""

    def __init__(self, folder, seed):
        draw = self.draw = Random(seed)
        self.start = date(2024, 3, 25) + timedelta(draw.randrange(5))
        weekdays = [day for n in range(1, 120) if (day := self.start + timedelta(n)).weekday() < 5]
        shut = draw.sample([date(2024, 4, 1), date(2024, 4, 17), date(2024, 4, 30)], draw.randrange(3))
        self.days = [day for day in weekdays if day not in shut]
        self.prices = {"A": 100, "B": 120, "C": 110, "X": 4000}
        self.rates = {"USDINR": 83, "GBPUSD": 1.25}
        self.known, self.weights, self.cuts, self.events = {}, {}, [], []
        self._define(Scenario(folder), shut)
        self._close(self.start)
        for day in (day for day in self.days if day < date(2024, 5, 4)):
            self._trade(day)
        self.events.append(through(self.cuts[-1][0]))
        self.whole = self.scenario.run(self.events)

    def _define(self, scenario, shut):
        draw, common = self.draw, {"currency": "USD", "level": 1000}
        part, ratio = draw.randrange(5, 130) / 100, draw.randrange(1, 11) / 10
        parts = {"PR": part, "X": round(0.8 - part, 2), "LATE": 0.2}
        self.blends = [
            {"id": each, "kind": "blend", "parts": parts, "rebalance": each} | common
            for each in ("daily", "monthly", "quarterly")
        ]
        hedge = {"kind": "hedged", "fixing": "SPOT", "forward": "1M"} | common
        self.hedges = [
            hedge | {"id": "WHOLE", "parent": "PR"},
            hedge | {"id": "PART", "parent": "X", "currencies": {"INR": ratio, "GBP": 0.25}},
        ]
        members = [member(s, self.prices[s], SHARES[s], currency=CURRENCIES[s]) for s in SHARES]
        schedule, start = {"closed_days": shut}, {"date": self.start}
        self.scenario = (
            scenario.add(
                members=members,
                schedule=schedule,
                start=start | {"fx": dict(self.rates)},
                index=[index("PR", currency="USD")],
            )
            .add(
                "late",
                members=members[2:],
                schedule={"closed_days": [*shut, *draw.sample(self.days[:26], 4)], "close": time(17)},
                start=start,
                index=[index("LATE", currency="USD")],
            )
            .add(
                "derived",
                method="derived",
                decimals=PLACES,
                schedule=schedule,
                start=start | {"prices": {"X": 4000}},
                index=self.blends + self.hedges,
            )
        )

    def _move(self, numbers, swing):
        for name, number in numbers.items():
            numbers[name] = round(number * self.draw.uniform(1 - swing, 1 + swing), 4)

    def _note(self, name, when, rates):
        self.known[name, "INR", when] = Fraction(str(rates["USDINR"]))
        self.known[name, "GBP", when] = 1 / Fraction(str(rates["GBPUSD"]))

    def _trade(self, day):
        for clock in CLOCKS:
            self._move(self.prices, 0.01)
            self._move(self.rates, 0.003)
            self.events += [trade(at(day, clock), s, p) for s, p in self.prices.items()]
            self.events += [fx(at(day, clock), pair, rate) for pair, rate in self.rates.items()]
            self._note(None, len(self.cuts), self.rates)
            self.cuts.append((day, False, self.prices["X"]))
        self._close(day)
        self.cuts.append((day, True, self.prices["X"]))

    def _close(self, day):
        fixed = dict(self.rates)
        for name in ("SPOT", "1M"):
            self._move(fixed, 0.004)
            self.events += [fixing(at(day, "15:00"), pair, day, rate, name) for pair, rate in fixed.items()]
            self._note(name, day, fixed)
        self.events += [fx(at(day, "15:30"), pair, rate) for pair, rate in self.rates.items()]
        self.events += closes(day, **self.prices)
        a, b, c, inr, gbp = map(Fraction, map(str, (*map(self.prices.get, "ABC"), *self.rates.values())))
        worth = {"INR": a * SHARES["A"] / inr, "GBP": b * SHARES["B"] * gbp / 100}
        self.weights[day] = {k: v / (sum(worth.values()) + c * SHARES["C"]) for k, v in worth.items()}

    def expected(self):
        at_start = {"PR": Fraction(1000), "X": Fraction(4000), "LATE": Fraction(1000)}
        cuts = [
            (day, is_close, {"PR": Fraction(record["level"]), "X": Fraction(str(x))})
            for (day, is_close, x), record in zip(self.cuts, self.whole.priced("PR"), strict=True)
        ]
        late = at_start["LATE"]
        for day, own in groupby(cuts, itemgetter(0)):
            levels = [Fraction(record["level"]) for record in self.whole.priced("LATE", day)] or [late] * 4
            for (_, _, parents), late in zip(own, levels, strict=True):
                parents["LATE"] = late
        for each in self.blends:
            yield each["id"], reference.blend(each, self.days, at_start, cuts)
        for each in self.hedges:
            given = {currency: Fraction(str(w)) for currency, w in each.get("currencies", {}).items()}
            weights, rates = lambda day, given=given: given or self.weights[day], lambda *key: self.known[key]
            yield each["id"], reference.hedged(each, self.start, self.days, at_start, cuts, weights, rates)


@pytest.fixture(scope="module", params=SEEDS)
def market(request, tmp_path_factory):
    return Market(tmp_path_factory.mktemp("market"), request.param)


def test_every_level_is_firm_and_equals_the_reference(market):
    for name, levels in market.expected():
        records = market.whole.priced(name)
        assert [record["level"] for record in records] == [to_places(each, PLACES) for each in levels], name
        assert {record.get("reason") for record in records} == {None}
    assert market.whole.rejects == []


def test_a_restart_at_every_cut_changes_no_byte(market):
    assert in_batches(market, lambda: market.draw.randint(1, 30), restoring=True) == market.whole.lines


def test_closes_only_gives_the_same_closes(market):
    run = market.scenario.run(closes_only=True, levels_only=True)
    assert run.records == [record for record in market.whole.records if record["type"] != "intraday"]


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(n, marks=pytest.mark.long) for n in range(4, 60))]
)
def test_dividend_points_equal_the_reference_through_restarts_and_on_closes_only(scenario, seed):
    market = collisions.Collisions(Random(seed), scenario, moving=True)
    terms = {"kind": "dividend_points", "currency": "INR", "level": 7.5}
    terms["resets"] = {"months": [1], "day": "last wednesday"}
    scenario.add(
        "derived",
        method="derived",
        decimals=PLACES,
        schedule={"every": 120},
        start={"date": collisions.START},
        index=[terms | {"id": f"{parent}-POINTS", "parent": parent} for parent in ("PR", "NTR", "GTR")],
    )
    whole, points = scenario.run(market.events, levels_only=True), dividend_points(scenario.data)
    for parent in ("PR", "NTR", "GTR"):
        level, expected = Fraction("7.5"), []
        for day in collisions.DAYS:
            level = max(level + points[parent, day], 0)
            expected += [to_places(level, PLACES)] * 3
            level *= day != date(2024, 1, 31)
        assert [Decimal(record["level"]) for record in whole.priced(f"{parent}-POINTS")] == expected
    assert in_batches(market, lambda: market.draw.randint(1, 30), restoring=True) == whole.lines
    run = scenario.run(closes_only=True, levels_only=True)
    assert run.records == [record for record in whole.records if record["type"] != "intraday"]
