"""Feeds that go on sending, and change no price."""

from datetime import date, time, timedelta

import pytest

from streamcalc.core.instants import instant
from streamcalc.formats.definitions.catalog import load_catalog
from tests.core.test_shards import placed, sharded
from tests.support.scenario import MON, TUE, WED, at, closes, index, member, operator, through, trade
from tests.support.worked import times_of, verdicts

NAMES = [f"S{n}" for n in range(10)]
TEN = [member(name, 100, 10) for name in NAMES]
ALL_DAY = {"open": time(9, 15), "until": time(15, 30), "every": 60}


def ticking(day=MON, still=("23:00", "23:00"), names=NAMES):
    """Each trades every minute, and rises by 0.01 unless the time is within `still`."""
    price, found = 100 + 5 * (day - MON).days, []
    for ts in (at(day, "09:15") + timedelta(minutes=n) for n in range(375)):
        price += 0 if at(day, still[0]) < ts < at(day, still[1]) else 0.01
        found += [trade(ts, name, round(price, 2)) for name in names]
    return found


def all_at(day, price, **others):
    return closes(day, **dict.fromkeys(NAMES, price) | others)


def test_five_minutes_without_a_change_are_in_doubt_until_one_comes(scenario):
    run = scenario.add(members=TEN, schedule=ALL_DAY).run(ticking(still=("12:00", "12:08")))
    assert times_of(run, "frozen") == ["12:05", "12:06", "12:07"]
    first = next(r for r in run.of("PR") if r["status"] == "indicative")
    assert first["coverage"] == 0 and first["reason"].startswith("XNSE is as good as silent")


@pytest.mark.parametrize(
    "family", [{"members": TEN[:9]}, {"checks": {"edition": 2}}, {"checks": {"silence_seconds": 0}}]
)
def test_nine_members_may_stand_still_and_so_may_ten_without_the_check(scenario, family):
    scenario.add(**{"members": TEN, "schedule": ALL_DAY} | family)
    assert set(verdicts(scenario.run(ticking(still=("12:00", "23:00"))))) == {"F"}


def test_one_member_that_moves_among_locked_ones_is_enough_but_only_for_its_own_family(scenario):
    scenario.add(members=TEN, schedule=ALL_DAY)
    scenario.add("wider", [*TEN, member("LIVE", 100, 1)], schedule=ALL_DAY, index=[index("WIDER")])
    run = scenario.run(ticking(still=("09:00", "23:00")), ticking(names=["LIVE"]))
    assert (verdicts(run)[-1], set(verdicts(run, "WIDER"))) == ("i", {"F"})


def test_prices_that_are_back_where_they_were_at_each_cut_have_changed(scenario):
    start = at(MON, "09:15")
    ticks = [trade(start + timedelta(seconds=30 * n), s, 100 + n % 2) for n in range(750) for s in NAMES]
    assert set(verdicts(scenario.add(members=TEN, schedule=ALL_DAY).run(ticks))) == {"F"}


@pytest.mark.parametrize(("last_change", "verdict"), [("15:25", "ii"), ("15:26", "FF")])
@pytest.mark.parametrize("cut", [time(15, 30), time(20)], ids=["one cut a day", "after hours"])
def test_it_is_seen_however_seldom_the_family_cuts(scenario, cut, last_change, verdict):
    scenario.add(members=TEN, schedule={"open": cut, "until": cut, "close": time(21)})
    assert verdicts(scenario.run(ticking(still=(last_change, "23:00")), through(TUE)), day=MON) == verdict


def test_official_closes_mend_the_close_and_a_confirm_covers_the_day(scenario):
    scenario.add(members=TEN, schedule=ALL_DAY | {"until": time(15)})
    ticks = ticking(still=("12:00", "23:00"))
    assert verdicts(scenario.run(ticks, all_at(MON, 104)))[-2:] == "iF"
    assert set(verdicts(scenario.run(ticks, operator("confirm", at(MON, "12:01"), symbol="XNSE")))) == {"F"}


def closing_verdicts(run):
    return "".join(record["status"][0] for record in run.of("PR", "close"))


@pytest.mark.parametrize("closes_only", [False, True])
def test_a_day_of_closes_that_repeat_the_last_is_in_doubt_unless_one_changes(scenario, closes_only):
    days = all_at(MON, 101), all_at(TUE, 101), all_at(WED, 101, S3=102)
    run = scenario.add(members=TEN).run(*days, closes_only=closes_only)
    assert closing_verdicts(run) == "fif" and "XNSE" in run.of("PR", "close", TUE)[0]["reason"]


def test_the_first_closes_are_set_against_the_start(scenario):
    assert closing_verdicts(scenario.add(members=TEN).run(all_at(MON, 100))) == "i"


def test_yesterdays_closes_are_in_doubt_after_a_day_of_good_ticks_unless_those_end_there(scenario):
    scenario.add(members=TEN)
    assert closing_verdicts(scenario.run(all_at(MON, 101), ticking(TUE), all_at(TUE, 101))) == "fi"
    # 105 and 375 steps of 0.01.
    assert closing_verdicts(scenario.run(all_at(MON, 108.75), ticking(TUE), all_at(TUE, 108.75))) == "ff"


def test_closes_that_are_carried_over_a_holiday_are_not_frozen(scenario):
    eve, republic_day = date(2024, 1, 25), date(2024, 1, 26)
    scenario.add(members=TEN, start={"date": date(2024, 1, 24)})
    assert closing_verdicts(scenario.run(all_at(eve, 101), all_at(republic_day, 101))) == "ff"


def test_shards_and_restarts_change_nothing(scenario):
    schedule = ALL_DAY | {"every": 1800}
    scenario.add(members=TEN, schedule=schedule).add("few", TEN[:3], schedule=schedule, index=[index("FEW")])
    events = [*ticking(still=("11:03", "13:10")), *all_at(MON, 101), *all_at(TUE, 101)]
    catalog = load_catalog(scenario.indices)
    whole = sharded(catalog, events, 1)
    assert sum(b"frozen" in record for record in whole[0]["PR"] if b'"2024-01-08"' in record) == 4
    restarts = [instant(at(MON, clock)) for clock in ("11:05", "11:12", "12:00", "18:00")]
    assert sharded(placed(catalog, demo=0, few=1), events, 2, restarts) == whole
