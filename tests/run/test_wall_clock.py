import re
import time
from datetime import UTC, datetime, timedelta

from tests.support.either_log import embedded_when_long, kafka_when_long
from tests.support.live import today
from tests.support.processes import cli, wait_for
from tests.support.scenario import Scenario, event, index, member, trade

MEMBERS = [member("A", 100, 10), member("B", 100, 10)]


def now():
    return datetime.now(UTC)


@embedded_when_long
def test_levels_keep_coming_with_one_partition_empty_and_another_gone_quiet(live, tmp_path):
    _, tables = today(3600)
    scenario = Scenario(tmp_path).add(members=MEMBERS, index=[index("PR")], **tables)
    live.worker(scenario.indices, "--partitions", 3, clock="wall")
    live.send("ticks", trade(now(), "B", 110), partition=1)
    live.send(
        "ticks",
        trade(now() + timedelta(days=2), "B", 111),
        trade(now() + timedelta(hours=1), "B", 112),
        partition=1,
    )
    for price in (101, 102, 103):
        live.send("ticks", trade(now(), "A", price))
        wait_for(lambda level=5 * (110 + price): live.records(1)[-1]["level"] == level)

    # With every partition silent, each cut still comes, and never before its time.
    target = now() + timedelta(seconds=3)
    last = wait_for(lambda: (ts := datetime.fromisoformat(live.records(1)[-1]["ts"])) >= target and ts)
    assert last <= now()
    records = live.records(1)
    assert [r["seq"] for r in records] == list(range(1, len(records) + 1))
    reasons = [reject["reason"] for reject in live.records(2, "rejects")]
    assert "hours after Kafka took the record" in reasons[0] and "1:00 hours ahead of the clock" in reasons[1]


@embedded_when_long
def test_a_feed_that_is_hours_ahead_is_named_through_a_restart_and_passes_an_audit(live, tmp_path):
    scenario = Scenario(tmp_path).add(members=MEMBERS, index=[index("PR")], **today(3600)[1])
    worker = live.worker(scenario.indices, "--partitions", 1, clock="wall")
    live.send("ticks", *(trade(now(), symbol, 101) for symbol in "AB"))
    wait_for(lambda: live.records(1)[-1]["level"] == 1010)
    live.send("ticks", *(trade(now() + timedelta(hours=5.5), symbol, 102) for symbol in "AB"))
    wait_for(lambda: "5:30 hours ahead" in live.records(1)[-1].get("reason", ""))
    live.stop(worker)
    worker = live.worker(scenario.indices, clock="wall")
    last = live.records(len(live.records(1)) + 2)[-1]
    assert (last["level"], last["status"]) == (1010, "indicative") and "5:30 hours ahead" in last["reason"]
    live.stop(worker)
    assert "ok:" in live.command("audit").stdout


@kafka_when_long
def test_feed_now_may_run_ahead_of_the_clock(live, tmp_path):
    scenario = Scenario(tmp_path).add(members=MEMBERS, index=[index("PR")], **today(3600)[1])
    long_ago = datetime(2024, 1, 8, tzinfo=UTC)
    scenario.write(
        [trade(long_ago + timedelta(minutes=n), symbol, 101 + n) for n in range(20) for symbol in "AB"]
    )
    live.worker(scenario.indices, "--partitions", 1, clock="wall")
    live.command("feed", scenario.data, "--now", "--speed", "max")
    last = wait_for(lambda: (record := live.records(1)[-1])["level"] == 1010 and record)
    assert (last["status"], live.read("rejects")) == ("firm", [])


@embedded_when_long
def test_late_ticks_and_a_kill_leave_no_gap_and_pass_an_audit(live, tmp_path):
    opens, tables = today(25)
    scenario = Scenario(tmp_path).add(members=MEMBERS, index=[index("PR")], **tables)
    worker = live.worker(scenario.indices, "--partitions", 2, clock="wall")
    for n in range(24):
        late = timedelta(seconds=(0, 3, 0.2, 6)[n % 4])
        live.send("ticks", trade(now() - late, "AB"[n % 2], 100 + n), partition=n % 2)
        time.sleep(0.3)
        if n == 12:
            live.lines(1)
            worker.kill()
            worker = live.worker(scenario.indices, clock="wall", ready=False)
    records = live.records(27)
    assert [r["seq"] for r in records] == list(range(1, 28))
    assert [datetime.fromisoformat(r["ts"]) - opens for r in records[:26]] == [
        timedelta(seconds=n) for n in range(26)
    ]
    assert "ok: 27 records" in live.command("audit").stdout

    archive = tmp_path / "archive"
    live.command("record", "--date", opens.date(), "--out", archive)
    assert "ok: 27 records" in cli("audit", archive).stdout
    ticks = archive / "inputs" / f"{live.prefix}.ticks-0.jsonl"
    *earlier, last = ticks.read_text().splitlines(keepends=True)
    latest = max([*earlier, last], key=lambda line: re.search(r'"ts": "(.*?)"', line)[1])
    ticks.write_text(ticks.read_text().replace(latest, latest.replace("}", ".5}")))
    failed = cli("audit", archive, status=1).stdout
    assert "PR differs" in failed and "recalculated:" in failed and ticks.name in failed


def test_a_backlog_is_worked_off_by_event_time(live, tmp_path):
    opens, tables = today(4, lead=-600)
    scenario = Scenario(tmp_path).add(members=MEMBERS, index=[index("PR")], **tables)
    seconds = [opens + timedelta(seconds=n) for n in range(5)]
    live.send(
        "ticks", *(trade(ts, "A", 101 + n) for n, ts in enumerate(seconds[:3])), trade(seconds[0], "B", 110)
    )
    live.send("fx", event("heartbeat", seconds[0]))
    live.worker(scenario.indices, clock="wall")
    assert [r["level"] for r in live.records(6)] == [5 * 201, 5 * 202, *[5 * 213] * 4]


@kafka_when_long
def test_an_old_start_date_is_refused_with_what_to_do(live, pair):
    refusal = live.command("run", "--indices", pair.indices, status=2).stderr
    assert "demo: its last close is 2024-01-05" in refusal and "--state" in refusal
    assert live.read("levels") == []
