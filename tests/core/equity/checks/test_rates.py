"""Rates that jump or go stale. PAIR is in rupees, so in dollars it is 1000 * 80 / USDINR."""

from datetime import date, time
from decimal import Decimal

import pytest

from tests.support.scenario import FRI, MON, TUE, WED, at, fixing, fx, index, member, operator, through
from tests.support.worked import PAIR, reasons, statuses, verdicts

IN_DOLLARS = {
    "members": PAIR,
    "schedule": {"until": time(10, 5)},
    "checks": {"coverage": 0, "silence_seconds": 0},
    "index": [index("USD", currency="USD"), index("PR")],
    "start": {"fx": {"USDINR": 80}},
}


def rates(*values, pair="USDINR", day=MON):
    return [fx(at(day, f"10:0{n}"), pair, rate) for n, rate in enumerate(values)]


def test_a_stale_rate_is_flagged_but_a_weekend_does_not_age_it(scenario):
    monday = date(2024, 1, 15)
    run = scenario.add(**IN_DOLLARS).run(
        fx(at(MON, "10:02"), "USDINR", 80), fx(at(FRI, "15:00"), "USDINR", 80), through(monday)
    )
    assert statuses(run, "USD", TUE)[2:4] == ["firm", "indicative"]
    assert "stale" in run.of("USD", day=TUE)[3]["reason"]
    assert statuses(run, "USD", monday)[0] == "firm"


def test_a_lone_wild_rate_is_never_used_and_values_no_action(scenario):
    run = scenario.add(**IN_DOLLARS).run(rates(80, 8), rates(80, day=TUE))
    assert (set(run.levels("USD")), verdicts(run, "USD")) == ({1000}, "Fiiiiii" + "FFFFFFF")
    assert "USDINR is kept out" in run.of("USD")[1]["reason"] and set(verdicts(run)) == {"F"}


def test_a_rate_that_persists_is_used_with_one_notice_until_it_is_confirmed(scenario):
    confirm = operator("confirm", at(MON, "10:04:30"), symbol="USDINR")
    run = scenario.add(**IN_DOLLARS).run(rates(100, 100, 100, 100), confirm)
    assert (run.levels("USD"), verdicts(run, "USD")) == ([1000] * 3 + [800] * 3, "iiiiiFF")
    assert reasons(run.notices("USD", "fx_jump")) == "USDINR jumped from 80 to 100"
    assert (run.notices("PR", "fx_jump"), run.rejects) == ([], [])


@pytest.mark.parametrize(("pair", "wrong"), [("USDINR", 0.0125), ("INRUSD", 80)])
def test_a_rate_that_is_upside_down_stays_in_doubt_until_it_is_right_again(scenario, pair, wrong):
    days = [rates(*[wrong] * 5, pair=pair), rates(wrong, pair=pair, day=TUE), rates(80, day=WED)]
    run = scenario.add(**IN_DOLLARS).run(days)
    assert (run.closes("USD"), verdicts(run, "USD")) == ([6_400_000] * 2 + [1000], "i" * 14 + "F" * 7)
    [notice] = run.notices("USD")
    assert pair in notice["reason"] and "upside down" in notice["reason"]


@pytest.mark.parametrize(
    ("rate", "edition", "next_day"),
    [(160, 3, "F"), (40, 3, "F"), (400, 3, "F"), (810, 3, "i"), (0.8, 3, "i"), (160, 2, "i")],
)
def test_a_currency_has_no_splits_but_it_has_units(scenario, rate, edition, next_day):
    scenario.add(**IN_DOLLARS | {"checks": IN_DOLLARS["checks"] | {"edition": edition}})
    run = scenario.run(rates(*[rate] * 5), rates(rate, day=TUE))
    assert verdicts(run, "USD") == "i" * 7 + next_day * 7


@pytest.mark.parametrize(("rate", "next_day"), [(0.0125, "i"), (160, "F")])
def test_a_new_leg_of_a_cross_stays_in_doubt_only_if_it_is_upside_down(scenario, rate, next_day):
    cross = {"index": [index("AUD", currency="AUD")], "start": {"fx": {"AUDINR": 56}}}
    days = [rates(rate, day=day) + rates(0.7, pair="AUDUSD", day=day) for day in (MON, TUE)]
    assert verdicts(scenario.add(**IN_DOLLARS | cross).run(days), "AUD") == "i" * 7 + next_day * 7


def test_a_jump_in_one_leg_of_a_cross_names_that_leg(scenario):
    cross = {"index": [index("AUD", currency="AUD")], "start": {"fx": {"USDINR": 80, "AUDUSD": 0.5}}}
    run = scenario.add(**IN_DOLLARS | cross).run(rates(2, pair="AUDUSD"), rates(80, 80, 80, 80, 80))
    assert (run.closes("AUD"), run.of("AUD")[0]["reason"]) == (
        [1000],
        "a rate of AUDUSD is kept out: it moved more than 10%",
    )


def test_a_fixing_is_used_at_once_and_may_come_back(scenario):
    fixings = [fixing(at(day, "15:00"), "USDINR", day, rate) for day, rate in ((MON, 800), (TUE, 80))]
    run = scenario.add(**IN_DOLLARS, fx={"fixing": "WM4PM"}).run(fixings, rates(80), rates(80, day=TUE))
    assert (run.closes("USD"), verdicts(run, "USD")) == ([100, 1000], "FFFFFFi" + "FFFFFFF")
    assert reasons(run.notices("USD")) == "the WM4PM USDINR fixing jumped from 80 to 800"


def test_a_snap_does_not_take_a_rate_that_is_kept_out(scenario):
    run = scenario.add(**IN_DOLLARS, fx={"snap": "09:00 UTC"}).run(
        fx(at(MON, "14:29"), "USDINR", 8), fx(at(MON, "14:31"), "USDINR", 80)
    )
    assert (run.closes("USD"), verdicts(run, "USD")[-1]) == ([1000], "i")


def test_a_member_in_pence_needs_only_the_rate_of_the_pound(scenario):
    pence = member("A", 1000, 100, exchange="XLON", currency="GBp", country="GB")
    dollars = {"members": [pence], "index": [index("USD", currency="USD")], "start": {"fx": {"GBPUSD": 1.25}}}
    run = scenario.add(**IN_DOLLARS | dollars).run(rates(1.3, pair="GBPUSD"))
    assert (run.closes("USD"), run.holdings("USD", MON)["A"]["fx"]) == ([1040], Decimal("0.013"))


@pytest.mark.parametrize(("fixed", "verdict"), [(0.0125, "i"), (80, "F")])
def test_a_fixing_is_not_judged_by_spot_that_is_in_doubt(scenario, fixed, verdict):
    scenario.add(**IN_DOLLARS, fx={"fixing": "WM4PM"})
    assert (
        verdicts(scenario.run(rates(*[0.0125] * 5), fixing(at(MON, "15:00"), "USDINR", MON, fixed)), "USD")[
            -1
        ]
        == verdict
    )


def test_fixings_may_drift_from_a_start_rate_that_no_spot_has_replaced(scenario):
    fixings = [
        fixing(at(day, "15:00"), "USDINR", day, rate) for day, rate in ((MON, 86), (TUE, 92), (WED, 98))
    ]
    run = scenario.add(**IN_DOLLARS, fx={"fixing": "WM4PM"}).run(fixings)
    assert ({r["status"] for r in run.of("USD", "close")}, run.notices("USD")) == ({"firm"}, [])


@pytest.mark.parametrize(("rate", "verdict"), [(80, "F"), (0.0125, "i")])
def test_a_route_that_finds_new_legs_is_checked_as_a_whole(scenario, rate, verdict):
    euros = {"index": [index("EUR", currency="EUR")], "start": {"fx": {"EURINR": 100}}}
    run = scenario.add(**IN_DOLLARS | euros).run(rates(1.25, pair="EURUSD"), rates(rate))
    assert set(verdicts(run, "EUR")) == {verdict}
    assert ["USDINR" in notice["reason"] for notice in run.notices("EUR")] == [True] * (verdict == "i")
