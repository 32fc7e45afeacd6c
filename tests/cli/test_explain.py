import json
from datetime import time

from tests.support.processes import cli
from tests.support.scenario import (
    MON,
    TUE,
    Scenario,
    action,
    at,
    closes,
    event,
    fx,
    index,
    member,
    operator,
    rebalance,
    through,
    trade,
)


def explained(scenario, name, when):
    record, _, *rest = cli("explain", name, scenario.data, "--at", when.isoformat()).stdout.splitlines()
    return json.loads(record), [line.split() for line in rest]


def test_members_with_their_prices_fx_and_points(tmp_path):
    members = [member("A", 80, 30, free_float=0.5), member("B", 5, 1, currency="USD", exchange="XNYS")]
    scenario = Scenario(tmp_path).add(
        members=members, index=[index("PR", currency="USD")], start={"fx": {"USDINR": 80}}
    )
    scenario.write(
        trade(at(MON, "10:00:30"), "A", 96),
        fx(at(MON, "10:00:40"), "USDINR", 75),
        trade(at(MON, "10:01:10"), "A", 99),
    )
    record, lines = explained(scenario, "PR", at(MON, "10:01:59"))
    # The start value is 15 + 5 dollars, so the divisor is 0.02. A is now worth 15 * 96 / 75 = 19.2 dollars.
    assert (record["ts"], record["level"]) == ("2024-01-08T04:31:00Z", 1210)
    assert lines[1] == [
        "A",
        "96",
        "INR",
        "2024-01-08T04:30:30Z",
        "0.013333333333",
        "30",
        "0.5",
        "1",
        "79.3388%",
        "960.000000",
    ]
    assert ["Divisor:", "0.02"] in lines
    assert (
        "no level"
        in cli("explain", "PR", scenario.data, "--at", at(MON, "09:00").isoformat(), status=2).stderr
    )
    assert (
        "no definition"
        in cli("explain", "X", scenario.data, "--at", at(MON, "11:00").isoformat(), status=2).stderr
    )


def test_the_trades_in_and_out_of_a_twap(tmp_path):
    scenario = Scenario(tmp_path).add_futures(twap_end=time(10, 1))
    extras = [{"id": 1}, {"id": 1}, {"size": 0}, {"block": True}, {"id": 2}, {}]
    trades = [trade(at(MON, f"10:00:0{n}"), "FH24", 101 + n, **extra) for n, extra in enumerate(extras)]
    scenario.write(
        trades,
        event("cancel", at(MON, "11:00"), symbol="FH24", id=2),
        trade(at(MON, "10:01:01"), "FH24", 99),
        operator("hold", at(MON, "09:00"), family="demo"),
        operator("resume", at(MON, "15:00"), family="demo"),
        through(MON),
    )
    record, lines = explained(scenario, "ER", at(MON, "17:00"))
    assert (record["type"], record["level"]) == ("close", 1035)
    assert [words[-1] for words in lines[1:8]] == [
        "counted",
        "id",
        "size",
        "block",
        "cancelled",
        "counted",
        "window",
    ]
    assert "previous reference 100, price used 103.5; TWAP 103.5 from 2 trades of 7" in " ".join(lines[8])


def test_a_doubt_and_the_days_notices(pair):
    pair.write(closes(MON, A=50, B=50))
    shown = cli("explain", "PR", pair.data, "--at", at(MON, "16:00").isoformat()).stdout
    assert "It is indicative, with a coverage of 1.0000: A jumped from 100 to 50" in shown
    assert "2024-01-08T10:30:00Z  price_jump  A jumped" in shown


def test_how_each_action_and_rebalance_moved_the_divisor(pair):
    pair.write(
        rebalance(MON, [member("A", shares=30), member("B", shares=20)]),
        action("dividend", "A", TUE, amount=10),
        action("split", "B", TUE, new=2, held=1),
        action("rights", "A", TUE, new=1, held=3, price=50),
        through(TUE),
    )
    _, lines = explained(pair, "GTR", at(TUE, "10:00"))
    # At a level of 1000, the value goes from 2,000 to 4,000, falls by 300, and gains 500.
    assert [(line[0], *line[-2:]) for line in lines if line[-3:-2] == ["divisor"]] == [
        ("rebalance", "2", "4"),
        ("dividend", "4", "3.7"),
        ("split", "3.7", "3.7"),
        ("rights", "3.7", "4.2"),
    ]
