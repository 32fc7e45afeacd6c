"""Splits, bonuses, rights and share changes: MVIS 5.1 and 6.4, and Solactive 3.5."""

from datetime import date
from decimal import Decimal
from fractions import Fraction as F

import pytest

from tests.support.scenario import MON, TUE, WED, action, at, closes, member, through
from tests.support.worked import PAIR, to_places

MVIS = {"share_change_threshold": 0.1, "share_changes": "monthly"}
JAN_31, FEB_1 = date(2024, 1, 31), date(2024, 2, 1)


@pytest.mark.parametrize(
    ("kind", "new", "held", "times"),
    [("split", 5, 1, 5), ("split", 1, 3, F(1, 3)), ("bonus", 1, 1, 2), ("bonus", 2, 7, F(9, 7))],
)
def test_splits_and_bonuses_change_shares_and_no_divisor(scenario, method, kind, new, held, times):
    run = scenario.add(members=PAIR, method=method).run(
        action(kind, "A", MON, new=new, held=held), closes(MON, A=70)
    )
    assert run.levels("PR") == [1000] * 3
    assert run.close("PR", MON) == to_places(5 * times * 70 + 500)
    assert run.adjustments("PR", "divisor") == []


def test_a_split_leaves_a_rounded_divisor_alone(scenario):
    scenario.add(members=[member("A", 100, 10**9)], rounding={"price": 4, "divisor": 6})
    run = scenario.run(action("split", "A", MON, new=3, held=1), through(MON))
    assert (run.close("PR", MON), run.adjustments("PR", "divisor")) == (1000, [])


def test_rights_under_the_method_divisor(pair):
    run = pair.run(
        action("rights", "A", MON, new=1, held=4, price=60, dividend_disadvantage=5), closes(MON, A=95)
    )
    price, shares = F(100 * 4 + 60 * 1, 4 + 1), 10 * F(4 + 1, 4)
    divisor = 2 * (price * shares + 1000) / 2000
    assert run.levels("PR") == [1000] * 3
    assert run.close("PR", MON) == to_places((95 * shares + 1000) / divisor)


@pytest.mark.parametrize(("price", "disadvantage"), [(60, 0), (60, 5), (0, 0)])
def test_rights_under_the_method_shares(scenario, price, disadvantage):
    run = scenario.add(members=PAIR, method="shares").run(
        action("rights", "A", MON, new=1, held=4, price=price, dividend_disadvantage=disadvantage),
        closes(MON, A=95),
    )
    right = (100 - price - disadvantage) / (F(4, 1) + 1)
    assert run.levels("PR") == [1000] * 3
    assert run.close("PR", MON) == to_places(5 * 100 / (100 - right) * 95 + 500)


@pytest.mark.parametrize("terms", [{"price": 100}, {"price": 120}, {}])
def test_rights_of_no_value_change_nothing(scenario, method, terms):
    run = scenario.add(members=PAIR, method=method).run(
        action("rights", "A", MON, new=1, held=4, **terms), closes(MON, A=110)
    )
    assert (run.close("PR", MON), run.adjustments("PR")) == (1050, [])


def test_a_dividend_disadvantage_can_take_the_value_of_rights(scenario):
    run = scenario.add(members=PAIR, method="shares").run(
        action("rights", "A", MON, new=1, held=4, price=97, dividend_disadvantage=5), through(MON)
    )
    assert (run.close("PR", MON), run.adjustments("PR")) == (1000, [])


def test_new_shares_and_divisors_are_rounded(scenario):
    scenario.add(members=PAIR, method="shares", rounding={"shares": 6})
    dividend = action("dividend", "A", MON, amount=10)
    assert scenario.run(dividend, through(MON)).holdings("GTR", MON)["A"]["shares"] == Decimal("5.555556")
    scenario.add(members=PAIR, rounding={"divisor": 2})
    run = scenario.run(dividend | {"amount": 7.5}, closes(MON, A=93))
    assert run.close("GTR", MON) == to_places(1930 / F("1.93"))  # from 1.925


@pytest.mark.parametrize(
    ("terms", "held"),
    [({"shares": 12}, 12), ({"free_float": 0.5}, 5), ({"shares": 12, "free_float": 0.5}, 6)],
)
def test_a_share_change_moves_the_divisor(pair, terms, held):
    run = pair.run(action("share_change", "A", MON, **terms), closes(MON, A=110))
    assert run.levels("PR") == [1000] * 3
    assert run.close("PR", MON) == to_places(F(110 * held + 1000) / F(100 * held + 1000, 1000))


def test_a_share_change_is_nothing_to_the_method_shares(scenario):
    run = scenario.add(members=PAIR, method="shares").run(
        action("share_change", "A", MON, shares=20), closes(MON, A=110)
    )
    assert (run.close("PR", MON), run.adjustments("PR")) == (1050, [])


def share_changes(scenario, *events):
    run = scenario.add(members=PAIR, actions=MVIS).run(events, through(FEB_1), levels_only=True)
    assert set(run.closes("PR")) == {1000}
    return [(date.fromisoformat(row["date"]), row["after"]) for row in run.adjustments("PR", "shares")]


@pytest.mark.parametrize(
    ("ex_date", "terms", "changes"),
    [
        (TUE, {"shares": 10.99}, []),
        (TUE, {"shares": 9.01}, []),
        (TUE, {"free_float": 0.5}, []),
        (TUE, {"shares": 11}, [(FEB_1, "11")]),
        (JAN_31, {"shares": 9}, [(FEB_1, "9")]),
        (FEB_1, {"shares": 12}, [(FEB_1, "12")]),
        (TUE, {"shares": 10.5, "reason": "merger"}, [(TUE, "10.5")]),
    ],
)
def test_the_ten_percent_rule(scenario, ex_date, terms, changes):
    assert share_changes(scenario, action("share_change", "A", ex_date, **terms)) == changes


@pytest.mark.parametrize(
    ("kind", "terms", "changes"),
    [
        ("split", {"new": 2, "held": 1}, [(WED, "20"), (FEB_1, "24")]),
        ("share_change", {"shares": 13}, [(FEB_1, "13")]),
        ("share_change", {"shares": 10.1}, []),
        ("share_change", {"free_float": 0.9}, [(FEB_1, "12")]),
        ("share_change", {"free_float": 0.9, "reason": "merger"}, [(FEB_1, "12")]),
    ],
)
def test_what_becomes_of_a_share_change_that_waits(scenario, kind, terms, changes):
    waiting = action("share_change", "A", TUE, shares=12, id="first")
    assert share_changes(scenario, waiting, action(kind, "A", WED, at(MON, "12:00"), **terms)) == changes
