"""Records the samples of a new format version, from a synthetic run that leaves every kind of state behind.

    python -m tests.stored.make HOST:PORT tests/stored/vN

A version's samples are made once, and never again.
"""

import re
import shutil
import sqlite3
import sys
import tempfile
import uuid
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from tests.history.support import streamed
from tests.support import scenario as s
from tests.support.chained import add_derived, derived, overnight
from tests.support.live import Live, by_index, line, today
from tests.support.processes import wait_for
from tests.support.scenario import (
    MON,
    START,
    THU,
    TUE,
    WED,
    Scenario,
    action,
    at,
    event,
    index,
    member,
    trade,
)

MEMBERS = [member("A", 100, 10), member("B", 200, 20, free_float=0.5), member("C", 50, 40)]
UP_TO_TUESDAY_1001 = [
    action("dividend", "A", MON, amount=2),
    action("rights", "B", MON, new=1, held=4, price=100),
    action("share_change", "B", TUE, shares=40),
    action("spin_off", "C", TUE, new=1, held=2, child=member("D"), treatment="add_then_remove"),
    action("dividend", "B", TUE, amount=3),
    action("gift", "Z", THU),
    action("dividend", "A", MON, id="again", amount=2),
    action("rename", "C", WED, new_symbol="F"),
    trade(at(START + timedelta(1), "11:00"), "B", 150),
    s.close(at(MON, "18:00"), "A", MON, 98.5),
    s.operator("confirm", at(TUE, "09:30"), symbol="D"),
    s.fx(at(TUE, "10:00:40"), "USDINR", 8.1),
    s.rebalance(WED, MEMBERS, "points", as_of=MON, reserves=[member("E", 10, 5)]),
    trade(at(MON, "10:00"), "A", 99),
    trade(at(MON, "10:01"), "FH24", 101, id=1),
    s.fx(at(MON, "10:01"), "USDINR", 81),
    s.fixing(at(MON, "15:00"), "USDINR", MON, 82),
    overnight(6.5, ts=at(MON, "09:00")),
    s.fixing(at(MON, "09:00"), "USDINR", START, 80),
    s.fixing(at(MON, "09:00"), "USDINR", START, 80.2) | {"name": "1M"},
    s.closes(MON, A=98, B=181, C=51, P=101),
    s.settlement(at(MON, "15:45"), "FH24", MON, 102),
    s.operator("override", at(TUE, "09:00"), symbol="C", price=45),
    s.operator("hold", at(TUE, "10:00:10"), family="shares"),
    trade(at(TUE, "10:00:20"), "FH24", 103, id=1),
    trade(at(TUE, "10:00:30"), "A", 990),
    event("heartbeat", at(TUE, "10:01")),
]
THE_REST = [
    event("cancel", at(TUE, "10:01:10"), symbol="FH24", id=1),
    trade(at(TUE, "10:01:20"), "FH24", 104, id=2),
    s.operator("resume", at(TUE, "10:01:30"), family="shares"),
    s.closes(TUE, A=97, B=178, D=12),
    s.through(TUE),
]


def define(folder):
    scenario, start = Scenario(folder), {"fx": {"USDINR": 80}}
    both = [index("POINTS-PR", currency="USD"), index("POINTS-TR", "gross", "USD")]
    rules = {"dividends": "points", "fx": {"fixing": "WM4PM"}, "actions": {"share_changes": "monthly"}}
    scenario.add("points", MEMBERS, index=both, start=start, schedule={"calendar": "XBOM"}, **rules)
    scenario.add(
        "shares",
        MEMBERS,
        method="shares",
        rounding={"shares": 6},
        index=[index("SHARES", "net")],
        withholding={"IN": 0.2},
    )
    in_dollars = {"parent": "POINTS-TR", "currency": "USD"}
    risk = {"target": 10, "start_volatility": 20, "max_exposure": 1.5, "lambdas": [0.94], "lag": 2}
    add_derived(
        scenario,
        derived("TWICE", rate="ON", reset=0.25),
        derived("CALM", "volatility_target", "TWICE", **risk),
        derived("MIX", "blend", None, parts={"P": 0.5, "TWICE": 0.5}),
        derived("HEDGED", "hedged", fixing="WM4PM", forward="1M", **in_dollars),
        derived("PAID", "dividend_points", level=0, **in_dollars),
        name="derived",
    )
    return scenario.add_futures("futures")


def under_the_event_clock(live, out):
    scenario = define(live.folder)
    worker = live.worker(scenario.indices, "--partitions", 2)
    live.command("feed", scenario.write(*UP_TO_TUESDAY_1001).data)
    wait_for(lambda: live.journal()[-1]["now"] >= at(TUE, "10:01").timestamp() * 1e9)
    live.stop(worker)
    path = scenario.indices / "shares.toml"
    path.write_text(path.read_text().replace('name = "shares"', 'name = "Renamed in mid-day"'))
    worker = live.worker(scenario.indices)
    live.command("feed", scenario.write(*THE_REST).data)
    wait_for(lambda: live.journal()[-1]["finished"] == str(TUE))
    (fixes := live.folder / "fixes.jsonl").write_text(line(s.closes(TUE, A=96)[0]))
    live.command("restate", fixes, "--from", TUE, "--who", "desk", "--why", "sample", "--yes")
    live.command("record", "--out", out / "event-clock")
    scenario.write(*UP_TO_TUESDAY_1001, *THE_REST)
    shutil.copytree(scenario.data, out / "data")


def under_the_wall_clock(live, out):
    scenario = Scenario(live.folder / "wall").add(members=MEMBERS, index=[index("PR")], **today(4, lead=6)[1])
    live.worker(scenario.indices, "--partitions", 1, clock="wall")
    live.lines(2)
    now = datetime.now(UTC)
    report = {"name": "sample", "from": now - timedelta(seconds=3), "to": now, "symbols": ["A"]}
    live.send("ticks", trade(now - timedelta(seconds=3), "A", 101), event("heartbeat", now, feed=report))
    live.send("events", s.operator("confirm", now + timedelta(seconds=60), symbol="A"))
    live.lines(6)
    live.command("record", "--out", out / "wall-clock")


def on_one_machine(live, out):
    """A backup, as the manual has it, of a run that stands at 10:01 on Tuesday."""
    scenario = define(live.folder)
    live.worker(scenario.indices)
    live.command("feed", scenario.write(*UP_TO_TUESDAY_1001).data)
    wait_for(lambda: live.journal()[-1]["now"] >= at(TUE, "10:01").timestamp() * 1e9)
    (folder := out / "one-machine").mkdir()
    with closing(sqlite3.connect(live.path / "log.sqlite")) as db:
        db.execute("VACUUM INTO ?", [str(folder / "log.sqlite")])


def a_history(live, out):
    """A backup, as the manual has it, of a history up to Tuesday's close, which was restated."""
    scenario = define(live.folder)
    (scenario.indices / "past.csv").write_text(
        "date,index,level,status,currency,backtested\n"
        f"2024-01-04,SHARES,990.50,firm,INR,true\n{START},SHARES,1000,firm,INR,true\n"
    )
    path = scenario.indices / "shares.toml"
    path.write_text(re.sub(r"(?m)^start = \{", r'\g<0>history = "past.csv", ', path.read_text()))
    live.worker(scenario.indices)
    live.command("feed", scenario.write(*UP_TO_TUESDAY_1001, *THE_REST).data)
    wait_for(lambda: any(entry["finished"] == str(TUE) for entry in live.journal()))
    (fixes := live.folder / "fixes.jsonl").write_text(line(s.closes(TUE, A=96)[0]))
    live.command("restate", fixes, "--from", TUE, "--who", "desk", "--why", "sample", "--yes")
    wait_for(lambda: streamed(live.path / "history.sqlite") == by_index(live.read("levels")))
    live.command("history", "SHARES")  # which waits for the ledger too
    (folder := out / "history").mkdir()
    shutil.copy(live.levels_file, folder)
    with closing(sqlite3.connect(live.path / "history.sqlite")) as db:
        db.execute("VACUUM INTO ?", [str(folder / "history.sqlite")])


def main(address, out):
    for make, broker in (
        (under_the_event_clock, address),
        (under_the_wall_clock, address),
        (on_one_machine, None),
        (a_history, None),
    ):
        with (
            tempfile.TemporaryDirectory() as scratch,
            Live(broker, f"sample-{uuid.uuid4().hex[:6]}", Path(scratch)) as live,
        ):
            make(live, out)
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copy(s.replay(out / "data", Path(scratch)).state(MON), out / "state.json.zst")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
