"""`replay LIVE`."""

import shutil
from datetime import timedelta

import streamcalc
from tests.support.either_log import embedded
from tests.support.live import by_index, line, today
from tests.support.processes import cli
from tests.support.scenario import MON, TUE, Run, Scenario, at, close, index, member, through, trade

pytestmark = embedded
MEMBERS = [member("A", 100, 10), member("B", 100, 10)]


def replayed(live, *flags):
    shutil.rmtree(out := live.folder / "replayed", ignore_errors=True)
    cli("replay", live.path, "--out", out, *flags)
    return Run(out)


def test_late_ticks_count_from_the_cut_that_saw_them(live, scenario):
    opens, tables = today(600, lead=-30)
    scenario.add(members=MEMBERS, index=[index("PR")], **tables)
    worker = live.worker(scenario.indices, "--partitions", 1, clock="wall")
    live.lines(30)
    live.send("ticks", trade(opens + timedelta(seconds=10), "A", 110), "bad")
    live.after_next_cuts("PR", 1050)
    live.stop(worker)
    again = replayed(live)
    assert (again.out / "levels.jsonl").read_bytes() == live.levels_file.read_bytes()
    assert again.rejects == live.records(1, "rejects") and again.levels("PR")[:30] == [1000] * 30
    assert [record.level for record in streamcalc.replay_records(live.path)] == again.levels("PR")
    # With definitions of its own, it is history: the trade counts from its own time.
    assert 1050 in replayed(live, "--indices", scenario.indices).levels("PR")[:30]


def test_a_restatement_is_replayed_as_it_was_published_and_other_definitions_can_be_tried(live, scenario):
    scenario.add(members=MEMBERS, index=[index("PR")]).write(trade(at(MON, "10:00"), "A", 110), through(MON))
    live.do("feed", scenario.data, "--partitions", 1)
    live.worker(scenario.indices)
    live.lines(4)
    (fix := live.folder / "fix.jsonl").write_text(line(close(at(MON, "15:30"), "A", MON, 112)))
    live.do("restate", fix, "--from", MON, "--who", "asha", "--why", "checking", "--yes")
    live.heartbeat(at(TUE, "16:00"))
    live.lines(9)
    again = replayed(live)
    assert again.lines == live.read("levels") and again.closes("PR") == [1050, 1060, 1060]
    assert replayed(live, "--from", TUE, "--closes-only").lines == again.lines[-1:]

    other = Scenario(live.folder / "other").add("alone", members=MEMBERS[:1], index=[index("A-ALONE")])
    assert replayed(live, "--indices", other.indices).close("A-ALONE", MON) == 1100


def test_two_shards_in_one_process_equal_the_replay_and_their_own(live, scenario):
    for shard, name in enumerate("AB"):
        scenario.add(name, MEMBERS[shard:], shard=shard, index=[index(name)])
    expected = scenario.run(trade(at(MON, "10:00"), "A", 110), trade(at(TUE, "10:01"), "B", 90), through(TUE))
    worker = live.worker(scenario.indices, "--shards", 2, "--partitions", 1)
    live.send("ticks", "bad")
    live.do("feed", scenario.data)
    assert by_index(live.lines(16)) == by_index(expected.lines)
    live.stop(worker)
    assert live.levels_file.read_bytes().splitlines() == live.read("levels")
    again = replayed(live)
    assert by_index(again.lines) == by_index(expected.lines)
    assert again.rejects == live.records(1, "rejects") and len(again.rejects) == 1
    assert again.table("closes.csv") == expected.table("closes.csv")
    assert live.do("audit").count("ok: 8 records") == 2
    assert "has 2, which cannot change" in live.do(
        "run", "--indices", scenario.indices, "--shards", 3, status=2
    )
