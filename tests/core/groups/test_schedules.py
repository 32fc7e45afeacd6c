"""Cuts, days and calendars."""

from datetime import date, time

import pytest

from streamcalc.core.model.calendars import calendar_warnings
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.definitions.catalog import load_catalog
from tests.support.processes import cli
from tests.support.scenario import MON, SAT, TUE, WED, at, event, index, through, trade
from tests.support.worked import PAIR, write_calendar

LAST_KNOWN = 2031  # of the calendar OWN


def days_of(run):
    return [date.fromisoformat(record["date"]) for record in run.of("PR", "close")]


def test_cuts_run_from_the_open_up_to_until_which_is_the_default_close(scenario):
    scenario.add(members=PAIR, schedule={"every": None, "close": None, "until": time(10, 0, 40)})
    records = scenario.run(through(MON)).of("PR")
    assert [(record["type"], record["ts"][11:]) for record in records] == [
        ("intraday", "04:30:00Z"),
        ("intraday", "04:30:15Z"),
        ("intraday", "04:30:30Z"),
        ("close", "04:30:40Z"),
    ]


@pytest.mark.parametrize(("last", "days"), [("09:59:59", [MON]), ("10:00", [MON, TUE])])
def test_a_day_that_has_opened_runs_to_its_close_and_no_other_opens(pair, last, days):
    assert days_of(pair.run(trade(at(TUE, last), "A", 100))) == days


@pytest.mark.parametrize(
    ("monday", "berlin", "new_york"),
    [
        (date(2024, 3, 4), "09", "15"),
        (date(2024, 3, 11), "09", "14"),
        (date(2024, 4, 1), "08", "14"),
        (date(2024, 10, 28), "09", "14"),
        (date(2024, 11, 4), "09", "15"),
        (date(2006, 10, 30), "09", "15"),
    ],
    ids=["neither", "US forward", "Europe forward", "Europe back", "US back", "both back"],
)
def test_hours_follow_the_local_clock_when_it_changes(scenario, monday, berlin, new_york):
    start = {"date": date.fromordinal(monday.toordinal() - 4)}  # so that Friday is calculated too
    for name, zone in (("DE", "Europe/Berlin"), ("US", "America/New_York"), ("IN", "Asia/Kolkata")):
        scenario.add(name, members=PAIR, index=[index(name)], start=start, schedule={"timezone": zone})
    run = scenario.run(event("heartbeat", at(monday, "23:00", "UTC")))
    opens = [run.of(name, day=monday)[0]["ts"][11:16] for name in ("DE", "US", "IN")]
    assert opens == [f"{berlin}:00", f"{new_york}:00", "04:30"]
    assert len(run.of("DE")) == len(run.of("US")) == 8
    assert [record["ts"] for record in run.records] == sorted(record["ts"] for record in run.records)


@pytest.mark.parametrize(
    ("schedule", "days"),
    [
        ({"calendar": "weekdays"}, [15, 16, 17, 18, 19, 22, 23, 24, 25, 26]),
        ({"calendar": "XNYS"}, [16, 17, 18, 19, 22, 23, 24, 25, 26]),
        ({"calendar": "XBOM"}, [15, 16, 17, 18, 19, 20, 23, 24, 25]),
        ({"calendar": "XNSE", "weekdays_only": True}, [15, 16, 17, 18, 19, 23, 24, 25]),
        ({"calendar": ["XNYS", "XBOM"]}, [15, 16, 17, 18, 19, 20, 22, 23, 24, 25, 26]),
        (
            {"calendar": "XBOM", "open_days": [date(2024, 1, 22)], "closed_days": [date(2024, 1, 20)]},
            [15, 16, 17, 18, 19, 22, 23, 24, 25],
        ),
    ],
)
def test_calculation_days(scenario, schedule, days):
    """January 2024: New York was shut on the 15th. India traded on the 20th, and not the 22nd or 26th."""
    run = scenario.add(members=PAIR, schedule=schedule, start={"date": SAT}).run(through(date(2024, 1, 26)))
    assert [day.day for day in days_of(run)] == days


def test_an_operator_overrides_single_days(scenario):
    write_calendar(scenario, "XNSE", f"closed_days = [{TUE}, {WED}]\nopen_days = [{SAT}]")
    scenario.add(members=PAIR, schedule={"calendar": "XBOM", "open_days": [WED]})
    assert [day.day for day in days_of(scenario.run(through(SAT)))] == [8, 10, 11, 12, 13]


def test_an_operator_overrides_a_whole_year(scenario):
    write_calendar(scenario, "XBOM", "[years]\n2024 = [2024-01-19]")
    scenario.add(members=PAIR, schedule={"calendar": "XBOM"}, start={"date": date(2024, 1, 17)})
    assert [day.day for day in days_of(scenario.run(through(date(2024, 1, 22))))] == [18, 22]


@pytest.mark.parametrize(
    ("today", "warning"),
    [
        (date(LAST_KNOWN, 10, 31), None),
        (date(LAST_KNOWN, 11, 1), f"ends on {LAST_KNOWN}-12-31"),
        (date(LAST_KNOWN + 1, 1, 1), f"does not cover {LAST_KNOWN + 1}"),
    ],
)
def test_a_warning_comes_sixty_days_before_a_calendar_ends(scenario, today, warning):
    write_calendar(scenario, "OWN", f"[years]\n{LAST_KNOWN} = []")
    warnings = calendar_warnings([load_calendar("OWN", scenario.indices)], today)
    assert [warning in each for each in warnings] == ([True] if warning else [])


@pytest.mark.parametrize("ending", ["XBOM", "XNSE"])
def test_of_two_exchanges_with_the_same_sessions_the_one_that_ends_is_named(scenario, ending):
    for mic in ("XBOM", "XNSE"):
        years = range(2027, 2031 if mic == ending else 2032)
        write_calendar(scenario, mic, "[years]\n" + "".join(f"{year} = []\n" for year in years))
    scenario.add(members=PAIR, schedule={"calendar": "XBOM"})
    [warning] = calendar_warnings(load_catalog(scenario.indices).calendars_in_use, date(2030, 12, 1))
    assert f"{ending} ends on 2030-12-31" in warning


def test_past_its_end_a_calendar_is_weekdays_and_replay_and_check_say_so(scenario, tmp_path):
    write_calendar(scenario, "OWN", "[years]\n2023 = [2023-12-29]")
    scenario.add(members=PAIR, schedule={"calendar": "OWN"}, start={"date": date(2023, 12, 27)})
    assert [day.day for day in days_of(scenario.run(through(date(2024, 1, 2))))] == [28, 1, 2]
    assert "OWN does not cover 2024" in cli("replay", scenario.data, "--out", tmp_path / "out").stderr
    assert "OWN does not cover" in cli("check", scenario.indices).stdout
