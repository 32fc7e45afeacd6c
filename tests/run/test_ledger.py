"""What a live run publishes on `P.ledger`, on both logs. All data is synthetic."""

import subprocess
import sys

import pytest

from streamcalc.history.ledger import adjustments, decode_ledger, ledger_lines
from tests.review.support import streamcalc
from tests.support.attributing import assert_points, explained
from tests.support.deriving import add_derived, add_parent, twice
from tests.support.either_log import kafka_when_long
from tests.support.operating import Operated
from tests.support.scenario import MON, TUE, Scenario, action, at, closes, event, through, trade

SPLIT = action("split", "A", TUE, new=2, held=1)
EVENTS = [SPLIT, closes(MON, A=110, B=100), closes(TUE, A=56, B=104), through(TUE) | {"ts": at(TUE, "18:00")}]

# A worker that sends one record in each transaction, and dies when it has sent so many.
DYING = """
import os, runpy, sys
from streamcalc.run import commits, unrecorded

unrecorded.MOST_BYTES, left, commit = 1, int(sys.argv.pop(1)), commits.Journal.commit

async def dying(journal, draft, progress):
    global left
    if draft.ledger and (left := left - 1) < 0:
        os._exit(9)
    await commit(journal, draft, progress)

commits.Journal.commit = dying
runpy.run_module("streamcalc", run_name="__main__")
"""


@pytest.fixture
def tree(tmp_path):
    """C is twice P. Q has nothing to do with them."""
    scenario = add_derived(add_parent(Scenario(tmp_path / "tree"), "p"), "c", twice("C", "P"))
    return scenario.add_futures("q").write(
        EVENTS, [trade(at(day, "10:01"), "FH24", 101) for day in (MON, TUE)]
    )


@pytest.fixture
def desk(live):
    with Operated(live.address, live.prefix, live.folder) as operated:
        yield operated


def restate(desk, tree, first, *corrections):
    file = tree.write(*corrections, file="../fix.jsonl").folder / "fix.jsonl"
    sent = len(desk.read("ledger"))
    desk.do("restate", file, "--from", first, "--who", "desk", "--why", "a test", "--yes")
    return [(r.date, r.family, type(r).__name__, r.revision) for r in ledger(desk)[sent:]]


def ledger(desk):
    return list(map(decode_ledger, desk.read("ledger")))


@kafka_when_long
def test_a_run_publishes_what_a_replay_writes_and_restates_the_days_that_change(desk, tree, tmp_path):
    replayed = list(ledger_lines(tree.run().out))
    worker = desk.worker(tree.indices, "--partitions", 1)
    desk.command("feed", tree.data)
    assert desk.lines(len(replayed), "ledger") == replayed
    desk.stop(worker)

    assert restate(desk, tree, TUE, closes(TUE, B=106)) == [
        (TUE, "c", "Closing", 1),
        (TUE, "p", "Closing", 1),
    ]
    assert_points(explained(desk.read("levels"), ledger(desk), "P"), {"A price": 60, "B price": 30})
    second = 1100 * 2 * (1090 / 1050 - 1)
    assert_points(explained(desk.read("levels"), ledger(desk), "C"), {"P price": 100 + second})

    # The first restatement is undone, and so is the split.
    withdrawn = event("action", at(TUE, "18:00"), id=SPLIT["id"], withdrawn=True)
    assert adjustments("P", ledger(desk))
    assert restate(desk, tree, TUE, withdrawn, closes(TUE, A=112, B=104)) == [
        (TUE, "c", "Closing", 2),
        (TUE, "p", "Adjustments", 1),
        (TUE, "p", "Closing", 2),
    ]
    assert not adjustments("P", ledger(desk))
    assert_points(explained(desk.read("levels"), ledger(desk), "P"), {"A price": 60, "B price": 20})
    assert "ok: " in desk.do("audit")
    if not desk.address:
        streamcalc("replay", desk.path, "--out", tmp_path / "again")
        assert list(ledger_lines(tmp_path / "again")) == desk.read("ledger")


@pytest.mark.parametrize("then", ["a restart", pytest.param("a restatement", marks=pytest.mark.long)])
@kafka_when_long
def test_each_record_is_sent_once_though_the_worker_dies_after_a_close(desk, tree, then):
    replayed = list(ledger_lines(tree.run().out))
    desk.command("feed", tree.data, "--partitions", 1)
    run = "run", "--indices", tree.indices, "--clock", "event", *desk.topics.run_options
    for records in (0, 1) if then == "a restart" else (1,):
        command = [sys.executable, "-c", DYING, str(records), *map(str, run)]
        assert subprocess.run(command, capture_output=True, timeout=90, check=False).returncode == 9
    assert desk.read("ledger") == replayed[:1]
    if then == "a restatement":  # which changes nothing, but must not lose what the worker owed
        assert {revision for *_, revision in restate(desk, tree, MON, closes(MON, A=110))} == {0}
    desk.worker(tree.indices)
    assert desk.lines(len(replayed), "ledger") == replayed
