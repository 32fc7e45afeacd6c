"""init and check."""

from datetime import date

import pytest

from streamcalc.demo.samples import shipped
from tests.support.processes import cli
from tests.support.scenario import Scenario, index, member, replay, through


def test_init_writes_all_five_rulebooks_and_they_pass_check(tmp_path):
    for name in shipped():
        cli("init", name, tmp_path)
    assert "ok: 5 families, 14 indices" in cli("check", tmp_path).stdout
    assert "already there" in cli("init", "india-futures", tmp_path, status=2).stderr
    assert "digital-india, india-futures" in cli("init", "nifty", tmp_path, status=2).stderr


@pytest.mark.parametrize("name", ["india-futures", "india-shariah"])
def test_a_working_copy_calculates_from_the_start_that_it_is_given(tmp_path, name):
    scenario = Scenario(tmp_path)
    cli("init", name, scenario.indices, "--start", "2025-06-16")
    first = replay(scenario.write(through(date(2025, 6, 17))).data, tmp_path / "out").records[0]
    assert (first["date"], first["level"]) == ("2025-06-17", 100 if name == "india-futures" else 1000)


def test_check_reports_every_problem_with_its_file_key_and_rule(tmp_path):
    scenario = Scenario(tmp_path)
    scenario.add("a", [member("A", 100, 10)], decimals=-1, methd="shares", schedule={"timezone": "India"})
    scenario.add("b", [member("A", 100, 10), member("A", -5, 10, exchange="NSE")], index=[index("B")])
    scenario.add("c", [member("A", 100, 10)], index=[index("C", currency="USD")])
    scenario.add("d", [member("A", 100, 10)], index=[index("C")], schedule={"calendar": "MARS"})
    (scenario.indices / "e.toml").write_text("name = ")
    problems = cli("check", scenario.indices, status=2).stderr
    for expected in (
        "a.toml: methd: is not a known key; did you mean method?",
        "a.toml: decimals: must be a whole number from 0 to 12, got -1",
        "a.toml: schedule.timezone: must be a time zone",
        "row 3, column symbol: A is in row 2 too",
        "row 3, column exchange: must be the MIC",
        "row 3, column price: must be",
        "c.toml: start: there is no rate from INR to USD",
        "d.toml: index[1].id: C is already defined",
        "d.toml: schedule.calendar:",
        "e.toml: not valid TOML",
    ):
        assert expected in problems


def test_check_says_when_a_calendar_does_not_reach(tmp_path):
    start = date(2190, 1, 4)
    scenario = Scenario(tmp_path).add(
        members=[member("A", 1, 1)], schedule={"calendar": "XBOM"}, start={"date": start}
    )
    assert "calendar XBOM does not cover 2190" in cli("check", scenario.indices).stdout
