"""One action under two ids. A dividend of 10 on A, taken once, leaves the gross index at 1000."""

from decimal import Decimal

import pytest

from tests.support.scenario import MON, TUE, action, at, closes, event, index
from tests.support.worked import PAIR

EX = closes(TUE, A=90)
TWICE = Decimal("1055.56")  # 1,900 / 1.8


def dividend(name, amount=10, **more):
    return action("dividend", "A", TUE, id=name, amount=amount, **more)


def test_the_second_is_rejected_once_however_often_it_comes(pair):
    run = pair.run(dividend("x"), dividend("y", "10.00"), dividend("y", ts=at(MON, "09:00")), EX)
    assert (run.close("GTR", TUE), len(run.rejects)) == (1000, 1)
    assert [(n["cause"], "y on A repeats x" in n["reason"]) for n in run.notices("GTR")] == [
        ("duplicate", True)
    ]


def test_so_is_one_that_comes_after_the_first_was_applied(pair):
    assert pair.run(dividend("x"), dividend("y", ts=at(TUE, "10:01")), EX).close("GTR", TUE) == 1000


def test_one_that_is_distinct_is_taken(pair):
    run = pair.run(dividend("x"), dividend("y", distinct=True), EX)
    assert (run.close("GTR", TUE), run.rejects, run.notices("GTR")) == (TWICE, [], [])


def test_one_that_takes_the_place_of_a_withdrawn_one_is_taken(pair):
    withdrawal = event("action", at(MON, "09:00"), id="x", withdrawn=True)
    run = pair.run(dividend("x"), withdrawal, dividend("y", ts=at(MON, "09:01")), EX)
    assert (run.close("GTR", TUE), run.rejects) == (1000, [])


@pytest.mark.parametrize(("first", "rejects"), [(["demo"], 0), (None, 1)])
def test_no_family_takes_both_of_two_for_different_families(pair, first, rejects):
    pair.add("other", members=PAIR, index=[index("OTHER", "gross")])
    run = pair.run(dividend("x", families=first), dividend("y", families=["other"]), EX)
    assert (run.close("GTR", TUE), run.close("OTHER", TUE), len(run.rejects)) == (1000, 1000, rejects)


@pytest.mark.parametrize(("amount", "notices"), [(9.9, 1), (10.1, 1), (9.8, 0)])
def test_one_within_a_hundredth_is_applied_with_a_notice(pair, amount, notices):
    run = pair.run(dividend("x"), dividend("y", amount), EX)
    assert run.close("GTR", TUE) > 1050 and run.rejects == []
    assert ["y on A is within 1% of x" in n["reason"] for n in run.notices("GTR")] == [True] * notices


def test_the_same_ratio_in_other_numbers_is_a_duplicate(pair):
    bonuses = [action("bonus", "A", TUE, id=n, new=n, held=n * 9) for n in (1, 10)]
    run = pair.run(bonuses, EX)
    assert (run.close("PR", TUE), len(run.rejects)) == (1000, 1)


def test_naming_the_members_own_currency_makes_no_other_dividend(pair):
    run = pair.run(dividend("x"), dividend("y", currency="INR"), EX)
    assert (run.close("GTR", TUE), len(run.rejects), len(run.notices("GTR", "duplicate"))) == (1000, 1, 1)
