"""A hedged index on rates that are missing, stale, jumped or upside down. The numbers are synthetic."""

from datetime import date, time, timedelta
from decimal import Decimal
from fractions import Fraction as F
from types import SimpleNamespace

import pytest

from streamcalc.core.instants import instant
from streamcalc.core.model.records import Levels
from tests.core.test_sameness import in_batches
from tests.support.engines import fed
from tests.support.scenario import at, closes, fixing, fx, operator, through, trade
from tests.support.worked import reasons, to_places, verdicts

START, TUE, RESET, THU, FRI = (date(2024, 1, 29) + timedelta(n) for n in range(5))
DAYS = TUE, RESET, THU, FRI
HEDGED = {"id": "H", "kind": "hedged", "parent": "P", "fixing": "SPOT", "forward": "1M", "currency": "USD"}


def define(scenario, weight=1, **settings):
    hedged = HEDGED | {"currencies": {"INR": weight}, "level": 1000}
    return scenario.add(
        method="derived", start={"date": START, "prices": {"P": 500}}, index=[hedged], **settings
    )


def day_of(day, spot=80, fixed=80, forward=80.4):
    """The parent stands still. A rate that is None is not sent."""
    events = [trade(at(day, "09:59"), "P", 500), *closes(day, P=500)]
    events += [fx(at(day, "09:59"), "USDINR", spot)] if spot else []
    named = {"SPOT": fixed, "1M": forward}.items()
    return events + [fixing(at(day, "15:00"), "USDINR", day, rate, name) for name, rate in named if rate]


def week(changes=None, *more):
    events = [event for day in (START, *DAYS) for event in day_of(day, **(changes or {}).get(day, {}))]
    return sorted([*events, *more, through(FRI)], key=lambda event: event["ts"])


def by_day(run):
    return " ".join(verdicts(run, "H", day) for day in DAYS)


def test_a_still_market_costs_the_premium_by_the_reset(scenario):
    run = define(scenario).run(week())
    assert by_day(run) == "FFFF FFFF FFFF FFFF"
    assert run.close("H", RESET) == to_places(1000 * F(80) / F("80.4"))


UPSIDE_DOWN = {"fixed": 0.0125, "forward": 0.01244}


@pytest.mark.parametrize(
    ("day", "change", "expected", "words"),
    [
        (
            THU,
            {"forward": None},
            "FFFF FFFF FFFi iiiF",
            "the 1M fixing from USD to INR of 2024-02-01 has not come",
        ),
        (THU, {"fixed": None}, "FFFF FFFF FFFi iiiF", "the SPOT fixing from USD to INR has not come"),
        (THU, {"forward": 0.4}, "FFFF FFFF FFFi iiiF", "is 0.4, far from the SPOT fixing"),
        (THU, {"forward": 0.01244}, "FFFF FFFF FFFi iiiF", "looks upside down"),
        (THU, UPSIDE_DOWN, "FFFF FFFF FFFi iiiF", "looks upside down"),
        (THU, {"spot": 0.0125}, "FFFF FFFF iiiF FFFF", "a rate of USDINR is kept out"),
        (THU, {"spot": None}, "FFFF FFFF iiiF FFFF", "the rate from USD to INR is stale"),
        # On the day of a reset the forward has run out, so yesterday's premium does not count.
        (TUE, {"forward": None}, "FFFi FFFF FFFF FFFF", "has not come"),
        (RESET, {"forward": None}, "FFFF FFFF iiii iiii", "built in by the reset of its hedge"),
        (RESET, {"forward": 804}, "FFFF FFFF iiii iiii", "built in by the reset of its hedge"),
        (RESET, {"fixed": None}, "FFFF FFFi iiii iiii", "built in by the reset of its hedge"),
        (RESET, UPSIDE_DOWN, "FFFF FFFi iiii iiii", "built in by the reset of its hedge"),
        (RESET, {"fixed": 92, "forward": 92.4}, "FFFF FFFi iiii iiii", "built in by the reset of its hedge"),
        (START, UPSIDE_DOWN, "iiii iiii iiii iiii", "built in by the reset of its hedge"),
    ],
)
def test_a_bad_rate_gives_no_firm_level(scenario, day, change, expected, words):
    run = define(scenario).run(events := week({day: change}))
    assert by_day(run) == expected
    assert words in reasons(record for record in run.priced("H") if "reason" in record)
    assert (
        in_batches(SimpleNamespace(scenario=scenario, events=events), lambda: 5, restoring=True) == run.lines
    )
    closes_only = scenario.run(closes_only=True)
    assert closes_only.of("H", "close") == run.of("H", "close")


def test_a_forward_that_stays_in_points_stays_in_doubt(scenario):
    run = define(scenario).run(week({THU: {"forward": 0.4}, FRI: {"forward": 0.41}}))
    assert by_day(run) == "FFFF FFFF FFFi iiii"


def test_a_devaluation_at_the_reset_is_borne_out_by_the_next_day(scenario):
    after = {"spot": 92, "fixed": 92, "forward": 92.4}
    events = week(
        {RESET: after | {"spot": 80}, THU: after, FRI: after}, fx(at(THU, "09:58"), "USDINR", 92.01)
    )
    run = define(scenario).run(events)
    assert verdicts(run, "H", RESET) == "FFFi"
    assert verdicts(run, "H", FRI) == "FFFF"
    assert "jumped from 80 to 92" in reasons(run.notices("H", "fx_jump"))


def test_a_jump_that_is_not_material_is_no_doubt(scenario):
    run = define(scenario, weight=0.001).run(week({RESET: {"fixed": 92, "forward": 92.4}}))
    assert by_day(run) == "FFFF FFFF FFFF FFFF"


@pytest.mark.parametrize("name", ["USDINR", "INRUSD"])
def test_a_confirm_of_the_pair_lets_a_reset_stand(scenario, name):
    run = define(scenario).run(
        week({RESET: {"forward": None}}, operator("confirm", at(THU, "10:00:30"), symbol=name))
    )
    assert (by_day(run), run.rejects) == ("FFFF FFFF iFFF FFFF", [])


def test_it_is_held_until_the_fixings_of_the_start_have_come(scenario):
    late = fixing(at(TUE, "10:00:30"), "USDINR", START, 80.4, "1M")
    run = define(scenario).run(week({START: {"forward": None}}, late))
    assert "needs a SPOT and a 1M fixing from USD to INR" in reasons(run.notices("H", "cannot_calculate"))
    assert by_day(run) == "FFF FFFF FFFF FFFF"
    assert run.closes("H") == scenario.run(week()).closes("H")


def test_a_rate_that_stops_ticking_is_silent(scenario):
    ticks = [fx(at(TUE, "10:00") + timedelta(seconds=10 * n), "USDINR", 80) for n in range(30)]
    run = define(scenario, schedule={"until": time(10, 20), "every": 300}).run(week({}, *ticks))
    assert verdicts(run, "H", TUE) == "FFiiiF"
    assert run.priced("H", TUE)[2]["reason"] == "the rate USDINR is silent"


def test_a_hold_over_the_reset_is_a_built_in_error(scenario):
    hold, resume = (
        operator("hold", at(RESET, "12:00"), family="demo"),
        operator("resume", at(THU, "09:00"), family="demo"),
    )
    run = define(scenario).run(week({}, hold, resume))
    assert by_day(run) == "FFFF FFF iiii iiii"
    assert "it had no close to be reset at" in run.priced("H")[-1]["reason"]


@pytest.mark.parametrize(("price", "expected"), [(500, "FFFF"), (1000, "iiii")])
def test_a_doubted_parent_at_the_reset_is_built_in_only_if_it_was_wrong(scenario, price, expected):
    events = [e for e in week() if (e["type"], e.get("date")) != ("close", RESET)]
    events += closes(RESET, P=price) if price != 500 else []
    run = define(scenario, checks={"official_closes": True}).run(events)
    assert (verdicts(run, "H", RESET), verdicts(run, "H", FRI)) == ("FFFi", expected)


def test_a_hedge_of_the_wrong_size_is_built_in_before_the_currency_moves(scenario):
    no_premium = {day: {"forward": 80} for day in (START, *DAYS)}
    events = [each for each in week(no_premium) if (each["type"], each.get("date")) != ("close", RESET)]
    run = define(scenario).run(events, closes(RESET, P=1000))
    assert (run.close("H", THU), verdicts(run, "H", FRI)) == (1000, "iiii")


def test_a_fixing_that_comes_after_its_close_is_late_input(scenario):
    late = [
        fixing(at(FRI, "09:00"), "USDINR", THU, rate, name) for name, rate in (("SPOT", 80), ("1M", 80.5))
    ]
    engine = fed(define(scenario), week({}, *late))
    engine.cut(instant(at(FRI, "10:00")))
    [found] = engine.groups[0].late_inputs()
    assert (found.first_day, found.what) == (THU, "the 1M fixing of USDINR for 2024-02-01")


def test_the_view_gives_the_formula_with_its_numbers(scenario):
    engine = fed(define(scenario), week({TUE: {"spot": 82}}))
    [levels] = [each for each in engine.cut(instant(at(TUE, "10:00"))) if isinstance(each, Levels)]
    made = engine.groups[0].cut(levels).derivation(0)
    assert made.formula == "I_s * (U / U_s + sum(w * (S_s / F_s - S_s / G)))"
    assert made.numbers == {
        "I_s": 1000,
        "U": 500,
        "U_s": 500,
        "days to the next reset": 1,
        "days between resets": 2,
        "w of INR": 1,
        "S_s of INR": 80,
        "F_s of INR": Decimal("80.4"),
        "G of INR": Decimal("82.2"),
    }
    assert made.level == to_places(1000 * (1 + 80 / F("80.4") - 80 / F("82.2")), 20)
