"""When an action applies, and what amends, blocks or refuses it. A split that is missed shows as 750."""

from datetime import date, time

import pytest

from tests.support.scenario import (
    MON,
    SAT,
    START,
    THU,
    TUE,
    WED,
    action,
    at,
    closes,
    event,
    index,
    member,
    operator,
    through,
    trade,
)
from tests.support.worked import PAIR, reasons, statuses

NEW_YORK = {"timezone": "America/New_York"}


def split(ex_date, ts=None, **more):
    return action("split", "A", ex_date, ts, **{"new": 2, "held": 1} | more)


def withdrawal(ts):
    return event("action", ts, id="split-A", withdrawn=True)


def never_moves(run, name="PR"):
    return {*run.levels(name), *run.closes(name)} == {1000}


def test_a_member_that_does_not_trade_on_its_ex_date(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(split(MON), trade(at(WED, "10:01"), "A", 50))
    assert never_moves(run)


@pytest.mark.parametrize(
    ("ex_date", "closed", "applied"),
    [(TUE, [TUE], WED), (SAT, [], date(2024, 1, 15))],
    ids=["holiday", "weekend"],
)
def test_an_ex_date_on_a_day_that_the_family_is_shut(scenario, method, ex_date, closed, applied):
    run = scenario.add(members=PAIR, method=method, schedule={"closed_days": closed}).run(
        split(ex_date), action("dividend", "A", ex_date, amount=5), closes(ex_date, A=45), through(applied)
    )
    assert never_moves(run, "GTR")
    assert {row["date"] for row in run.adjustments("GTR")} == {str(applied)}


@pytest.mark.parametrize(
    ("day", "clock", "price"),
    [(TUE, "00:00", 104), (TUE, "08:14:59", 104), (TUE, "08:15", 52), (TUE, "15:00", 52)],
)
def test_a_tick_is_ex_from_an_hour_before_its_exchange_opens(scenario, method, day, clock, price):
    """The family closed at 21:00 on Monday in India, and opens at 20:30 on Tuesday."""
    run = scenario.add(members=PAIR, method=method, schedule=NEW_YORK | {"close": time(10, 30)}).run(
        split(TUE), trade(at(day, clock), "A", price), event("heartbeat", at(TUE, "21:00"))
    )
    assert (run.close("PR", MON), run.levels("PR", TUE)) == (1000, [1020] * 3)


def test_a_member_still_trading_cum_after_the_family_opens(scenario, method):
    """Tuesday's session in New York begins at 19:00 in India, after the family has closed."""
    scenario.add(members=[member("A", 100, 10, exchange="XNYS"), PAIR[1]], method=method)
    run = scenario.run(split(TUE), trade(at(TUE, "10:01"), "A", 104), trade(at(TUE, "10:30"), "A", 106))
    assert (run.levels("PR", TUE), run.close("PR", TUE)) == ([1000, 1020, 1020], 1030)
    assert run.holdings("PR", TUE)["A"]["price"] == 53


@pytest.mark.parametrize(("split_at", "price"), [("08:00", 40), ("09:00", 45)])
def test_two_actions_on_one_day_apply_in_order_of_time(scenario, method, split_at, price):
    run = scenario.add(members=PAIR, method=method).run(
        split(MON, at(MON, split_at)),
        action("dividend", "A", MON, at(MON, "08:30"), amount=10),
        closes(MON, A=price),
    )
    assert never_moves(run, "GTR")


def test_an_action_on_or_before_the_start_is_passed_over(pair):
    run = pair.run(split(START, at(MON, "09:00")), action("unheard_of", "B", START), through(MON))
    assert (run.close("PR", MON), run.adjustments("PR"), run.notices("PR")) == (1000, [], [])


def test_an_action_can_name_its_families(pair):
    pair.add("other", members=PAIR, index=[index("OTHER")])
    run = pair.run(split(MON, families=["other"]), closes(MON, A=50))
    assert (run.close("PR", MON), run.close("OTHER", MON)) == (750, 1000)


def test_a_later_event_amends_or_withdraws(pair):
    assert never_moves(pair.run(split(WED, at(MON, "12:00"), new=4), split(TUE), closes(WED, A=25)))
    assert pair.run(split(TUE), withdrawal(at(MON, "12:00")), closes(TUE, A=100)).adjustments("PR") == []


def test_a_repeat_changes_nothing_even_once_applied(pair):
    run = pair.run(split(MON), split(MON), closes(MON, A=50), split(MON, at(TUE, "09:00")), through(TUE))
    assert never_moves(run)
    assert (run.rejects, run.notices("PR")) == ([], [])


@pytest.mark.parametrize(
    "changes",
    [
        [split(MON, at(MON, "10:01"), new=3)],
        [split(WED, at(TUE, "09:00"))],
        [withdrawal(at(TUE, "09:00"))],
        [withdrawal(at(TUE, "08:00")), split(THU, at(TUE, "09:00"))],
    ],
    ids=["terms", "date", "withdrawn", "withdrawn and sent again"],
)
def test_a_change_to_an_applied_action_is_rejected_with_a_notice(pair, changes):
    run = pair.run(split(MON), closes(MON, A=50), changes, through(THU))
    assert never_moves(run)
    assert len(run.rejects) == len(run.notices("PR")) == len(changes)
    assert "was applied" in reasons(run.rejects)
    assert run.table(f"days/{TUE}/demo.actions.csv") == []


def test_an_action_during_its_ex_date_applies_at_the_next_cut(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        trade(at(MON, "10:00"), "A", 80), action("bonus", "A", MON, at(MON, "10:00:30"), new=1, held=4)
    )
    assert run.levels("PR") == [900, 1000, 1000]


def test_an_action_after_the_last_cut_is_in_time_for_the_close(pair):
    assert pair.run(closes(MON, A=50), split(MON, at(MON, "16:00"))).closes("PR") == [1000]


def test_an_action_after_that_days_close_is_rejected_with_a_notice(pair):
    run = pair.run(closes(MON, A=50), split(MON, at(MON, "16:00:01")), through(TUE))
    assert run.closes("PR") == [750, 750]
    assert "too late" in reasons(run.rejects)
    assert [notice["cause"] for notice in run.notices("PR")] == ["price_jump", "too_late"]


@pytest.mark.parametrize(
    "terms",
    [
        {"action": "unheard_of"},
        {"new": 0},
        {"held": None},
        {"action": "dividend", "amount": -1},
        {"action": "dividend", "amount": 100},
        {"action": "dividend", "amount": 1, "currency": "JPY"},
        {"action": "merger", "acquirer": "A"},
        {"action": "spin_off", "child": member("KID"), "price": 60},
    ],
    ids=str,
)
def test_a_bad_action_holds_the_families_that_have_the_symbol(pair, terms):
    pair.add("other", members=PAIR[1:], index=[index("OTHER")])
    run = pair.run(split(TUE) | terms, through(WED))
    assert statuses(run, day=TUE) == statuses(run, day=WED) == ["held"]
    assert (run.closes("PR"), run.closes("OTHER")) == ([1000], [1000] * 3)
    assert len(run.rejects) == 1


def test_an_amendment_ends_the_hold_even_days_later(scenario, method):
    run = scenario.add(members=PAIR, method=method).run(
        split(MON, new=0), closes(MON, A=52), split(MON, at(TUE, "10:00:30")), through(TUE)
    )
    assert (run.levels("PR"), run.closes("PR")) == ([1020, 1020], [1020])
    assert [record["seq"] for record in run.of("PR")] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    "end", [withdrawal(at(MON, "10:01")), operator("resume", at(MON, "10:01"), family="demo")]
)
def test_a_withdrawal_or_a_resume_skips_only_the_action_that_blocked(pair, end):
    run = pair.run(
        split(MON, new=0), action("split", "B", MON, new=2, held=1), end, closes(MON, B=25), through(TUE)
    )
    assert (run.levels("PR", MON), run.closes("PR")) == ([1000, 1000], [1000, 1000])
