"""Families that share the work of an action come out as they do when each is opened whole."""

import random

import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.equity.maintenance.daily import Maintenance
from streamcalc.core.equity.maintenance.patching.shared_effects import SharedEffects
from tests.support.scenario import MON, TUE, WED, action, at, closes, fx, index, member, through, trade

SYMBOLS = "ABCDEF"
TERMS = [
    ("dividend", {"amount": 1.5}),
    ("dividend", {"amount": 0.03, "currency": "USD", "franked": 0.5}),
    ("special_dividend", {"amount": 7}),
    ("treasury_dividend", {"new": 1, "held": 30}),
    ("bonus", {"new": 1, "held": 20}),
    ("split", {"new": 7, "held": 6}),
    ("rights", {"new": 1, "held": 9, "price": 60}),
]
SETTINGS = [
    {},
    {},
    {"withholding": {"IN": 0.2}},
    {"dividends": "points", "withholding": {"IN": 0.2}},
    {"method": "shares"},
    {"rounding": {"shares": 0, "divisor": 6}},
    {"actions": {"special_dividend_size": 0.02}},
]


def market(scenario, draw):
    """Families with most rows in common, and three days of actions on them."""
    for n in range(12):
        members = [
            member(
                s,
                100,
                draw.choice([1000, 1000, 1777]),
                free_float=0.85,
                currency="USD" if s == "F" else "INR",
            )
            for s in draw.sample(SYMBOLS, 4)
        ]
        indices = [index(f"{r}{n}", r, draw.choice(["INR", "USD"])) for r in ("price", "net")]
        scenario.add(f"f{n}", members, index=indices, start={"fx": {"USDINR": 83}}, **draw.choice(SETTINGS))
    events = [through(WED)]
    for day in (MON, TUE, WED):
        for n, (kind, terms) in enumerate(draw.choices(TERMS, k=4)):
            only = {"families": ["f1", "f2", "f3"]} if draw.random() < 0.15 else {}
            ts = draw.choice([None, None, at(day, "09:59"), at(day, "10:01:30")])
            events.append(action(kind, draw.choice(SYMBOLS), day, ts, id=f"{day}-{n}", **terms | only))
        events += fx(at(day, "09:00"), "USDINR", draw.randint(80, 86)), trade(at(day, "10:01"), "A", 97)
        events += closes(day, **{symbol: draw.randint(90, 99) for symbol in draw.sample(SYMBOLS, 4)})
    return events


def written(run):
    files = (path for path in run.out.rglob("*") if path.suffix in (".csv", ".jsonl"))
    return {path.relative_to(run.out): path.read_text() for path in files}


@pytest.mark.parametrize("seed", range(8))
def test_the_short_way_writes_what_the_long_way_does(scenario, monkeypatch, seed):
    events, patch, patched = market(scenario, random.Random(seed)), Maintenance._patch, []
    monkeypatch.setattr(Maintenance, "_patch", lambda *args: patched.append(patch(*args)) or patched[-1])
    short = written(scenario.run(events))
    assert sum(map(bool, patched)) > 10
    monkeypatch.setattr(SharedEffects, "of", lambda *_: None)
    assert written(scenario.run()) == short


def test_values_that_are_found_in_a_lull_change_nothing(scenario, monkeypatch):
    plain, cut = written(scenario.run(market(scenario, random.Random(1)))), Engine.cut
    monkeypatch.setattr(Engine, "cut", lambda engine, time: engine.prepare() or cut(engine, time))
    assert written(scenario.run()) == plain


def test_an_action_is_worked_out_once_for_families_that_hold_its_member_alike(scenario, monkeypatch):
    for n, (shares, other) in enumerate([(10, "B"), (10, "C"), (10, "D"), (30, "B")]):
        scenario.add(
            f"f{n}", [member(other, 100, 10), member("A", 100, shares)], index=[index(f"G{n}", "gross")]
        )
    work_out, times = SharedEffects._worked_out, []
    monkeypatch.setattr(SharedEffects, "_worked_out", lambda *args: times.append(1) or work_out(*args))
    run = scenario.run(action("dividend", "A", MON, amount=20), closes(MON, A=98))
    # A was carried at 80, so 2000 became 1800 and then 1980; and 4000 became 3400 and then 3940.
    assert [float(run.close(f"G{n}", MON)) for n in range(4)] == [1100, 1100, 1100, 1158.82]
    assert len(times) == 2
