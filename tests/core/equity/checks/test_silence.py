"""A feed that has died, and exchanges that are only shut."""

import gzip
import json
import shutil
from datetime import date, time, timedelta
from decimal import Decimal

import pytest

from streamcalc.core.instants import instant
from streamcalc.formats.events.single_event import frame_rows, is_frame
from streamcalc.formats.events.timestamps import read_time
from tests.support.processes import real_data
from tests.support.scenario import (
    FRI,
    MON,
    SAT,
    at,
    closes,
    index,
    member,
    quote,
    replay,
    through,
    trade,
)
from tests.support.worked import PAIR, TRIO, prices_of_a, times_of, verdicts

ALL_DAY = {"open": time(9), "until": time(16), "every": 60}


def trading(day, first, last, symbol="A", zone="Asia/Kolkata"):
    """A trade at 100 each minute."""
    start, end = at(day, first, zone), at(day, last, zone)
    return [trade(start + timedelta(minutes=n), symbol, 100) for n in range((end - start).seconds // 60 + 1)]


def silent(run, zone="Asia/Kolkata"):
    return times_of(run, "silent", zone)


@pytest.fixture
def alone(scenario):
    return scenario.add(members=PAIR[:1], schedule=ALL_DAY)


def test_five_minutes_without_a_tick_are_silence_until_one_comes(alone):
    run = alone.run(trading(MON, "09:15", "12:00"), trading(MON, "12:08", "15:29"))
    assert silent(run) == ["12:05", "12:06", "12:07"]
    first = next(r for r in run.of("PR") if "silent" in r.get("reason", ""))
    assert (first["status"], first["coverage"], first["reason"]) == ("indicative", 0, "XNSE is silent")


def test_it_is_counted_from_the_open(alone):
    assert silent(alone.run(trading(MON, "09:05", "09:05"), trading(MON, "09:22", "15:29"))) == [
        "09:20",
        "09:21",
    ]


@pytest.mark.parametrize(("last", "verdict"), [("15:26", "F"), ("15:25", "i")])
def test_only_a_silence_that_lasted_to_the_end_of_the_session_stands(alone, last, verdict):
    assert set(verdicts(alone.run(trading(MON, "09:15", last)))[-30:]) == {verdict}


def test_a_lunch_break_is_no_silence_and_does_not_end_one(scenario):
    zone = "Asia/Hong_Kong"
    scenario.add(members=[member("A", 100, 10, exchange="XHKG")], schedule=ALL_DAY | {"timezone": zone})
    run = scenario.run(trading(MON, "09:30", "11:58", zone=zone), trading(MON, "13:05", "15:59", zone=zone))
    assert silent(run, zone) == ["13:03", "13:04"]


def test_an_early_close_is_no_silence(scenario):
    zone, day = "America/New_York", date(2024, 7, 3)
    members, schedule = [member("A", 100, 10, exchange="XNYS")], ALL_DAY | {"timezone": zone}
    scenario.add(members=members, schedule=schedule, start={"date": date(2024, 7, 2)})
    assert set(verdicts(scenario.run(trading(day, "09:30", "12:59", zone=zone)))[30:]) == {"F"}


def test_at_the_close_only_members_with_an_official_close_count(scenario):
    run = scenario.add(members=TRIO).run(
        prices_of_a(100), trade(at(MON, "10:00"), "B", 50), closes(MON, A=100, C=20)
    )
    [record] = run.of("PR", "close")
    assert (record["coverage"], record["status"]) == (0.75, "firm")


def test_each_family_hears_only_its_own_members(alone):
    alone.add("both", members=[PAIR[0], member("B", 100, 10)], schedule=ALL_DAY, index=[index("BOTH")])
    run = alone.run(trading(MON, "09:15", "09:15"), trading(MON, "09:15", "15:29", "B"))
    assert (verdicts(run)[-1], verdicts(run, "BOTH")[-1]) == ("i", "F")


def test_trades_do_not_keep_a_family_on_mid_prices_from_silence(scenario):
    scenario.add(members=PAIR[:1], schedule=ALL_DAY, price="mid")
    assert (
        silent(scenario.run(quote(at(MON, "10:00"), "A", 99, 101), trading(MON, "09:15", "15:29")))[-1]
        == "16:00"
    )


def test_a_small_exchange_that_is_silent_is_named_but_leaves_the_level_firm(scenario):
    scenario.add(members=[member("A", 100, 8), member("B", 100, 2, exchange="XHKG")], schedule=ALL_DAY)
    run = scenario.run(trading(MON, "09:15", "15:29"), trade(at(MON, "09:00"), "B", 100))
    [record] = run.of("PR", "close")
    assert (record["status"], record["coverage"], record["reason"]) == (
        "firm",
        Decimal("0.8"),
        "XHKG is silent",
    )


@pytest.mark.parametrize(("last", "verdict"), [("15:29", "F"), ("12:00", "i")])
def test_a_holiday_counts_as_priced_unless_the_feed_had_died(scenario, last, verdict):
    eve, republic_day = date(2024, 1, 25), date(2024, 1, 26)
    scenario.add(members=PAIR[:1], start={"date": date(2024, 1, 24)})
    assert (
        verdicts(scenario.run(trading(eve, "09:15", last), through(republic_day)), day=republic_day)
        == verdict * 4
    )


def test_a_day_that_the_family_adds_is_no_holiday_of_its_exchange(scenario):
    scenario.add(members=PAIR, schedule={"calendar": "XBOM", "open_days": [SAT]}, start={"date": FRI})
    assert verdicts(scenario.run(through(SAT))) == "iiii"


@pytest.mark.parametrize(("seconds", "verdict"), [(None, "FFFF"), (60, "Fiii")])
def test_futures_are_silent_only_if_asked(scenario, seconds, verdict):
    path = scenario.add_futures().indices / "demo.toml"
    path.write_text(
        path.read_text().replace("unpriced_weight = 0", f"silence_seconds = {seconds}" if seconds else "")
    )
    assert verdicts(scenario.run(trade(at(MON, "10:00"), "FH24", 100)), "ER") == verdict


def test_the_real_day_cut_off_at_noon(tmp_path):
    data, noon = real_data("nifty50-ticks"), at(date(2021, 5, 20), "12:00")
    shutil.copytree(data / "indices", tmp_path / "data/indices")
    whole = replay(data, tmp_path / "whole", levels_only=True).priced("NIFTY50")
    assert {r["status"] for r in whole if r["ts"] >= "2021-05-20T04:40:00Z"} == {"firm"}

    lines, limit = gzip.decompress((data / "ticks.jsonl.gz").read_bytes()).splitlines(), instant(noon)
    rows = (
        row for each in map(json.loads, lines) for row in (frame_rows(each) if is_frame(each) else [each])
    )
    (tmp_path / "data/ticks.jsonl").write_text(
        "".join(json.dumps(r) + "\n" for r in rows if read_time(r["ts"]) <= limit)
    )
    later = [
        r
        for r in replay(tmp_path / "data", tmp_path / "cut", levels_only=True).records
        if r["ts"] >= "2021-05-20T06:40:00Z"
    ]
    assert len(later) == 802 and {(r["status"], r["reason"]) for r in later} == {
        ("indicative", "XNSE is silent")
    }
