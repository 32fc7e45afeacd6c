import json
from datetime import UTC, datetime, timedelta

from tests.support.scenario import MON, at, close, event, fixing, fx, trade


def test_events_go_to_their_topics_in_time_order_and_bad_lines_to_the_rejects(live, pair):
    times = [at(MON, f"10:0{n}") for n in range(4)]
    frame = event("trade", [times[2], times[0]], symbol=["A", "A"], price=["101.10", 100], size=[0, 5])
    pair.write(
        trade(times[1], "A", 99, note="kept"),
        frame,
        "broken",
        fx(times[1], "USDINR", 83),
        fixing(times[3], "USDINR", MON, 83),
    )
    done = live.command("feed", pair.data, "--partitions", 3)
    assert "sent 5 events, and 1 reject" in done.stdout

    ticks = live.records(6, "ticks")
    assert [(t["price"], t.get("size"), t.get("note")) for t in ticks if t["type"] == "trade"] == [
        (100, 5, None),
        (99, None, "kept"),
        ("101.10", 0, None),
    ]
    assert [t["ts"] for t in ticks if t["type"] == "heartbeat"] == ["2024-01-08T04:33:00Z"] * 3
    assert [each["type"] for each in live.records(3, "fx")] == ["fx", "fixing", "heartbeat"]
    assert live.records(1, "rejects")[0]["origin"].endswith("events.jsonl line 3")


def test_now_shifts_times_and_dates_to_the_present(live, pair):
    pair.write(trade(at(MON, "10:00"), "A", 99), close(at(MON, "10:00:01"), "A", MON, 99))
    before = datetime.now(UTC)
    live.command("feed", pair.data, "--now", "--partitions", 1)
    first, second = (e for e in map(json.loads, live.read("ticks")) if e["type"] != "heartbeat")
    stamps = [datetime.fromisoformat(each["ts"]) for each in (first, second)]
    assert before - timedelta(seconds=1) <= stamps[0] and stamps[1] <= datetime.now(UTC)
    assert stamps[1] - stamps[0] == timedelta(seconds=1)
    assert second["date"] in (str(before.date()), str(stamps[1].date()))
