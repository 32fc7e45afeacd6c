import filecmp
import json
import subprocess
import sys

import pytest

from tests.support.either_log import embedded, embedded_when_long, on_kafka
from tests.support.live import by_index
from tests.support.processes import ROOT, SHARED, cli, free_port, real_data, wait_for
from tests.support.scenario import MON, at, event, replay, trade

FIVE = ROOT / "replay_data/five-rulebooks"


@on_kafka
def test_real_ticks_through_several_partitions_equal_their_replay(live, tmp_path):
    data = real_data("nifty50-ticks")
    expected = replay(data, tmp_path / "out").lines
    live.worker(data / "indices")
    live.command("feed", data)
    assert by_index(live.lines(len(expected))) == by_index(expected)
    assert len(expected) == 1502
    assert len(live.journal()[-2]["steps"][0][1]) == 4 + 2


@embedded
@pytest.mark.long
@pytest.mark.parametrize("name", ["nifty50-ticks", "nifty50-years"])
def test_real_data_fed_to_a_run_with_no_broker_is_within_its_limits(live, tmp_path, name):
    data = real_data(name)
    expected = replay(data, tmp_path / "out", levels_only=True).out / "levels.jsonl"
    live.command("feed", data)
    # A replay runs its last day through to the close. A live run has to be told that the time has come.
    last_day = (data / "expected/closes.csv").read_text().splitlines()[-1][:10]
    live.heartbeat(f"{last_day}T18:00:00+05:30", ticks=4)
    worker = live.worker(data / "indices")
    wait_for(lambda: live.levels_file.stat().st_size >= expected.stat().st_size, 600)
    live.stop(worker)
    subprocess.run([sys.executable, SHARED / "compare", data, live.levels_file], check=True)
    assert filecmp.cmp(expected, live.levels_file, shallow=False) and not live.read("rejects")


@pytest.mark.long
@on_kafka
def test_two_workers_share_three_shards_and_equal_the_replay(live, tmp_path):
    expected = replay(FIVE, tmp_path / "out")
    workers = [live.worker(FIVE / "indices", "--shards", 3, "--files", tmp_path / "files") for _ in range(2)]
    live.send("ticks", "not JSON")
    live.send(
        "events", event("hold", at(MON, "09:00").replace(month=3), family="nobody", who="me", why="test")
    )
    live.command("feed", FIVE)

    assert by_index(live.lines(len(expected.lines))) == by_index(expected.lines)
    assert all("calculating" in worker.log.read_text() for worker in workers)
    assert sorted(r["reason"][:14] for r in live.records(2, "rejects")) == [
        "family: there ",
        "not valid JSON",
    ]
    assert len(live.records(16 * 3, "directory")) == 16 * 3
    for path in (expected.out / "days").rglob("*.csv"):
        assert (tmp_path / "files" / path.relative_to(expected.out)).read_bytes() == path.read_bytes()
    assert live.command("audit", "--date", "2024-03-12").stdout.count("ok:") == 3


def test_a_partition_counts_only_up_to_where_it_passed_the_cut(live, pair):
    live.worker(pair.indices, "--partitions", 2)
    times = [at(MON, clock) for clock in ("10:00:00", "10:00:01", "09:59:59")]
    frame = event("trade", times, symbol=["A", "A", "B"], price=[101, 102, 110])
    live.send("ticks", frame, trade(at(MON, "09:00"), "A", 90))
    live.heartbeat(at(MON, "10:01"), ticks=2)
    # B's tick is in time for the first cut, but follows a row that passed it. A's 90 is older than its 102.
    assert [r["level"] for r in live.records(2)] == [5 * (101 + 100), 5 * (102 + 110)]


def test_a_cut_waits_for_every_partition(live, pair):
    live.worker(pair.indices, "--partitions", 2)
    live.heartbeat(at(MON, "10:00"), ticks=2)
    live.heartbeat(at(MON, "10:02"), ticks=1)
    live.lines(1)
    live.send("ticks", trade(at(MON, "10:01"), "B", 120), partition=1)  # at the cut, so it does not pass it
    live.send("ticks", trade(at(MON, "10:01"), "B", 121), trade(at(MON, "10:02:01"), "B", 1), partition=1)
    assert [r["level"] for r in live.records(3)] == [1000, 5 * 221, 5 * 221]


def test_bad_records_are_rejected_by_offset_and_never_move_the_clock(live, pair):
    live.worker(pair.indices, "--partitions", 1)
    far, seconds = at(MON, "10:00").replace(year=2030), int(at(MON, "10:00").timestamp())
    bad = [
        '{"type":"trade","ts":1704688200000,"symbol":"A"',
        ',"price":5}',
        trade(far, "A", 101),
        trade(seconds, "A", 101),
    ]
    live.send(
        "ticks",
        *bad,
        event("heartbeat", far),
        trade(at(MON, "10:00"), "A", -1),
        trade(at(MON, "10:00"), "A", 104),
    )
    live.heartbeat(at(MON, "10:00"))
    assert [r["level"] for r in live.records(1)] == [5 * 204]
    rejects = live.records(6, "rejects")
    assert [r["origin"] for r in rejects] == [f"{live.prefix}.ticks[0] offset {n}" for n in range(6)]
    for reject, cause in zip(
        rejects, ["JSON", "JSON", "360 days", "milliseconds", "360 days", "price"], strict=True
    ):
        assert cause in reject["reason"]


@embedded_when_long
def test_a_run_starts_from_a_saved_close(live, tmp_path):
    whole = replay(FIVE, tmp_path / "out")
    expected = [each for each in whole.lines if json.loads(each)["date"] == "2024-03-13"]
    live.command("feed", FIVE)
    live.worker(FIVE / "indices", "--state", whole.state("2024-03-12"))
    assert by_index(live.lines(len(expected))) == by_index(expected)


def test_an_absent_broker_is_waited_for_and_then_named(pair):
    done = cli(
        "run",
        "--indices",
        pair.indices,
        "--kafka",
        f"127.0.0.1:{free_port()}",
        "--kafka-patience",
        1,
        status=1,
    )
    assert "trying for" in done.stderr and "streamcalc: cannot reach Kafka at 127.0.0.1" in done.stderr
