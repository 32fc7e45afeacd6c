"""Official closes that come after the family has closed. With PAIR, the level is 5 * A + 10 * B."""

from tests.support.processes import cli
from tests.support.scenario import (
    MON,
    TUE,
    WED,
    action,
    at,
    close,
    closes,
    index,
    member,
    settlement,
    through,
    trade,
)
from tests.support.worked import PAIR, reasons

TRADED = [trade(at(MON, "15:29"), "A", 102), trade(at(MON, "15:29"), "B", 50)]


def late(symbol, price, clock="18:00", day=MON):
    return close(at(day, clock), symbol, MON, price)


def test_one_notice_gives_each_index_the_close_that_they_imply(scenario):
    scenario.add(members=PAIR, index=[index("PR"), index("SMALL", level=100)])
    run = scenario.run(
        TRADED, late("A", 103), late("B", 51, "19:00"), action("split", "A", TUE, new=2, held=1), through(WED)
    )
    told = "the official close of A, B came after the close of 2024-01-08, and implies"
    assert [reasons(run.notices(name)) for name in ("PR", "SMALL")] == [f"{told} 1025.00", f"{told} 102.50"]
    assert (run.close("PR", MON), run.notices("PR")[0]["ts"]) == (1010, f"{TUE}T04:30:00Z")


def test_a_settlement_that_changes_after_its_close_is_told(scenario):
    prices = [
        settlement(at(MON, clock), "FH24", MON, price) for clock, price in (("15:00", 101), ("18:00", 102))
    ]
    run = scenario.add_futures().run(prices)
    assert (run.closes("ER"), [notice["cause"] for notice in run.notices("ER")]) == ([1010], ["late_close"])


def test_one_that_agrees_is_no_news(pair):
    assert pair.run(TRADED, late("A", 102), late("OTHER", 5), through(TUE)).notices("PR") == []


def test_one_that_comes_during_the_next_day_is_told_once(pair):
    [notice] = pair.run(TRADED, late("A", 103, "10:00:30", TUE), closes(TUE, B=50)).notices("PR")
    assert (notice["cause"], notice["ts"]) == ("late_close", f"{TUE}T04:31:00Z") and "1015.00" in notice[
        "reason"
    ]


def test_an_exchange_that_closes_after_the_family_is_never_late(scenario):
    scenario.add(members=[member("A", 100, 10, exchange="XNYS"), PAIR[1]])
    assert (
        scenario.run(close(at(MON, "16:05", "America/New_York"), "A", MON, 103), through(WED)).notices("PR")
        == []
    )


def test_a_replay_that_ends_before_the_next_day_warns(pair, tmp_path):
    shown = cli("replay", pair.write(TRADED, late("A", 103)).data, "--out", tmp_path / "out").stderr
    assert "the official close of A came after" in shown and "1015.00" in shown


def test_it_is_told_even_if_the_next_days_close_comes_before_the_family_opens(scenario):
    scenario.add(members=PAIR, schedule={"timezone": "America/New_York"})
    run = scenario.run(TRADED, late("A", 103, "07:00", TUE), closes(TUE, A=104), through(WED))
    assert ["1015.00" in notice["reason"] for notice in run.notices("PR", "late_close")] == [True]
