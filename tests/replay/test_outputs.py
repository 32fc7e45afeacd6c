"""Records, and the files after each close."""

from decimal import Decimal

import pytest

from tests.support.scenario import (
    MON,
    START,
    THU,
    TUE,
    WED,
    action,
    at,
    closes,
    event,
    fx,
    index,
    member,
    rebalance,
    through,
    trade,
)
from tests.support.worked import PAIR, TRIO, statuses, to_places

DAY = [trade(at(MON, f"10:0{n}"), "A", price) for n, price in enumerate((102, 108, 96))]


def test_the_bytes_of_a_record(pair):
    assert pair.run(trade(at(MON, "10:00"), "A", 100.02), trade(at(MON, "10:00"), "B", 50)).lines[0] == (
        b'{"type":"intraday","index":"PR","ts":"2024-01-08T04:30:00Z","date":"2024-01-08","seq":1,'
        b'"level":1000.10,"currency":"INR","status":"firm","coverage":1.0000}'
    )


@pytest.mark.parametrize(("decimals", "text"), [(0, b"1010"), (4, b"1010.0000")])
def test_a_level_has_all_its_decimals(scenario, decimals, text):
    assert b'"level":%b,' % text in scenario.add(members=PAIR, decimals=decimals).run(DAY).lines[0]


def test_a_close_carries_the_days_range(pair):
    run = pair.run(DAY, closes(MON, A=104), closes(TUE, A=90))
    fields = ("ts", "revision", "open", "high", "low", "level", "previous_close")
    assert [[record[field] for field in fields] for record in run.of("PR", "close")] == [
        [f"{MON}T10:30:00Z", 0, 1010, 1040, 980, 1020, 1000],
        [f"{TUE}T10:30:00Z", 0, 1020, 1020, 950, 950, 1020],
    ]
    assert [record["seq"] for record in run.of("PR")] == list(range(1, 9))
    assert list(run.table("closes.csv")[0].values())[:4] == [str(MON), "PR", "1020.00", "indicative"]


def test_coverage_is_the_value_priced_since_the_previous_close(scenario):
    run = scenario.add(members=TRIO).run(
        trade(at(MON, "10:00"), "C", 22),
        trade(at(MON, "10:01"), "B", 40),
        closes(MON, A=100),
        trade(at(MON, "15:29"), "C", 22),
        through(TUE),
    )
    assert [record["coverage"] for record in run.of("PR")[:5]] == [Decimal("0.5238"), 0.75, 0.75, 1, 0]
    assert statuses(run)[:5] == ["indicative", "firm", "firm", "firm", "indicative"]


def test_from_and_closes_only_leave_records_out_and_change_none(pair):
    whole = pair.run(DAY, action("split", "A", MON, new=1, held=1.1), closes(TUE, A=90))
    pairs = list(zip(whole.lines, whole.records, strict=True))
    assert pair.run(first=TUE).lines == [line for line, record in pairs if record["date"] == str(TUE)]
    assert pair.run(closes_only=True).lines == [
        line for line, record in pairs if record["type"] != "intraday"
    ]


def test_adjustments_give_before_after_and_why(pair):
    run = pair.run(action("rights", "A", MON, new=1, held=4, price=60, id="R1"), through(MON))
    assert [list(row.values()) for row in run.adjustments("PR")] == [
        [str(MON), "PR", "A", "shares", "10", "12.5", "rights R1 on A"],
        [str(MON), "PR", "", "divisor", "2", "2.15", "rights R1 on A"],
    ]


@pytest.mark.parametrize("settings", [{}, {"method": "shares"}, {"dividends": "points"}], ids=str)
def test_a_client_can_make_the_close_from_either_composition(scenario, settings):
    indices = [index("GTR", "gross", "USD")]
    run = scenario.add(members=TRIO, index=indices, start={"fx": {"USDINR": 80}}, **settings).run(
        fx(at(MON, "10:00"), "USDINR", 83),
        action("dividend", "A", MON, amount=7),
        action("dividend", "B", TUE, amount=3),
        action("split", "C", TUE, new=3, held=1),
        closes(MON, A=95, B=51),
    )
    for side in ("closing", "opening"):
        rows = run.holdings("GTR", MON, side=side).values()
        value = sum(r["price"] * r["fx"] * r["shares"] * r["free_float"] * r["cap_factor"] for r in rows)
        [(divisor, points)] = {(r["divisor"], r["dividend_points"]) for r in rows}
        assert to_places(value / divisor + points) == run.close("GTR", MON)
        assert round(sum(r["weight"] for r in rows), 20) == 1


def test_the_opening_composition_is_what_the_next_day_opens_with(pair):
    run = pair.run(
        rebalance(MON, [PAIR[0], member("N", 30, 7)]), action("split", "N", TUE, new=2, held=1), through(TUE)
    )
    assert list(run.holdings("PR", MON)) == ["A", "B"]
    assert run.holdings("PR", MON, side="opening") == run.holdings("PR", TUE)
    assert run.table(f"days/{MON}/demo.opening.csv")[0]["date"] == str(TUE)


def test_coming_actions_are_those_of_members_and_of_announced_entrants(pair):
    run = pair.run(
        action("dividend", "A", MON, amount=1),
        action("dividend", "B", THU, amount=2),
        action("split", "N", WED, new=2, held=1),
        action("delete", "OUTSIDER", WED),
        action("delete", "A", WED, families=["other"]),
        rebalance(TUE, [*PAIR, member("N", 30, 7)]),
        through(MON),
    )
    assert [list(row.values()) for row in run.table(f"days/{MON}/demo.actions.csv")] == [
        [str(WED), f"review-{TUE}", "", "rebalance", f'{{"date":"{TUE}","as_of":"{TUE}","members":3}}'],
        [str(WED), "split-N", "N", "split", '{"new":2,"held":1}'],
        [str(THU), "dividend-B", "B", "dividend", '{"amount":2}'],
    ]


def test_a_saved_close_is_not_undone_by_the_announcements_that_it_holds(pair):
    withdrawal = event("action", at(START, "12:00"), id="split-A", withdrawn=True)
    whole = pair.run(action("split", "A", WED, new=2, held=1), withdrawal, closes(WED, A=100))
    assert pair.run(state=whole.state(MON)).closes("PR") == [1000, 1000]


def test_a_saved_close_takes_an_early_announcement_that_it_lacks(pair):
    state = pair.run(through(MON)).state(MON)
    split = action("split", "A", TUE, new=2, held=1)
    assert pair.run(split, closes(TUE, A=50), state=state).closes("PR") == [1000]
    withdrawal = event("action", at(MON, "12:00"), id="split-A", withdrawn=True)
    assert pair.run(split, withdrawal, closes(TUE, A=100), state=state).closes("PR") == [1000]
