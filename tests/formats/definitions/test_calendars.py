"""Days and hours, from the library and from an operator's file."""

from datetime import date, time, timedelta

import pytest

from streamcalc.core.errors import InputError
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.definitions.calendar_library import library_calendar
from tests.support.processes import cli
from tests.support.scenario import (
    FRI,
    MON,
    SAT,
    at,
    event,
    member,
    through,
    trade,
)
from tests.support.worked import PAIR, verdicts, write_calendar

MUHURAT = date(2023, 11, 12)
IN_INDIA = {"calendar": "XNSE", "open": time(9, 15), "until": time(15, 30), "every": 900, "close": time(16)}


def test_the_library_is_read_with_an_empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    built, cached = (library_calendar.__wrapped__("XHKG") for _ in range(2))
    assert built == cached and list(tmp_path.rglob("XHKG.json"))
    assert built.usual_hours(MON) == (time(9, 30), time(12), time(13), time(16))
    assert built.usual_hours(date(2024, 12, 24)) == (time(9, 30), time(12))
    assert not built.is_open(date(2024, 12, 25))


@pytest.mark.parametrize("name", ["XIDX", "XKAR"])
def test_a_year_without_its_moving_holidays_is_not_known(name):
    assert [year in load_calendar(name).years for year in (1999, 2024, 2040)] == [False, True, False]


@pytest.mark.parametrize(
    ("day", "first", "cuts", "closes_at"),
    [
        (MUHURAT, "12:45", 5, "14:15"),
        (date(2024, 11, 1), "12:30", 5, "14:00"),
        (date(2024, 3, 2), "03:45", 26, "10:30"),
    ],
    ids=["Muhurat", "Muhurat on a weekday", "a drill, which the usual hours meet"],
)
def test_nses_special_sessions(scenario, day, first, cuts, closes_at):
    scenario.add(members=PAIR, schedule=IN_INDIA, start={"date": day - timedelta(1 + (day == MUHURAT))})
    *levels, last = scenario.run(event("heartbeat", at(day, "20:00"))).of("PR", day=day)
    assert (levels[0]["ts"][11:16], len(levels), last["ts"][11:16]) == (first, cuts, closes_at)


def test_hours_make_a_trading_day_whose_break_is_no_silence(scenario):
    write_calendar(scenario, "XBOM", f"[hours]\n{SAT} = [17:00:00, 17:15:00, 17:45:00, 18:00:00]")
    scenario.add(members=PAIR[:1], schedule=IN_INDIA, start={"date": FRI})
    run = scenario.run([trade(at(SAT, clock), "A", 101) for clock in ("17:00", "17:14", "17:59")])
    assert (verdicts(run), run.of("PR", "close")[0]["ts"]) == ("FFFFFF", f"{SAT}T13:00:00Z")


@pytest.mark.parametrize("hours", ["[18:00:00]", "[19:00:00, 18:00:00]", '"evening"'])
def test_bad_hours_are_refused_with_their_place(scenario, hours):
    write_calendar(scenario, "XBOM", f"[hours]\n{SAT} = {hours}")
    with pytest.raises(InputError, match=f"XBOM.toml: hours.{SAT}: must be"):
        load_calendar("XNSE", scenario.indices)


@pytest.mark.parametrize(
    ("edition", "remedy"),
    [
        (
            2,
            'add the lines "[years]" and "2024 = [2024-01-01, ...]", with all of its weekday holidays, '
            "to calendars/OWN.toml under the definitions",
        ),
        (3, "`streamcalc import holidays FILE --exchange OWN --out DIR` on the folder of definitions"),
    ],
)
def test_past_its_end_there_is_one_notice_with_the_remedy(scenario, edition, remedy):
    write_calendar(scenario, "OWN", "[years]\n2023 = []")
    scenario.add(
        members=PAIR,
        schedule={"calendar": "OWN"},
        start={"date": date(2023, 12, 28)},
        checks={"edition": edition},
    )
    [notice] = scenario.run(through(date(2024, 1, 3))).notices("PR")
    assert (notice["date"], notice["cause"]) == ("2024-01-01", "calendar_end")
    assert notice["reason"].endswith(remedy)


def test_an_exchange_whose_hours_are_not_known_is_warned_of_until_they_are_given(scenario):
    scenario.add(members=[member("A", 100, 10, exchange="XMAU")])
    assert "the hours of XMAU are not known" in cli("check", scenario.indices).stdout
    write_calendar(scenario, "XMAU", "[regular_hours]\n2020-01-01 = [08:30:00, 14:30:00]")
    assert "XMAU" not in cli("check", scenario.indices).stdout
    assert "XMAU is silent" in scenario.run(through(MON)).of("PR", "close")[0]["reason"]
