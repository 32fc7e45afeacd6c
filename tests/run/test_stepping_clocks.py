"""Real processes on hosts whose clocks are wrong."""

import time
from datetime import UTC, datetime, timedelta

import pytest

from tests.deploy.servers import Worker
from tests.support.either_log import kafka_when_long
from tests.support.feeds import Vendor, kite, wall
from tests.support.host_clock_steps import SteppedHost
from tests.support.live import today
from tests.support.processes import wait_for
from tests.support.scenario import index, member, operator

MEMBERS = [member("A", 100, 10), member("B", 100, 10)]
WHY = ("--why", "checking", "--who", "asha", "--yes")
LAX = {"coverage": 0, "silence_seconds": 0}


def concerns(status):
    """A calendar may be near its end, by when the test runs."""
    return [concern for concern in status["attention"] if concern["kind"] != "calendar"]


@pytest.fixture
def host(tmp_path):
    return SteppedHost(tmp_path / "host")


@kafka_when_long
def test_no_cut_is_made_ahead_of_the_true_time_and_the_step_is_told(live, scenario, host, save, tmp_path):
    """The close is five minutes off, so either step passes it."""
    scenario.add(members=MEMBERS, index=[index("PR")], **today(300)[1])
    seen, prices = Worker(tmp_path), iter(range(101, 120))
    with Vendor() as vendor:
        symbols, http = save("token,symbol\n1,A\n2,B\n"), f"127.0.0.1:{seen.port}"
        worker, *_ = live.fed_worker(scenario.indices, vendor, symbols, "--http", http, env=host.env)

        def trades_count():
            price = float(next(prices))
            vendor.send([kite(1, price, wall()), kite(2, price, wall())])
            assert live.after_next_cuts("PR", 10 * price)["status"] == "firm"

        trades_count()
        for fast, seconds in ((600, 6), (86_400, 8)):
            host.set_fast(fast)
            ends = time.monotonic() + seconds
            trades_count()
            [concern] = concerns(live.status(status=1))
            assert concern["cause"] == "host_clock" and f"{fast:,} seconds ahead" in concern["reason"]
            assert seen.samples()["streamcalc_host_clock_step_seconds",] == pytest.approx(fast, abs=1)
            time.sleep(max(0, ends - time.monotonic()))
            assert datetime.fromisoformat(live.records(1)[-1]["ts"]) <= datetime.now(UTC)
            host.set_fast(0)
            wait_for(lambda: seen.samples()["streamcalc_host_clock_step_seconds",] == 0)
        trades_count()
        assert concerns(live.status(status=None)) == []
        live.stop(worker)
    records = live.records(1)
    assert [(r["type"], r["seq"]) for r in records] == [("intraday", n + 1) for n in range(len(records))]
    assert worker.log.read_text().count("the host's clock has jumped") == 2 and not live.read("rejects")
    assert "ok: " in live.do("audit")


@kafka_when_long
def test_a_hold_from_a_fast_clock_comes_before_a_later_resume_and_is_not_lateness(live, scenario, host):
    scenario.add(members=MEMBERS, index=[index("PR")], checks=LAX, **today(600)[1])
    worker = live.worker(scenario.indices, "--partitions", 1, clock="wall")
    live.lines(1)
    host.set_fast(60)

    def told():
        return [record["cause"] for record in live.records(1) if record["type"] == "notice"]

    assert live.command("hold", "demo", *WHY, env=host.env).stdout.endswith("demo is held.\n")
    time.sleep(4)
    held = live.status(status=1)
    assert [concern["kind"] for concern in concerns(held)] == ["hold"]
    assert held["shards"][0]["overdue_seconds"] < 3  # it would count from the hold
    assert live.do("resume", "demo", *WHY).endswith("demo is resumed.\n")

    def by_hand():
        now = datetime.now(UTC)
        hold = operator("hold", now + timedelta(seconds=60), family="demo")
        live.send("events", hold)
        live.send("events", operator("resume", now, family="demo"))

    by_hand()
    wait_for(lambda: len(told()) == 4, 20)
    live.stop(worker)
    by_hand()  # and both wait in the log for the next worker
    live.worker(scenario.indices, clock="wall")
    wait_for(lambda: len(told()) == 6, 20)
    assert told() == ["hold", "resume"] * 3 and live.after_next_cuts("PR", 1000)
    assert not live.read("rejects") and "ok: " in live.do("audit")
