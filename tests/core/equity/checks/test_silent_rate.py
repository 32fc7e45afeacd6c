"""A feed of rates that stops while members go on trading."""

from datetime import date, time, timedelta
from random import Random

import numpy as np
import pytest

from streamcalc.core.instants import SECOND, instant
from streamcalc.core.market.rate_pace import Pace, RatePaces
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.definitions.catalog import load_catalog
from tests.core.test_shards import sharded
from tests.support.scenario import MON, TUE, WED, at, fixing, fx, index, member, operator, trade
from tests.support.worked import times_of, verdicts

IN_DOLLARS = {
    "members": [member("A", 100, 10)],
    "schedule": {"open": time(9, 15), "until": time(15, 30), "every": 60},
    "index": [index("PR", currency="USD"), index("INR")],
    "start": {"fx": {"USDINR": 80}},
}


def every(seconds, first, last, day):
    start = at(day, first)
    return [start + timedelta(seconds=n) for n in range(0, (at(day, last) - start).seconds + 1, seconds)]


def quoted(first, last, seconds=10, day=MON, pair="USDINR", rate=80):
    return [fx(ts, pair, rate) for ts in every(seconds, first, last, day)]


def trading(day=MON):
    return [trade(ts, "A", 100) for ts in every(120, "09:15", "15:30", day)]


@pytest.mark.parametrize(("seconds", "first"), [(1, "12:05"), (10, "12:05"), (60, "12:20"), (300, "13:40")])
def test_it_takes_five_minutes_and_twenty_usual_gaps(scenario, seconds, first):
    rates = quoted("11:00", "12:00", seconds), quoted("14:00", "15:30", 30)
    run = scenario.add(**IN_DOLLARS).run(trading(), *rates)
    silent = times_of(run, "the rate USDINR is silent")
    assert (silent[0], silent[-1], verdicts(run).count("i")) == (first, "13:59", len(silent))
    assert set(verdicts(run, "INR")) == {"F"}


@pytest.mark.parametrize(("last", "verdict"), [("15:25", "i"), ("15:26", "F")])
def test_only_a_silence_that_lasted_to_the_end_of_the_session_reaches_the_close(scenario, last, verdict):
    assert verdicts(scenario.add(**IN_DOLLARS).run(trading(), quoted("15:00", last)))[-1] == verdict


@pytest.mark.parametrize("checks", [{"edition": 2}, {"silence_seconds": 0}])
def test_it_can_be_off(scenario, checks):
    run = scenario.add(**IN_DOLLARS, checks=checks).run(trading(), quoted("09:00", "10:00"))
    assert set(verdicts(run)) == {"F"}


@pytest.mark.parametrize(
    "daily",
    [("09:00", "09:00", 1), ("09:00", "09:00:04", 1), ("09:17", "15:30", 60), ("10:00", "15:00", 1800)],
)
def test_a_rate_may_come_once_a_day_or_rest_at_night_or_never_move(scenario, daily):
    days = [[*trading(day), *quoted(*daily, day)] for day in (MON, TUE, WED)]
    assert set(verdicts(scenario.add(**IN_DOLLARS).run(*days))) == {"F"}


def test_a_pair_that_goes_from_ticking_to_once_a_day_is_silent_for_one_day(scenario):
    daily = [[*trading(day), *quoted("09:00", "09:00", day=day)] for day in (TUE, WED)]
    run = scenario.add(**IN_DOLLARS).run(trading(), quoted("09:00", "15:30"), *daily)
    assert [record["status"] for record in run.of("PR", "close")] == ["firm", "indicative", "firm"]


def test_a_rate_may_rest_on_the_members_holiday(scenario):
    eve, start = date(2024, 1, 25), {"date": date(2024, 1, 24), "fx": {"USDINR": 80}}
    scenario.add(**IN_DOLLARS | {"start": start}, checks={"fx_stale_seconds": 0})
    holiday = quoted("09:00", "09:30", day=date(2024, 1, 26))
    assert set(verdicts(scenario.run(trading(eve), quoted("09:00", "15:30", day=eve), holiday))) == {"F"}


def test_the_night_does_not_lengthen_the_usual_gap(scenario):
    rates = quoted("09:15", "15:30", 60), quoted("09:15", "09:20", 60, TUE)
    run = scenario.add(**IN_DOLLARS).run(trading(), trading(TUE), *rates)
    assert times_of(run, "silent")[0] == "09:40"


def test_one_leg_of_a_cross_is_named_as_it_is_sent(scenario):
    cross = {"index": [index("PR", currency="EUR")], "start": {"fx": {"USDINR": 80, "EURUSD": 1.1}}}
    rates = quoted("09:00", "15:30"), quoted("14:00", "15:00", pair="EURUSD", rate=1.1)
    run = scenario.add(**IN_DOLLARS | cross).run(trading(), *rates)
    assert run.of("PR", "close")[0]["reason"] == "the rate EURUSD is silent"


@pytest.mark.parametrize(
    ("stops", "resumes", "verdict"), [("14:00", "14:31", "Fi"), ("14:30", "15:59", "iF")]
)
def test_a_snap_is_judged_at_its_own_time(scenario, stops, resumes, verdict):
    scenario.add(**IN_DOLLARS, fx={"snap": "09:00 UTC"})
    assert verdicts(scenario.run(trading(), quoted("13:00", stops), quoted(resumes, "16:00")))[-2:] == verdict


def test_a_close_on_a_fixing_needs_no_spot_rate(scenario):
    scenario.add(**IN_DOLLARS, fx={"fixing": "WM4PM"})
    run = scenario.run(trading(), quoted("09:00", "10:00"), fixing(at(MON, "15:45"), "USDINR", MON, 80))
    assert verdicts(run)[-2:] == "iF"


def test_a_confirm_of_the_pair_covers_its_term(scenario):
    confirm = operator("confirm", at(MON, "10:06"), symbol="USDINR", until=at(MON, "15:29"))
    run = scenario.add(**IN_DOLLARS).run(trading(), quoted("09:00", "10:00"), confirm)
    assert times_of(run, "silent") == ["10:05", "15:30", "16:00"]


def test_a_restart_forgets_neither_the_usual_gap_nor_the_snap(scenario):
    catalog = load_catalog(scenario.add(**IN_DOLLARS, fx={"snap": "09:00 UTC"}).indices)
    events = [*trading(), *quoted("13:00", "14:00", 60), *quoted("14:40", "15:30")]
    whole = sharded(catalog, events, 1)
    assert sum(b"USDINR was silent at the snap" in record for record in whole[0]["PR"][:377]) == 1
    assert sharded(catalog, events, 1, [instant(at(MON, clock)) for clock in ("14:10", "15:00")]) == whole


@pytest.mark.parametrize("seed", range(5))
def test_the_pace_is_the_same_in_any_order_and_any_batches(seed):
    draw, symbols = Random(seed), Symbols()
    ticks = [(symbols["USDINR"], n * 7 * SECOND) for n in range(1, 200)]
    ticks += [(symbols["EURUSD"], n * SECOND // 4) for n in range(1, 401)]
    draw.shuffle(ticks)
    paces = RatePaces(symbols)
    while batch := ticks[: draw.randint(1, 50)]:
        paces.note(*np.array(batch).T)
        ticks = ticks[len(batch) :]
        paces = RatePaces.restored(paces.saved(), symbols) if draw.random() < 0.3 else paces
    assert paces.by_pair == {"USDINR": Pace(1393 * SECOND, 7 * SECOND), "EURUSD": Pace(100 * SECOND, SECOND)}
