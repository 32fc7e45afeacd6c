"""Ticks of days when nothing trades. With PAIR, the level is 5 * A + 10 * B."""

from datetime import date, timedelta

import pytest

from tests.support.scenario import FRI, MON, SAT, START, THU, at, closes, member, rebalance, through, trade
from tests.support.worked import PAIR, write_calendar

NEXT_MON, NEXT_TUE = date(2024, 1, 15), date(2024, 1, 16)
MOCK = trade(at(SAT, "11:00"), "A", 120)


@pytest.fixture
def weekend(scenario):
    return scenario.add(members=PAIR, start={"date": THU})


def test_a_mock_tick_sets_no_price_on_any_later_day_and_is_told_once(weekend):
    run = weekend.run(MOCK, trade(at(SAT + timedelta(1), "11:00"), "B", 55), through(NEXT_TUE))
    assert set(run.levels("PR")) == {1000}
    [notice] = run.notices("PR")
    assert notice["cause"] == "shut_day" and '"open_days = [2024-01-13, 2024-01-14]"' in notice["reason"]


def test_it_does_not_hide_the_last_true_price(weekend):
    assert (
        weekend.run(trade(at(FRI, "17:00"), "A", 104), MOCK, through(NEXT_MON)).levels("PR", NEXT_MON)[0]
        == 1020
    )


def test_it_is_told_even_if_a_true_price_has_come_since(weekend):
    run = weekend.run(MOCK, trade(at(NEXT_MON, "09:15"), "A", 102), through(NEXT_MON))
    assert (run.levels("PR", NEXT_MON)[0], len(run.notices("PR", "shut_day"))) == (1010, 1)


def test_an_official_close_of_that_day_is_used(weekend):
    run = weekend.run(closes(SAT, A=110), trade(at(SAT, "16:00"), "A", 120), through(NEXT_MON))
    assert (run.levels("PR", NEXT_MON)[0], len(run.notices("PR", "shut_day"))) == (1050, 1)


def test_an_entrant_is_not_priced_by_one(weekend):
    joining = rebalance(FRI, [PAIR[1], member("C", 100, 10)], ts=at(FRI, "12:00"))
    assert set(weekend.run(joining, MOCK | {"symbol": "C"}, through(NEXT_MON)).levels("PR")) == {1000}


def test_friday_in_new_york_is_no_saturday(scenario):
    scenario.add(members=[member("A", 100, 10, exchange="XNYS"), PAIR[1]], start={"date": THU})
    run = scenario.run(trade(at(SAT, "02:00"), "A", 104), through(NEXT_MON))
    assert (run.levels("PR", NEXT_MON)[0], run.notices("PR")) == (1020, [])


def test_the_line_that_the_notice_gives_makes_it_a_trading_day(weekend):
    write_calendar(weekend, "XNSE", "open_days = [2024-01-13]")
    run = weekend.run(MOCK, through(NEXT_MON))
    assert (run.levels("PR", NEXT_MON)[0], run.notices("PR")) == (1100, [])


def test_a_mock_trade_sets_no_futures_price(scenario):
    path = scenario.add_futures().indices / "demo.toml"
    path.write_text(path.read_text().replace('"weekdays"', '"XEUR"'))
    run = scenario.run(trade(at(START + timedelta(1), "15:00"), "FH24", 110), through(MON))
    assert (set(run.levels("ER")), len(run.notices("ER", "shut_day"))) == ({1000}, 1)
