from fractions import Fraction as F

import pytest

from tests.support.scenario import (
    MON,
    START,
    THU,
    TUE,
    WED,
    action,
    at,
    closes,
    event,
    member,
    operator,
    rebalance,
    through,
    trade,
)
from tests.support.worked import PAIR, reasons, to_places

NEW = [member("B", shares=10), member("N", 999, 40, free_float=0.5, cap_factor=0.5)]


def test_a_rebalance_takes_effect_after_its_close_and_moves_no_level(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        rebalance(MON, NEW), closes(MON, A=110, B=52, N=30), closes(TUE, A=1, B=55, N=36)
    )
    assert run.levels("PR", TUE) == [run.close("PR", MON)] * 3 == [1070] * 3
    assert run.close("PR", TUE) == to_places(1070 * F(550 + 360, 520 + 300))


def test_the_events_price_serves_a_symbol_never_priced(pair):
    run = pair.run(rebalance(MON, NEW), closes(TUE, N=1200))
    assert run.close("PR", TUE) == to_places(1000 * F(500 + 12000, 500 + 9990))
    assert run.of("PR", "intraday", TUE)[0]["coverage"] == 0


def test_a_rebalance_on_the_start_date_uses_that_days_prices(pair):
    run = pair.run(closes(START, N=900), rebalance(START, NEW), through(MON))
    assert run.close("PR", MON) == 1000
    assert run.holdings("PR", MON)["N"]["price"] == 900


def test_an_entrant_without_any_price_holds_the_family(pair):
    run = pair.run(rebalance(MON, [member("N", shares=1)]), through(TUE))
    assert run.closes("PR") == [1000]
    assert "never been priced" in reasons(run.notices("PR"))


def test_weights_are_set_at_the_close(scenario):
    run = scenario.add(members=PAIR, method="shares").run(
        rebalance(MON, [member("A", weight=0.2), member("B", weight=0.8)]),
        closes(MON, A=120),
        closes(TUE, A=132),
    )
    assert run.close("PR", TUE) == 1100 * (F("0.2") * F(132, 120) + F("0.8"))


@pytest.mark.parametrize("symbol", ["A", "N"])
@pytest.mark.parametrize(
    ("kind", "terms", "factors"),
    [
        ("split", {"new": 2, "held": 1}, {"divisor": 2, "shares": 2}),
        ("bonus", {"new": 1, "held": 4}, {"divisor": F(5, 4), "shares": F(5, 4)}),
        ("rights", {"new": 1, "held": 4, "price": 60}, {"divisor": F(5, 4), "shares": F(100, 92)}),
        ("rights", {"new": 1, "held": 4, "price": 100}, {"divisor": 1, "shares": 1}),
        ("special_dividend", {"amount": 5}, {"divisor": 1, "shares": 1}),
    ],
)
def test_frozen_shares_follow_the_actions_since(scenario, method, symbol, kind, terms, factors):
    run = scenario.add(members=PAIR, method=method).run(
        rebalance(WED, [member(symbol, shares=7), member("B", shares=1)], as_of=MON),
        action("split", "B", MON, new=3, held=1),  # already in the frozen shares
        closes(MON, N=100),
        action(kind, symbol, TUE, **terms),
        closes(WED, A=80, N=80),
    )
    held = run.holdings("PR", WED, side="opening")
    assert round(held[symbol]["shares"] / held["B"]["shares"], 12) == to_places(7 * factors[method], 12)


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("split", {"new": 5, "held": 4}),
        ("dividend", {"amount": 20}),
        ("treasury_dividend", {"new": 1, "held": 4}),
        ("rights", {"new": 1, "held": 1, "price": 60}),
        ("spin_off", {"new": 1, "held": 2, "child": member("KID"), "price": 40}),
    ],
)
def test_an_entrant_that_has_not_traded_ex_enters_at_its_adjusted_price(scenario, method, kind, terms):
    run = scenario.add(members=PAIR, method=method).run(
        closes(MON, N=100),
        action(kind, "N", TUE, **terms),
        rebalance(TUE, [member("N", shares=1), PAIR[1]]),
        closes(WED, N=80),
    )
    assert {*run.levels("PR"), *run.closes("PR")} == {1000}


def test_a_saved_close_remembers_an_outsiders_price_before_its_rights(scenario):
    whole = scenario.add(members=PAIR, method="shares").run(
        closes(MON, N=100),
        action("rights", "N", TUE, new=1, held=4, price=60),
        closes(TUE, N=90),
        rebalance(WED, NEW, as_of=MON),
        closes(THU, N=99),
    )
    held = 10 * F(100, 92)
    level = to_places(1000 * (500 + held * 99) / (500 + held * 90))
    assert whole.close("PR", THU) == scenario.run(state=whole.state(TUE)).close("PR", THU) == level


def test_a_rebalance_comes_before_the_next_days_actions(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        action("split", "N", TUE, new=2, held=1),
        rebalance(MON, NEW, ts=at(MON, "17:00")),
        closes(MON, N=30),
        closes(TUE, N=18),
    )
    assert run.close("PR", TUE) == 1000 * F(500 + 20 * 18, 500 + 300)


@pytest.mark.parametrize(("as_of", "levels"), [(MON, [1000, 1050]), (TUE, [1000])])
def test_a_rebalance_on_a_shut_day_never_takes_that_days_split_twice(scenario, as_of, levels):
    run = scenario.add(members=PAIR, schedule={"closed_days": [TUE]}).run(
        action("split", "A", TUE, new=2, held=1),
        rebalance(TUE, PAIR, as_of=as_of),
        closes(WED, A=55),
        through(WED),
    )
    assert run.closes("PR") == levels


def test_a_rebalance_can_be_amended_or_withdrawn(pair):
    first = rebalance(MON, NEW)
    amended = pair.run(first, rebalance(MON, PAIR[:1], ts=at(MON, "12:00")), through(TUE))
    assert list(amended.holdings("PR", TUE)) == ["A"]
    withdrawn = pair.run(
        first, event("rebalance", at(MON, "12:00"), id=first["id"], withdrawn=True), through(TUE)
    )
    assert list(withdrawn.holdings("PR", TUE)) == ["A", "B"]


def test_a_rebalance_after_the_next_open_is_rejected_with_a_notice(pair):
    run = pair.run(rebalance(MON, NEW, ts=at(TUE, "10:00:01")), through(WED))
    assert list(run.holdings("PR", WED)) == ["A", "B"]
    assert [(r["family"], "too late" in r["reason"]) for r in run.rejects] == [("demo", True)]
    assert [notice["status"] for notice in run.notices("PR")] == ["disrupted"]


def test_a_hold_does_not_let_a_rebalance_in_behind_the_days_actions(pair):
    """Its shares are from before the split, and A's price no longer is."""
    run = pair.run(
        action("split", "A", TUE, new=2, held=1),
        operator("hold", at(TUE, "10:00:10"), family="demo"),
        rebalance(MON, PAIR, ts=at(TUE, "10:00:20")),
        operator("resume", at(TUE, "10:00:30"), family="demo"),
        trade(at(TUE, "10:01"), "A", 55),
    )
    assert run.close("PR", TUE) == 1050
    assert "too late" in reasons(run.rejects)


def test_a_family_held_over_a_rebalance_makes_it_at_its_next_close(pair):
    run = pair.run(
        rebalance(MON, PAIR[1:]),
        operator("hold", at(MON, "09:00"), family="demo"),
        operator("resume", at(TUE, "09:00"), family="demo"),
        closes(TUE, A=110),
        closes(WED, A=120, B=55),
    )
    assert run.closes("PR") == [1050, 1155]


def test_a_rebalance_brings_the_next_reserves(scenario):
    run = scenario.add(members=PAIR, reserves=[member("OLD", 1, 1)], actions={"replace": "always"}).run(
        rebalance(MON, PAIR, reserves=[member("R", 30, 100)]),
        action("split", "R", TUE, new=2, held=1),
        action("delete", "A", THU),
        through(THU),
    )
    entrant = run.holdings("PR", THU)["R"]
    assert (entrant["price"], entrant["shares"], run.close("PR", THU)) == (15, 200, 1000)


def test_a_rebalance_leaves_out_a_member_deleted_since_and_says_so(pair):
    run = pair.run(
        closes(MON, A=100), action("delete", "A", TUE), rebalance(WED, PAIR, as_of=MON), through(THU)
    )
    assert list(run.holdings("PR", THU)) == ["B"]
    assert "lists A, which stays out because of delete delete-A on A" in reasons(run.notices("PR"))


def test_a_rebalance_of_an_unknown_family_is_rejected(pair):
    run = pair.run(rebalance(MON, NEW, family="other"), through(TUE))
    assert "none named other" in reasons(run.rejects)
    assert list(run.holdings("PR", TUE)) == ["A", "B"]
