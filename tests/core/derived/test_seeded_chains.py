"""The chained kinds on seeded markets, against the contract's formulas written out here in plain Decimal."""

from datetime import time, timedelta
from decimal import ROUND_HALF_UP, Decimal, localcontext
from itertools import pairwise
from random import Random

import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.instants import instant
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.stored.versions import STATE
from streamcalc.publish.encode import encode_records
from tests.support.chained import add_derived, derived, overnight
from tests.support.engines import fed
from tests.support.scenario import START, at, closes, index, operator, rate, trade
from tests.support.worked import PAIR

DAYS = [day for n in range(1, 18) if (day := START + timedelta(n)).weekday() < 5]
CUTS = [f"10:{minute:02}" for minute in range(0, 21, 2)]
SCHEDULE = {"until": time(10, 20), "every": 120}
SEEDS = [*range(3), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 40))]


def number(random, low, high, places=2):
    return round(Decimal(random.uniform(low, high)), places)


def some_index(random, name, parent, kind):
    keys = {"level": number(random, 50, 5000, 4)}
    if kind != "decrement" and random.random() < 0.8:
        keys |= {"rate": "ON", "spread": number(random, -0.2, 0.5), "day_count": random.choice([None, 365])}
    if kind == "leveraged":
        keys["factor"] = random.choice([-12, -3, -1, Decimal("0.5"), 2, 3, 15])
        keys |= {"borrow": random.choice([None, "REPO", Decimal("1.25")])}
        keys |= {"reset": random.choice([None, Decimal("0.02"), Decimal("0.05")])}
    elif kind == "total_return" and random.random() < 0.5:
        keys |= {"accrual": "bill", "day_count": None}
    elif kind == "decrement":
        keys |= random.choice([{"percent": number(random, 1, 6)}, {"points": number(random, 10, 900)}])
    elif kind == "volatility_target":
        keys |= {"target": number(random, 5, 60), "start_volatility": number(random, 10, 40)}
        keys |= {"max_exposure": Decimal("1.5"), "lambdas": [Decimal("0.7"), Decimal("0.94")]}
        keys |= {"lag": random.randint(1, 3), "funding": random.choice(["excess", "total"])}
    return derived(name, kind, parent, **keys)


def market(scenario, seed, *, is_rough=False):
    """Returns the definitions, parents first, with their decimals; the events; P's prices; and the rates."""
    random, checks = Random(seed), {"silence_seconds": 0}
    scenario.add(members=PAIR, schedule=SCHEDULE, checks=checks, index=[index("PR")])
    kinds = ["leveraged"] * 3 + ["excess_return", "total_return", "decrement", "volatility_target"]
    parents, indices = ["P", "PR"], []
    for family in ("z", "y", "x"):
        own, decimals = [], random.choice([0, 2, 4, 10])
        for n, kind in enumerate(kinds):
            own.append(some_index(random, f"{family}{n}", random.choice([*parents, "P", "PR"]), kind))
            parents.append(own[-1]["id"])
        indices += [(each, decimals) for each in own]
        add_derived(scenario, *reversed(own), name=family, decimals=decimals, schedule=SCHEDULE)
    prices, events, of_p, rates = {"P": 100, "A": 100, "B": 50}, [], {}, {"ON": {}, "REPO": {}}
    for before, day in pairwise([START, *DAYS]):
        for name, known in rates.items():
            if before == START or random.random() < 0.8 or (before - max(known)).days > 3:
                known[before] = number(random, 1, 9, 3)
                events.append(rate(at(day, "08:00"), name, before, known[before]))
        for clock in [*CUTS, "close"]:
            if clock in (CUTS[0], "close") or random.random() < 0.2:
                prices = {symbol: round(p * number(random, 0.96, 1.04, 4), 2) for symbol, p in prices.items()}
                sent = {s: p * 2 if is_rough and random.random() < 0.04 else p for s, p in prices.items()}
                is_close = clock == "close"
                events += (
                    closes(day, **sent) if is_close else [trade(at(day, clock), *x) for x in sent.items()]
                )
            of_p[day, clock] = prices["P"]
        if is_rough and random.random() < 0.3:
            family = random.choice(["demo", "z", "y"])
            events += [operator("hold", at(day, "10:05"), family=family)]
            events += [operator("resume", at(day, random.choice(["10:11", "17:00"])), family=family)]
            events += [operator("confirm", at(day, "18:00"), symbol=random.choice(parents))]
    return indices, [overnight(5, START - timedelta(1)), *events], of_p, rates


def half_up(value, places):
    return value.quantize(Decimal(10) ** -places, ROUND_HALF_UP)


def expected_levels(keys, decimals, start, parent, rates):
    """`parent` has the parent's published level at each cut and close. Returns the same of the index."""

    def latest(name, day):
        return rates[name][max(each for each in rates[name] if each <= day)]

    level, before, found, is_over, kind = keys["level"], Decimal(start), {}, False, keys["kind"]
    if kind == "volatility_target":
        variances = [(keys["start_volatility"] / 100) ** 2 / 252] * 2
        largest = [variances[0]] * keys["lag"]
    for p, day in pairwise([START, *DAYS]):
        n, opening = Decimal((day - p).days), before
        r = (latest("ON", p) + keys["spread"]) / 100 if "rate" in keys else Decimal(0)
        for clock in [*CUTS, "close"]:
            t = n / (keys.get("day_count") or (365 if kind == "decrement" else 360))
            u = parent[day, clock] / before - 1 if before else 0
            if kind == "leveraged":
                k, b = keys["factor"], latest("REPO", p) if keys["borrow"] == "REPO" else keys["borrow"] or 0
                now = level * (1 + k * u + (1 - k) * r * t - max(0, -k) * b * t / 100)
            elif kind == "excess_return":
                now = level * (1 + u - r * t)
            elif kind == "total_return":
                now = level * (
                    1 + u + ((1 / (1 - r * 91 / 360)) ** (n / 91) - 1 if "accrual" in keys else r * t)
                )
            elif kind == "decrement":
                now = level * (1 + u - keys.get("percent", 0) * t / 100) - keys.get("points", 0) * t
            else:
                wanted = keys["target"] / 100 / (252 * largest[-keys["lag"]]).sqrt()
                k = half_up(min(keys["max_exposure"], wanted), 10)
                now = level * (1 + k * u + ((1 - k) if keys["funding"] == "total" else -k) * r * t)
            now = Decimal(0) if is_over or now < 0 else half_up(now, 20)
            found[day, clock] = half_up(now, decimals)
            is_over = not found[day, clock]
            if clock == "close" or (keys.get("reset") and (-u if k > 0 else u) >= keys["reset"]):
                level, before, n = now, parent[day, clock], Decimal(0)
        if kind == "volatility_target":
            square = (before / opening).ln() ** 2 if before and opening else 0
            variances = [x * v + (1 - x) * square for x, v in zip(keys["lambdas"], variances, strict=True)]
            largest.append(max(variances))
    return found


@pytest.mark.parametrize("seed", SEEDS)
def test_every_level_is_that_of_the_formulas(scenario, seed):
    indices, events, of_p, rates = market(scenario, seed)
    run = scenario.run(events, levels_only=True)
    levels = {"P": of_p, "PR": dict(zip(of_p, (r["level"] for r in run.priced("PR")), strict=True))}
    starts = {"P": 100, "PR": 1000}
    with localcontext(prec=80):
        for keys, decimals in indices:
            name, parent = keys["id"], keys["parent"]
            levels[name] = expected_levels(keys, decimals, starts[parent], levels[parent], rates)
            starts[name] = half_up(keys["level"], decimals)
            assert [record["level"] for record in run.priced(name)] == list(levels[name].values()), keys
    assert {record["status"] for record in run.records if record["type"] != "notice"} == {"firm"}


@pytest.mark.parametrize("seed", SEEDS[1:])
def test_closes_only_and_a_saved_close_change_no_record(scenario, seed):
    full = scenario.run(market(scenario, seed, is_rough=seed % 2)[1])
    brief = scenario.run(closes_only=True, levels_only=True)
    assert brief.records == [record for record in full.records if record["type"] != "intraday"]
    later = scenario.run(state=full.state(DAYS[5]), levels_only=True).lines
    assert len(later) > 1000
    assert later == full.lines[-len(later) :]


@pytest.mark.parametrize("seed", SEEDS[1:])
def test_a_restart_at_any_time_changes_no_record(scenario, seed):
    events, random = market(scenario, seed, is_rough=True)[1], Random(seed)
    expected = list(encode_records(fed(scenario, events).cut(instant(at(DAYS[-1], "20:00")))))
    engine, found = fed(scenario, events), []
    for day in DAYS:
        for clock in (random.choice(["07:00", *CUTS, "10:07", "15:45"]), "20:00"):
            found += encode_records(engine.cut(instant(at(day, clock))))
            engine = Engine.restored(
                STATE.decode(STATE.encode(engine.snapshot()), "state"), exchange_calendar
            )
    for a, b in zip(found, expected, strict=True):
        assert a[1].decode() == b[1].decode()
