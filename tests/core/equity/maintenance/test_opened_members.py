"""A day costs what changed in it, and comes out as it does when every member is opened."""

import random
import shutil
from fractions import Fraction as F

import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.equity.maintenance.opened import adjusted_basket
from streamcalc.core.equity.maintenance.opened.adjusted_basket import AdjustedBasket
from streamcalc.core.equity.maintenance.opened.holding import Holding
from streamcalc.core.equity.valuation.holdings_matrix import HoldingsMatrix
from streamcalc.core.errors import InputError
from tests.support.scenario import MON, TUE, WED, action, at, closes, fx, index, member, through, trade
from tests.support.worked import to_places

SYMBOLS = "ABCDEF"
TERMS = [
    ("dividend", {"amount": 1.5}),
    ("dividend", {"amount": 0.03, "currency": "USD", "franked": 0.5}),
    ("special_dividend", {"amount": 7}),
    ("treasury_dividend", {"new": 1, "held": 30}),
    ("bonus", {"new": 1, "held": 20}),
    ("bonus", {"new": 1, "held": 10, "taxable": 0.5}),
    ("split", {"new": 7, "held": 6}),
    ("rights", {"new": 1, "held": 9, "price": 60}),
    ("share_change", {"shares": 1500}),
]
SETTINGS = [
    {},
    {},
    {"withholding": {"IN": 0.2}},
    {"dividends": "points", "withholding": {"IN": 0.2}},
    {"method": "shares"},
    {"rounding": {"shares": 0, "divisor": 6}},
    {"actions": {"special_dividend_size": 0.02}},
    {"actions": {"late_dividends": "pass_over"}},
    {"actions": {"taxes_stock_dividends": True}, "withholding": {"IN": 0.3}},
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
        returns = draw.choice([("price", "net"), ("price", "net"), ("net", "price"), ("gross",)])
        indices = [index(f"{r}{n}", r, draw.choice(["INR", "USD"])) for r in returns]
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


def spy(monkeypatch, owner, name, note):
    """Calls `note` with the arguments of each call, once it has returned."""
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: (real(*args), note(*args))[0])


@pytest.mark.parametrize("seed", range(8))
def test_opening_every_member_changes_nothing(scenario, monkeypatch, seed):
    plain, opened = written(scenario.run(market(scenario, random.Random(seed)))), []
    spy(monkeypatch, AdjustedBasket, "__init__", lambda basket, *_: opened.append(len(basket.holdings)))
    assert written(scenario.run()) == plain
    assert opened.count(4) > 20


@pytest.mark.parametrize("seed", range(6))
def test_a_family_has_the_same_days_alone_as_among_others(scenario, seed):
    together, aside = scenario.run(market(scenario, random.Random(seed))), scenario.folder / "aside"
    scenario.indices.rename(aside)
    for n in range(12):
        scenario.indices.mkdir()
        for path in (aside / f"f{n}.toml", aside / f"f{n}-members.csv"):
            shutil.copy(path, scenario.indices)
        alone = scenario.run()
        days = {path: text for path, text in written(alone).items() if path.parts[0] == "days"}
        assert len(days) >= 12
        assert days == {path: (together.out / path).read_text() for path in days}
        for name in (f"{returns}{n}" for returns in ("price", "net", "gross")):
            assert alone.adjustments(name) == together.adjustments(name)
        shutil.rmtree(scenario.indices)


def test_a_dividend_is_worked_out_once_for_families_with_their_own_counts(scenario, monkeypatch):
    for name, shares, rate in (("a", 10, 0.2), ("b", 30, 0.2), ("c", 70, 0.2), ("d", 10, 0.5)):
        members = [member("A", 100, shares), member("B", 100, 10)]
        scenario.add(name, members, index=[index(name.upper(), "net")], withholding={"IN": rate})
    repriced = []
    spy(monkeypatch, Holding, "repriced", lambda held, adjustment, _: repriced.append(adjustment.plus))
    run = scenario.run(action("dividend", "A", MON, amount=20), closes(MON, A=90, B=100), levels_only=True)
    assert repriced == [-16, -10]
    expected = [
        F(90 * n + 1000, (100 - net) * n + 1000) for n, net in ((10, 16), (30, 16), (70, 16), (10, 10))
    ]
    assert [run.close(name, MON) for name in "ABCD"] == [to_places(1000 * each) for each in expected]


def test_values_that_are_found_in_a_lull_change_nothing(scenario, monkeypatch):
    plain, cut = written(scenario.run(market(scenario, random.Random(1)))), Engine.cut
    monkeypatch.setattr(Engine, "cut", lambda engine, time: engine.prepare() or cut(engine, time))
    assert written(scenario.run()) == plain


def test_a_dividend_opens_only_its_own_member(scenario, monkeypatch):
    scenario.add("f", [member(f"S{n}", 100, 10) for n in range(20)], index=[index("G", "gross")])
    opened = []
    monkeypatch.setattr(adjusted_basket, "Holding", lambda *row: opened.append(row[0]) or Holding(*row))
    run = scenario.run(closes(MON, S3=110), action("dividend", "S3", TUE, amount=20), closes(TUE, S3=99))
    # Monday closes at 1005, on 20,100. That becomes 19,900 ex the dividend, and then 19,990.
    assert run.close("G", TUE) == to_places(F(1005 * 19_990, 19_900))
    assert {carried.security.symbol for carried in opened} == {"S3"}


def test_a_small_member_is_not_lost_in_the_total_of_a_large_one(scenario):
    scenario.add("f", [member("A", 1e5, 10**15 - 1), member("B", 0.07, 3)], index=[index("G", "gross")])
    run = scenario.run(
        action("split", "A", MON, new=7, held=3), action("delete", "A", TUE), closes(TUE, B=0.14)
    )
    assert run.closes("G") == [1000, 2000]


@pytest.mark.parametrize("method", ["divisor", "shares"])
@pytest.mark.parametrize("rate", [79.9, 81.6, 82.7, 83.1, 84.3, 87.7])
def test_working_error_is_not_taken_for_value_when_no_share_is_left(scenario, method, rate):
    members, level = [member("A", 157.9, 1), member("B", 43, 1)], round(200.9 / rate, 4)
    settings = {"method": method, "rounding": {"shares": 0}, "start": {"fx": {"USDINR": rate}}}
    scenario.add("f", members, index=[index("P", "price", "USD", level)], **settings)
    run = scenario.run([action("split", symbol, MON, new=1, held=30) for symbol in "AB"], through(MON))
    assert not run.levels("P")
    assert "would be left with nothing of value" in run.notices("P", "cannot_calculate")[0]["reason"]


def test_a_start_whose_shares_all_round_to_nothing_is_refused(scenario):
    members = [member("A", 3000, 1), member("B", 4000, 1)]
    scenario.add("f", members, index=[index("P")], method="shares", rounding={"shares": 0})
    with pytest.raises(InputError, match=r"f\.toml: start: the shares of P all round to 0"):
        scenario.run(through(MON))


def test_a_child_that_is_taxed_joins_with_its_shares(scenario):
    settings = {"withholding": {"IN": 0.2}, "actions": {"taxes_stock_dividends": True}}
    scenario.add("f", [member("A", 100, 1000), member("B", 100, 1000)], index=[index("N", "net")], **settings)
    terms = {"child": member("K", 10), "new": 1, "held": 2, "taxable": 1}
    run = scenario.run(action("spin_off", "A", MON, **terms), through(MON))
    rows = [row for row in run.table("adjustments.csv") if row["symbol"] == "K"]
    assert [(row["field"], row["before"], row["after"]) for row in rows] == [("shares", "0", "500")]


def test_dividends_after_a_rename_do_not_each_value_the_whole_basket(scenario, monkeypatch):
    scenario.add("f", [member(f"S{n}", 100, 10) for n in range(20)], index=[index("G", "gross")])
    sums = []
    spy(monkeypatch, AdjustedBasket, "_converted", lambda *_: sums.append(1))
    dividends = [action("dividend", f"S{n}", MON, amount=20) for n in range(1, 20)]
    renamed = action("rename", "S0", MON, new_symbol="T")
    run = scenario.run(renamed, dividends, closes(MON, S1=99), levels_only=True)
    assert run.close("G", MON) == to_places(F(1000 * (100 + 18 * 80 + 99), 100 + 19 * 80))
    assert len(sums) < len(dividends)


def test_indices_that_a_dividend_set_apart_share_a_price_again(scenario, monkeypatch):
    scenario.add("f", [member("A", 100, 10), member("B", 100, 10)], index=[index("P"), index("G", "gross")])
    laid_out = []
    spy(monkeypatch, HoldingsMatrix, "settle", lambda m, _: laid_out.append(list(m.prices.lookup.symbols)))
    run = scenario.run(action("dividend", "A", MON, amount=20), closes(MON, A=98), closes(TUE, A=80))
    assert (laid_out[0], laid_out[-1]) == (["A", "B", "A"], ["A", "B"])
    assert (run.closes("P"), run.closes("G")) == ([990, 900], [1100, 1000])


def test_a_fault_in_an_action_holds_the_family_and_is_told(scenario, monkeypatch):
    scenario.add("f", [member("A", 100, 10), member("B", 100, 10)], index=[index("G", "gross")])
    faults = [RuntimeError("once")]

    def fail(*_):
        if faults:
            raise faults.pop()

    spy(monkeypatch, Holding, "must_cover", fail)
    run = scenario.run(action("dividend", "A", MON, amount=20), through(MON))
    assert any(
        "a fault in streamcalc, RuntimeError('once')" in notice["reason"] for notice in run.notices("G")
    )
