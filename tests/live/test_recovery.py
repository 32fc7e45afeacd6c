import asyncio
import json
import random
from datetime import time, timedelta

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from streamcalc import Kafka
from tests.support.live import by_index
from tests.support.processes import wait_for
from tests.support.scenario import MON, TUE, Scenario, action, at, event, index, member, through, trade


def administer(live, request):
    async def ask():
        async with Kafka(live.address).admin() as admin:
            await request(admin)

    asyncio.run(ask())


def test_a_kill_in_the_twap_window_loses_no_trade_and_a_standby_takes_over(live, tmp_path):
    scenario = Scenario(tmp_path).add_futures()
    owner = live.worker(scenario.indices, "--partitions", 1, "--checkpoint-every", 0)
    live.send(
        "ticks", trade(at(MON, "10:00"), "FH24", 101, id=1), trade(at(MON, "10:00:20"), "FH24", 999, id=2)
    )
    live.heartbeat(at(MON, "10:00:30"))
    live.lines(1)
    standby = live.worker(scenario.indices)
    assert "standing by" in standby.log.read_text()
    live.send("ticks", trade(at(MON, "10:00:40"), "FH24", 102, id=3))
    owner.kill()
    live.send("ticks", event("cancel", at(MON, "10:00:50"), symbol="FH24", id=2))
    live.send(
        "ticks", trade(at(MON, "10:01:10"), "FH24", 101, id=1), trade(at(MON, "10:02"), "FH24", 106, id=4)
    )
    live.heartbeat(at(MON, "16:00"))
    records = live.records(4)
    assert [r["seq"] for r in records] == [1, 2, 3, 4]
    assert records[-1]["level"] == 1000 * (101 + 102 + 106) / 3 / 100


def test_state_of_several_megabytes_survives_a_restart(live, pair):
    draw = random.Random(1)
    worker = live.worker(pair.indices, "--partitions", 1)
    for _ in range(12):
        symbols = [f"{draw.getrandbits(96):x}" for _ in range(10_000)]
        live.send(
            "ticks",
            event(
                "trade", [1704688100000] * 10_000, symbol=symbols, price=[draw.uniform(1, 9) for _ in symbols]
            ),
        )
    live.send("ticks", trade(at(MON, "10:00"), "A", 110))
    live.heartbeat(at(MON, "10:00"))
    live.lines(1)
    live.stop(worker)
    assert live.journal()[-1]["checkpoint"]["chunks"] >= 3
    live.worker(pair.indices)
    live.heartbeat(at(MON, "10:01"))
    assert [(r["seq"], r["level"]) for r in live.records(2)] == [(1, 1050), (2, 1050)]


def test_input_lost_to_retention_stops_the_run(live, pair):
    live.stop(live.worker(pair.indices, "--partitions", 1))
    live.send("ticks", trade(at(MON, "10:00"), "A", 110), trade(at(MON, "10:00"), "B", 110))
    administer(
        live,
        lambda admin: admin.delete_records({TopicPartition(f"{live.prefix}.ticks", 0): RecordsToDelete(1)}),
    )
    live.heartbeat(at(MON, "10:01"))
    message = live.command("run", "--indices", pair.indices, "--clock", "event", status=1).stderr
    assert f"{live.prefix}.ticks[0] no longer has offset 0" in message and "retention" in message
    assert live.read("levels") == []


def test_a_new_partition_is_taken_in(live, pair):
    worker = live.worker(pair.indices, "--partitions", 1)
    administer(live, lambda admin: admin.create_partitions({f"{live.prefix}.ticks": NewPartitions(2)}))
    live.logged(worker, "the inputs are now")
    live.send("ticks", trade(at(MON, "10:00"), "A", 110), partition=1)
    live.heartbeat(at(MON, "10:00"), ticks=2)
    assert live.records(1)[0]["level"] == 1050


@pytest.fixture
def after_monday(live, pair):
    worker = live.worker(pair.indices, "--partitions", 1)
    pair.write(trade(at(MON, "10:00"), "A", 110), action("split", "B", MON, new=2, held=1), through(MON))
    live.command("feed", pair.data)
    live.lines(4)
    live.stop(worker)
    return [member("A", 100, 10), member("B", 100, 10)]


def test_a_family_is_added_and_another_changed_without_loss(live, pair, after_monday):
    pair.add(members=after_monday, index=[index("PR")], schedule={"until": time(10, 1)})
    pair.add("late", members=[member("A", 100, 1)], index=[index("NEW")])
    live.worker(pair.indices)
    live.heartbeat(at(TUE, "16:00"))
    records = {name: list(map(json.loads, lines)) for name, lines in by_index(live.lines(4 + 3 + 4)).items()}
    assert [(r["seq"], r["level"]) for r in records["PR"]] == [(n, 1050) for n in range(1, 8)]
    assert [(r["seq"], r["date"], r["level"]) for r in records["NEW"]] == [
        (n, str(TUE), 1100) for n in range(1, 5)
    ]
    assert ["late: added", "demo: changed schedule"] in [entry.get("notes") for entry in live.journal()]
    assert "ok: 11 records" in live.command("audit").stdout


def test_what_cannot_apply_to_the_stored_state_is_refused_by_name(live, pair, after_monday):
    def refusal():
        return live.command("run", "--indices", pair.indices, "--clock", "event", status=2).stderr

    pair.add(members=after_monday, index=[index("PR")], method="shares")
    pair.add("late", members=after_monday, index=[index("NEW")])
    both = refusal()
    assert "demo: method changed" in both and "late: it starts on 2024-01-05, so it has missed split" in both

    pair.add(members=[member("A", 100, 11), after_monday[1]], index=[index("PR")])
    (pair.indices / "late.toml").unlink()
    assert "demo: the members file changed" in refusal()

    (pair.indices / "demo.toml").unlink()
    pair.add("late", members=after_monday, index=[index("NEW")], start={"date": MON})
    assert "--retire demo" in refusal()
    live.worker(pair.indices, "--retire", "demo")
    live.heartbeat(at(TUE, "10:00") + timedelta(seconds=1))
    assert {name: len(lines) for name, lines in by_index(live.lines(5)).items()} == {"PR": 4, "NEW": 1}


def test_a_family_reads_only_the_tick_topics_that_it_names(live, pair):
    pair.add(members=[member("A", 100, 10)], index=[index("PR")], tick_topics=[f"{live.prefix}.nse"])
    live.worker(pair.indices, "--partitions", 1)
    live.send("ticks", trade(at(MON, "10:00"), "A", 120))
    pair.write(trade(at(MON, "09:59"), "A", 110), through(MON))
    live.command("feed", pair.data, "--tick-topic", f"{live.prefix}.nse")
    assert [r["level"] for r in live.records(4)] == [1100] * 4


def test_no_index_begins_its_seq_again_by_moving_or_by_being_renamed(live, pair):
    def define(name, shard):
        for path in pair.indices.glob("*.toml"):
            path.unlink()
        pair.add(name, members=[member("A", 100, 10)], index=[index("PR")], shard=shard)

    def refusal(*flags):
        return live.command("run", "--indices", pair.indices, "--clock", "event", *flags, status=2).stderr

    define("demo", 0)
    worker = live.worker(pair.indices, "--shards", 2, "--partitions", 1)
    live.heartbeat(at(MON, "10:00"))
    live.lines(1)
    wait_for(lambda: worker.log.read_text().count("calculating") == 2)
    live.stop(worker)
    live.heartbeat(at(MON, "10:01"))
    define("demo", 1)
    assert "another" in refusal()
    for shard in (0, 1):
        define("renamed", shard)
        assert "renamed: PR has been published already" in refusal("--retire", "demo")
    assert [r["seq"] for r in live.records(1)] == [1]


def test_a_futures_family_added_inside_its_window_waits_for_its_next_day(live, pair):
    worker = live.worker(pair.indices, "--partitions", 1)
    live.send("ticks", trade(at(MON, "10:00"), "FH24", 100))
    live.heartbeat(at(MON, "10:00"))
    live.lines(1)
    live.stop(worker)
    live.worker(pair.add_futures("added").indices)
    live.send("ticks", trade(at(MON, "10:01"), "FH24", 110), trade(at(TUE, "10:01"), "FH24", 104))
    live.heartbeat(at(TUE, "16:00"))
    closes = [r for r in live.records(12) if (r["index"], r["type"]) == ("ER", "close")]
    assert [(r["date"], r["level"]) for r in closes] == [(str(TUE), 1040)]
