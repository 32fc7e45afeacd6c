"""A review whose effective day passes with no rebalance."""

from datetime import date, timedelta

import pytest

from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.definitions.warnings import warnings_of
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.stored.versions import STATE
from streamcalc.replay import driver
from tests.support.scenario import (
    FRI,
    MON,
    START,
    THU,
    TUE,
    WED,
    Scenario,
    at,
    closes,
    member,
    operator,
    rebalance,
    through,
)

WEEK = (MON, TUE, WED, THU, FRI)
REVIEW = {"rulebook": "custom", "months": [1, 7], "effective": "second wednesday", "selection_days": 1}
MEMBERS = [member("A", 100, 10), member("B", 100, 10)]
NEW = [member("A", shares=30), member("B", shares=10)]
PRICES = [[closes(day, A=100 + n, B=100) for n, day in enumerate(WEEK)], through(FRI)]


def market(folder, review=REVIEW, **settings):
    return Scenario(folder).add(members=MEMBERS, review=review, **settings)


def doubted(run):
    """The days whose closes name the review."""
    found = [r for r in run.of("PR", "close") if "the review of" in r.get("reason", "")]
    assert all(r["status"] == "indicative" for r in found)
    return [date.fromisoformat(r["date"]) for r in found]


def confirm(day, clock, **more):
    return operator("confirm", at(day, clock), symbol="demo", **more)


def next_review(scenario, state=None):
    return driver.start_engine([scenario.data], None, state, AS_WRITTEN).group_of["demo"].next_review("demo")


@pytest.mark.parametrize("closes_only", [False, True])
def test_a_missed_review_is_told_once_and_doubted_from_the_next_day(tmp_path, closes_only):
    run = market(tmp_path).run(PRICES, closes_only=closes_only)
    assert doubted(run) == [THU, FRI]
    assert [r["status"] for r in run.of("GTR", "close")] == ["firm"] * 3 + ["indicative"] * 2
    [notice] = run.notices("PR")
    assert (notice["cause"], notice["date"]) == ("missed_review", str(THU))
    assert str(WED) in notice["reason"]
    assert str(TUE) in notice["reason"]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([rebalance(WED, NEW)], []),
        ([rebalance(TUE, NEW)], []),
        ([rebalance(MON, NEW)], [THU, FRI]),  # before the selection day
        ([rebalance(THU, NEW)], [THU]),
        ([rebalance(WED, NEW, ts=at(THU, "11:00"))], [THU, FRI]),  # too late to apply
        ([rebalance(MON, NEW, id="r"), rebalance(WED, NEW, id="r", ts=at(WED, "09:00"))], [THU, FRI]),
        ([confirm(FRI, "09:00")], [THU]),
        ([confirm(TUE, "12:00")], []),
        ([confirm(WED, "20:00")], []),
        ([operator("confirm", at(THU, "09:00"), symbol="A")], [THU, FRI]),
    ],
)
def test_what_ends_it(tmp_path, events, expected):
    assert doubted(market(tmp_path).run(PRICES, events)) == expected


def test_a_rebalance_a_day_before_a_review_that_selects_on_its_effective_day_will_do(tmp_path):
    assert doubted(market(tmp_path, REVIEW | {"selection_days": 0}).run(PRICES, rebalance(TUE, NEW))) == []


@pytest.mark.parametrize(("until", "expected"), [(None, [THU, FRI]), (at(WED, "16:00"), [])])
def test_a_confirm_long_before_skips_a_review_only_if_it_reaches_it(tmp_path, until, expected):
    early = START - timedelta(14)
    run = market(tmp_path, start={"date": early - timedelta(1)}).run(
        PRICES, confirm(early, "12:00", until=until)
    )
    assert doubted(run) == expected
    assert ("is skipped" in run.notices("PR", "confirm")[0]["reason"]) == bool(until)


@pytest.mark.parametrize(
    "settings", [{"start": {"date": WED}}, {"checks": {"missed_review": False}}, {"checks": {"edition": 2}}]
)
def test_where_no_review_is_asked_for(tmp_path, settings):
    run = market(tmp_path, **settings).run(PRICES)
    assert (doubted(run), run.notices("PR")) == ([], [])


def test_a_family_that_was_held_over_its_rebalance_has_not_missed_it(tmp_path):
    hold = (
        operator("hold", at(WED, "09:00"), family="demo"),
        operator("resume", at(THU, "09:00"), family="demo"),
    )
    assert not market(tmp_path / "a").run(PRICES, hold, rebalance(WED, NEW)).notices("PR", "missed_review")
    assert doubted(market(tmp_path / "b").run(PRICES, hold)) == [THU, FRI]


def test_a_restart_goes_on_alike_and_a_new_table_asks_for_nothing_past(tmp_path):
    scenario = market(tmp_path / "a")
    whole = scenario.run(PRICES)
    for day in (WED, THU):
        assert scenario.run(state=whole.state(day)).lines == [
            line for line, r in zip(whole.lines, whole.records, strict=True) if r["date"] > str(day)
        ]
    before = market(tmp_path / "b", review={}).run(PRICES)
    assert doubted(scenario.run(state=before.state(THU))) == []
    assert doubted(scenario.run(state=before.state(WED))) == [THU, FRI]


def test_the_view_gives_the_next_review(tmp_path):
    scenario = market(tmp_path, REVIEW | {"announce_days": 2})
    first = next_review(scenario)
    assert (first.dates.announcement, first.dates.selection, first.dates.effective) == (MON, TUE, WED)
    assert not (first.is_filed or first.is_missed)
    missed = next_review(scenario, scenario.run(PRICES).state(FRI))
    assert (missed.dates, missed.is_missed) == (first.dates, True)
    assert not next_review(scenario, scenario.run(PRICES, rebalance(THU, NEW)).state(TUE)).is_filed
    held = scenario.run(PRICES, rebalance(WED, NEW))
    assert next_review(scenario, held.state(WED)).is_filed
    assert next_review(scenario, held.state(THU)).dates.effective == date(2024, 7, 10)


@pytest.mark.parametrize(
    "table",
    [{"owner": "desk"}, REVIEW | {"months": "all"}, REVIEW | {"efective": 1}, REVIEW | {"calendar": "?"}],
)
def test_a_table_that_cannot_be_read_stops_no_run_and_is_warned_of(tmp_path, table):
    scenario = market(tmp_path, table)
    assert doubted(scenario.run(PRICES)) == []
    assert next_review(scenario) is None
    assert any("goes unseen" in each for each in warnings_of(load_catalog(scenario.indices), MON))


def test_a_rebalance_that_an_earlier_edition_applied_counts_after_an_upgrade(tmp_path):
    """Release 0.2 stored no timetable, and noted a rebalance only among what was done."""
    early = rebalance(TUE, NEW)
    old = market(tmp_path / "old", review={}, checks={"edition": 2}).run(PRICES, early)
    saved = STATE.read(path := old.state(WED))
    saved.groups[0].families["demo"].state.rebalanced = None
    path.write_bytes(STATE.encode(saved))
    run = market(tmp_path / "new").run(PRICES, state=path)
    assert [record["status"] for record in run.of("PR", "close")] == ["firm", "firm"]
