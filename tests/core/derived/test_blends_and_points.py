"""Blends and dividend points through doubts, holds and holidays. The numbers are synthetic."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

from streamcalc.core.instants import instant
from streamcalc.core.model.records import Levels
from tests.support.engines import fed
from tests.support.scenario import FRI, MON, THU, TUE, WED, action, at, closes, member, operator, through
from tests.support.worked import verdicts

MEMBERS = [member("A", 100, 10), member("B", 50, 20)]  # the divisor is 2, so 1 from A is 5 points
POINTS = {"id": "DP", "kind": "dividend_points", "parent": "PR", "currency": "INR", "level": 0}
WEEK = MON, TUE, WED, THU, FRI
MIX = {"id": "MIX", "kind": "blend", "parts": {"A": 0.7, "B": 0.3}, "currency": "INR", "level": 1000}
MONTH_END = date(2024, 1, 31)


def with_points(scenario, schedule=None, **keys):
    scenario.add(members=MEMBERS)
    return scenario.add("points", method="derived", index=[POINTS | keys], schedule=schedule or {})


def each_day():
    """A pays 1 on Monday, 2 on Tuesday and so on."""
    paid = [action("dividend", "A", day, id=f"d{n}", amount=n) for n, day in enumerate(WEEK, 1)]
    return [*paid, *(closes(day, A=100, B=50) for day in WEEK), through(FRI)]


def held(family, since, until):
    return [
        operator("hold", at(since, "12:00"), family=family),
        operator("resume", at(until, "09:00"), family=family),
    ]


def derivation(scenario, events, ts):
    engine = fed(scenario, events)
    levels = [each for each in engine.cut(instant(ts)) if isinstance(each, Levels)][-1]
    return engine.groups[-1].cut(levels).derivation(0)


def test_points_may_stand_at_zero_and_leave_out_special_dividends(scenario):
    special, ordinary = (
        action("special_dividend", "B", MON, amount=5),
        action("dividend", "A", TUE, amount=19),
    )
    run = with_points(scenario).run(special, ordinary, closes(MON, A=100, B=45), through(TUE))
    assert (run.closes("DP"), run.notices("DP")) == ([0, 100], [])  # on a divisor of 1.9


@pytest.mark.parametrize(
    ("day", "expected"), [("second wednesday", [12, 22, 37, 20, 45]), ("first friday", [5, 15, 30, 50, 75])]
)
def test_points_begin_again_after_a_reset_even_on_the_start_date(scenario, day, expected):
    run = with_points(scenario, level=7, resets={"months": [1], "day": day}).run(each_day())
    assert run.closes("DP") == expected


@pytest.mark.parametrize("family", ["demo", "points"])
def test_no_dividend_is_lost_or_counted_twice_over_a_hold(scenario, family):
    run = with_points(scenario).run(each_day(), held(family, TUE, THU))
    assert run.closes("DP") == [5, 50, 75]


@pytest.mark.parametrize("family", ["demo", "points"])
def test_a_reset_during_a_hold_drops_only_the_dividends_before_it(scenario, family):
    with_points(scenario, resets={"months": [1], "day": "second tuesday"})
    assert scenario.run(each_day(), held(family, TUE, THU)).closes("DP") == [5, 35, 60]


def test_dividends_of_a_day_that_only_the_parent_calculates_count_on_the_next(scenario):
    run = with_points(scenario, {"closed_days": [TUE]}).run(each_day())
    assert run.closes("DP") == [5, 30, 50, 75]


def test_a_dividend_that_comes_too_late_is_late_input_though_the_parent_takes_none(scenario):
    scenario.add(members=MEMBERS, index=[{"id": "PR", "return": "price", "currency": "INR", "level": 1000}])
    scenario.add("points", method="derived", index=[POINTS])
    engine = fed(scenario, action("dividend", "A", MON, ts=at(TUE, "09:00"), amount=3))
    engine.cut(instant(at(TUE, "10:00")))
    late = [each for group in engine.groups for each in group.late_inputs()]
    assert [(each.first_day, each.families) for each in late] == [(MON, ("points",))]


@pytest.mark.parametrize("clock", ["10:00", "16:00"])
def test_the_view_gives_each_dividend_with_its_numbers(scenario, clock):
    made = derivation(with_points(scenario), each_day(), at(TUE, clock))
    assert made.formula == "I_p + sum(amount * shares * fx / divisor)"
    assert (list(made.numbers.values()), made.level) == ([5, 2, 10, 1, 2], 15)


def with_blend(scenario, **settings):
    start = {"date": MONTH_END - timedelta(2), "prices": {"A": 100, "B": 50}}
    return scenario.add(method="derived", start=start, index=[MIX], **settings)


def prices_of_a(*prices):
    days = [MONTH_END + timedelta(n - 1) for n in range(len(prices))]
    return [*(closes(day, A=price, B=50) for day, price in zip(days, prices, strict=True)), through(days[-1])]


@pytest.mark.parametrize(
    ("prices", "expected"), [((200, 100, 100, 100), "iFFF"), ((100, 200, 100, 100), "Fiii")]
)
def test_a_wrong_close_is_built_into_a_blend_only_at_a_reset(scenario, prices, expected):
    run = with_blend(scenario).run(prices_of_a(*prices), closes_only=True)
    assert verdicts(run, "MIX") == expected


def test_the_view_gives_a_blends_numbers(scenario):
    made = derivation(with_blend(scenario), prices_of_a(110, 121), at(MONTH_END, "16:00"))
    assert made.formula == "I_s * (1 + sum(w * (U / U_s - 1)))"
    of_a = [made.numbers[f"{letter} of A"] for letter in ("w", "U_s", "U")]
    assert (of_a, made.numbers["I_s"], made.level) == ([Decimal("0.7"), 100, 121], 1000, 1147)
