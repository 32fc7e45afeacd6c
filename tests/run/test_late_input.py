"""A vendor's ticks that are late, repeated or ahead. Without Kafka the feed is in the run's own process."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.either_log import kafka_when_long
from tests.support.feeds import Vendor, kite, parsed, rows, wall
from tests.support.live import today
from tests.support.processes import wait_for
from tests.support.scenario import fx, index, member

MEMBERS = [member("A", 100, 10), member("B", 100, 10)]
HOUR = 3_600_000
CONTRACT = f"FH{(datetime.now(UTC).year + 1) % 100:02}"


@pytest.fixture
def vendor():
    with Vendor() as server:
        yield server


@pytest.fixture
def symbols(save):
    return save(f"token,symbol\n1,A\n2,B\n3,{CONTRACT}\n")


def in_session(scenario, tables):
    """XNSE has been trading since midnight, whenever the test runs."""
    schedule = tables["schedule"]
    (scenario.indices / "calendars").mkdir()
    (scenario.indices / "calendars/XNSE.toml").write_text(
        f'timezone = "{schedule["timezone"]}"\n[hours]\n{schedule["open_days"][0]} = [00:00:00, 23:00:00]\n'
    )
    return scenario.add(members=MEMBERS, index=[index("PR")], **tables)


def test_late_trades_stay_late_beside_a_rate_that_is_on_time(live, scenario, vendor, symbols):
    live.fed_worker(in_session(scenario, today(600)[1]).indices, vendor, symbols)
    late = wall() - 900_000
    vendor.send([kite(1, 110.0, late), kite(2, 110.0, late)])
    live.send("fx", fx(datetime.now(UTC), "EURUSD", 1.1))
    last = live.after_next_cuts("PR", 1100)
    assert (last["level"], last["status"]) == (1100, "indicative") and "15 minutes behind" in last["reason"]
    assert {row[1] for row in rows(parsed(live.read("ticks")))} == {late // 1000 * 1000}
    assert "firm" not in {record["status"] for record in live.records(1)}

    vendor.send([kite(1, 111.0, wall(), volume=200), kite(2, 111.0, wall(), volume=200)])
    assert live.after_next_cuts("PR", 1110)["status"] == "firm"


@kafka_when_long
def test_a_snapshot_that_is_repeated_after_a_restart_is_as_old_as_its_trades(live, scenario, vendor, symbols):
    """The TWAP's window opened ten minutes ago, and the contract last traded an hour before that."""
    opens, tables = today(3600, lead=-600)
    window, months = [opens.time(), tables["schedule"]["until"]], " ".join(["H+"] * 12)
    in_session(scenario, tables).add(
        "futures",
        method="futures",
        futures={
            "root": "F",
            "active": months,
            "next": months,
            "roll_days": 1,
            "roll_start": 3,
            "twap": window,
        },
        schedule=tables["schedule"],
        start=tables["start"] | {"prices": {CONTRACT: 100}},
        index=[index("ER", "excess")],
    )
    before = int(opens.timestamp() * 1000) - HOUR
    snapshot = [kite(1, 110.0, wall() - 3 * HOUR), kite(2, 110.0, wall() - 3 * HOUR), kite(3, 120.0, before)]

    processes = live.fed_worker(scenario.indices, vendor, symbols)
    vendor.send(snapshot)
    live.after_next_cuts("PR", 1100)
    for process in processes:
        live.stop(process)
    live.fed_worker(scenario.indices, vendor, symbols)
    vendor.send(snapshot)
    wait_for(lambda: len(rows(parsed(live.read("ticks")))) == 6)
    assert live.after_next_cuts("PR", 1100)["status"] == "indicative"
    assert not [
        r for r in live.records(1) if r["index"] == "PR" and r["status"] == "firm" and r["level"] > 1000
    ]

    vendor.send([kite(3, 104.0, wall(), volume=200)])
    assert live.after_next_cuts("ER", 1040)["twap"] == {CONTRACT: 104}


@kafka_when_long
def test_ticks_that_lag_by_90_seconds_count_at_the_close(live, scenario, vendor, symbols):
    opens, tables = today(132, lead=-120)
    live.fed_worker(in_session(scenario, tables).indices, vendor, symbols)
    vendor.send([kite(1, 95.0, wall() - 90_000), kite(2, 95.0, wall() - 90_000)])
    if datetime.now(UTC) > opens + timedelta(seconds=131):
        pytest.skip("this machine took until the close to start the run")
    [close] = wait_for(lambda: [record for record in live.records(1) if record["type"] == "close"], every=0.5)
    assert (close["level"], close["status"]) == (950, "firm")
    assert "ok: " in live.do("audit")


@kafka_when_long
def test_under_the_event_clock_a_live_tick_from_the_future_is_a_reject(live, scenario, vendor, symbols):
    live.worker(in_session(scenario, today(600)[1]).indices, "--partitions", 1)
    live.start("ingest", "kite", "--from", vendor.url, "--symbols", symbols)
    vendor.connected()
    vendor.send([kite(1, 120.0, wall() + 19_800_500)], [kite(1, 102.0, wall()), kite(2, 104.0, wall())])
    assert live.after_next_cuts("PR", 1030)["status"] == "firm"
    [reject] = live.records(1, "rejects")
    assert reject["reason"].startswith("time: is 5:") and "ahead of its arrival" in reject["reason"]
