"""What must hold in any market, tried on seeded random ones."""

from datetime import timedelta
from random import Random

import pytest

from tests.support import reference
from tests.support.markets import DAYS, EVERY_KIND, REPRICING, SYMBOLS, Market
from tests.support.scenario import MON, START, at, close, fx, index, member, quote, through, trade

UNCHECKED = {"price_jump": 0, "fx_jump": 0}


def seeds(count):
    return pytest.mark.parametrize("seed", range(count))


def assert_equal_to_reference(scenario, run):
    """Returns how many of the levels were exact ties."""
    rows = list(reference.calculate(scenario.data))
    expected = {
        (name, kind, f"{ts:%FT%TZ}"): reference.text(level, places)
        for name, kind, _, ts, level, places in rows
    }
    assert {
        (r["index"], r["type"], r["ts"]): str(r["level"]) for r in run.records if "level" in r
    } == expected
    return sum((level * 10**places).denominator == 2 for *_, level, places in rows)


@seeds(40)
def test_every_level_equals_the_reference(scenario, seed):
    draw = Random(seed)
    market = Market(draw, swing=0.05)
    places = {"price": 2, "free_float": 2, "cap_factor": 2, "divisor": 1, "fx": 6}
    market.define(
        scenario,
        decimals=draw.choice((2, 3, 8, 12)),
        price=draw.choice(("trade", "mid")),
        fx=draw.choice(({}, {"fixing": "WM4PM"}, {"snap": "04:31 UTC"})),
        rounding={key: each for key, each in places.items() if draw.random() < 0.5},
        schedule={"timezone": draw.choice(("Asia/Kolkata", "Europe/Berlin"))},
        checks=UNCHECKED,
    )
    events = [[*market.actions(day, REPRICING), *market.ticks(day), *market.rates(day)] for day in DAYS]
    assert_equal_to_reference(scenario, scenario.run(events, levels_only=True))


@seeds(4)
@pytest.mark.parametrize("price", ["trade", "mid"])
def test_exact_ties_round_as_the_reference_does(scenario, method, price, seed):
    """Rates such as 1/75 have no end in decimals, and yet they give levels that are exactly on a half."""
    draw = Random(seed)
    scenario.add(
        members=[member(symbol, 100, 3) for symbol in "ABCD"],
        method=method,
        price=price,
        index=[index("INR"), index("USD", currency="USD")],
        start={"fx": {"USDINR": 75}},
        schedule={"every": 1},
        checks=UNCHECKED,
        rounding={"price": 3} if seed % 2 else {},
    )
    events = []
    for second in range(121):
        ts, symbol, cents = (
            at(MON, "10:00") + timedelta(seconds=second),
            draw.choice("ABCD"),
            draw.randrange(9000, 11000),
        )
        events += [trade(ts, symbol, cents / 100), fx(ts, "USDINR", draw.choice((75, 75, 60, 90)))]
        events.append(quote(ts, symbol, cents / 100, (cents * 10 + draw.choice((0, 3, 4, 20))) / 1000))
    assert assert_equal_to_reference(scenario, scenario.run(events)) >= 10


def at_the_terms(market, day, chance):
    """Each symbol's close, or by chance none."""
    traded = [symbol for symbol in market.prices if market.draw.random() < chance]
    return [close(at(day, "15:30"), symbol, day, market.price(symbol)) for symbol in traded]


@seeds(120)
def test_no_level_jumps_when_prices_move_only_by_the_terms(scenario, seed):
    draw = Random(seed)
    market, untaken = Market(draw), ("dividend", "treasury_dividend")
    kinds = EVERY_KIND if seed % 2 else [kind for kind in EVERY_KIND if kind not in untaken]
    replacing = {"replace": "always", "replacement_weight": draw.choice(("market_cap", "deleted"))}
    rounding = {"divisor": 6, "free_float": 2, "cap_factor": 16}
    market.define(scenario, withholding={}, actions=draw.choice(({}, replacing)), rounding=rounding)
    events = [close(at(START, "15:30"), symbol, START, market.price(symbol)) for symbol in SYMBOLS]
    for day in DAYS:
        known = set(market.prices)
        events += market.actions(day, kinds)
        events += [close(at(day, "15:30"), s, day, market.price(s)) for s in market.prices.keys() - known]
        events += at_the_terms(market, day, 0.5)
    run = scenario.run(events, through(DAYS[-1]), levels_only=True)
    assert run.rejects == []
    for name in ("NTR", "GTR") if seed % 2 else ("PR", "NTR", "GTR"):
        assert {*run.levels(name), *run.closes(name)} == {1000}


@seeds(30)
def test_gross_is_at_least_net_and_net_at_least_price(scenario, seed):
    market = Market(Random(seed), swing=0.05)
    market.define(scenario, decimals=6)
    kinds = (*REPRICING, "dividend", "treasury_dividend")
    events = [[*market.actions(day, kinds), *at_the_terms(market, day, 1)] for day in DAYS]
    run = scenario.run(events, closes_only=True, levels_only=True)
    closes = list(zip(run.closes("GTR"), run.closes("NTR"), run.closes("PR"), strict=True))
    assert len(closes) == len(DAYS)
    assert all(gross >= net >= price for gross, net, price in closes)
