"""A family that wants a file of corporate actions before each open."""

from datetime import date

import pytest

from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.replay import driver
from tests.support.scenario import (
    MON,
    START,
    THU,
    TUE,
    WED,
    Scenario,
    action,
    at,
    closes,
    event,
    member,
    operator,
    through,
)

DAYS = (MON, TUE, WED, THU)
PRICES = [[closes(day, A=100, B=100) for day in DAYS], through(THU)]


def market(folder, days=1, **settings):
    members = [member("A", 100, 10), member("B", 100, 10)]
    return Scenario(folder).add(members=members, checks={"actions_file_days": days}, **settings)


def sent(day, clock="19:00", kind="corporate_actions", **more):
    return event("file", at(day, clock), name="ca.csv", digest=f"{day}", count=0, who="cron", **more) | {
        "kind": kind
    }


def confirm(day, clock, **more):
    return operator("confirm", at(day, clock), symbol="demo", **more)


def doubted(run, words, index="PR"):
    found = [
        r for r in run.of(index, "close") if words in r.get("reason", "") and r["status"] == "indicative"
    ]
    return [date.fromisoformat(r["date"]) for r in found]


@pytest.mark.parametrize(
    ("days", "events", "expected"),
    [
        (0, [], []),
        (1, [sent(day) for day in (START, MON, TUE, WED)], []),
        (1, [sent(START), sent(MON), sent(WED, ex_dates=[WED, THU])], [WED]),
        (1, [sent(START), sent(MON), sent(WED, ex_dates=[WED, WED])], [WED, THU]),
        (1, [sent(START), sent(MON), sent(WED, ex_dates=[WED, WED]), sent(WED)], [WED]),
        (1, [sent(START), sent(MON), sent(WED, ex_dates=[THU, THU])], [WED, THU]),
        (1, [sent(START), sent(MON), sent(WED), confirm(WED, "19:30")], [WED]),
        (1, [sent(START), sent(MON, kind="bhavcopy")], [TUE, WED, THU]),
        (2, [sent(START)], [WED, THU]),
        (1, [sent(START), confirm(MON, "19:00"), confirm(WED, "11:00")], [THU]),
        (1, [confirm(MON, "09:00", until=at(WED, "16:00"))], [THU]),
    ],
)
def test_levels_are_in_doubt_while_it_is_overdue(tmp_path, days, events, expected):
    assert doubted(market(tmp_path, days).run(PRICES, events), "file of corporate actions") == expected


def test_a_file_ends_the_doubt_at_the_next_cut(tmp_path):
    run = market(tmp_path).run(closes(MON, A=100, B=100), sent(MON, "10:00:30"), through(MON))
    assert ["corporate" in r.get("reason", "") for r in run.priced("PR")] == [True, False, False, False]
    assert [notice["cause"] for notice in run.notices("PR")] == ["no_actions_file"]


def test_it_is_due_from_the_close_before_and_a_restart_remembers(tmp_path):
    scenario = market(tmp_path)
    run = scenario.run(PRICES, sent(START), sent(TUE, "15:00"))
    views = (
        driver.start_engine([scenario.data], None, run.state(d), AS_WRITTEN).groups[0] for d in (MON, TUE)
    )
    monday, tuesday = (view.actions_file_due("demo") for view in views)
    assert (monday.day, monday.is_overdue, tuesday) == (TUE, False, None)
    assert scenario.run(state=run.state(TUE)).records == [r for r in run.records if r["date"] > str(TUE)]


def late(kind, symbol="A", **terms):
    return action(kind, symbol, TUE, ts=at(TUE, "19:00"), **terms)


@pytest.mark.parametrize(
    ("days", "actions", "price", "gross"),
    [
        (1, [late("dividend", amount=2)], None, "0.99%"),  # 1000 where 1010 is right
        (1, [late("split", new=2, held=1)], "33.33%", "33.33%"),
        (1, [late("dividend", amount=0.15)], None, None),
        (1, [late("dividend", amount=0.15), late("dividend", "B", amount=0.15)], None, "0.15%"),
        (1, [late("dividend", "Z", amount=2)], None, None),
        (0, [late("dividend", amount=2)], None, None),
    ],
)
def test_an_action_that_comes_too_late_is_built_in_until_a_confirm(tmp_path, days, actions, price, gross):
    run = market(tmp_path, days).run(
        PRICES, sent(START), sent(MON), actions, sent(TUE), confirm(THU, "09:00")
    )
    for index, size in (("PR", price), ("GTR", gross)):
        assert doubted(run, "built in", index) == ([WED] if size else [])
        assert not size or doubted(run, f"out by {size}", index) == [WED]


def test_a_confirm_that_ends_a_doubt_skips_no_review(tmp_path):
    review = {"rulebook": "custom", "months": [1], "effective": "second wednesday"}
    run = market(tmp_path, review=review).run(PRICES, confirm(MON, "11:00"), [sent(day) for day in DAYS])
    assert doubted(run, "the review of") == [THU]
