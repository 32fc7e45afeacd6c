import random
import sys

from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from tests.deploy.servers import Worker
from tests.support.either_log import kafka_when_long, on_kafka
from tests.support.processes import running
from tests.support.scenario import MON, Scenario, at, event, index, member, through, trade


def test_a_kill_in_the_twap_window_loses_no_trade_and_another_worker_takes_over(live, tmp_path):
    scenario = Scenario(tmp_path).add_futures()
    owner = live.worker(scenario.indices, "--partitions", 1, "--checkpoint-every", 0)
    live.send(
        "ticks", trade(at(MON, "10:00"), "FH24", 101, id=1), trade(at(MON, "10:00:20"), "FH24", 999, id=2)
    )
    live.heartbeat(at(MON, "10:00:30"))
    live.lines(1)
    if live.address:
        assert "standing by" in live.worker(scenario.indices).log.read_text()
    live.send("ticks", trade(at(MON, "10:00:40"), "FH24", 102, id=3))
    owner.kill()
    if not live.address:  # a folder has no standby
        live.worker(scenario.indices)
    live.send("ticks", event("cancel", at(MON, "10:00:50"), symbol="FH24", id=2))
    live.send(
        "ticks", trade(at(MON, "10:01:10"), "FH24", 101, id=1), trade(at(MON, "10:02"), "FH24", 106, id=4)
    )
    live.heartbeat(at(MON, "16:00"))
    records = live.records(4)
    assert [r["seq"] for r in records] == [1, 2, 3, 4]
    assert records[-1]["level"] == 1000 * (101 + 102 + 106) / 3 / 100


ABANDONS_ONCE = """
import asyncio
from aiokafka import AIOKafkaProducer
from streamcalc.cli.app import main

async def abandon(self, commit=AIOKafkaProducer.commit_transaction):
    AIOKafkaProducer.commit_transaction = commit
    raise asyncio.CancelledError

AIOKafkaProducer.commit_transaction = abandon
main()
"""


@on_kafka
def test_a_cancellation_from_within_aiokafka_does_not_end_the_worker(live, pair, tmp_path):
    seen = Worker(tmp_path)
    flags = "--indices", pair.indices, "--clock", "event", "--partitions", 1, *live.options
    flags += "--http", f"127.0.0.1:{seen.port}"
    with running([sys.executable, "-c", ABANDONS_ONCE, "run", *flags], log := tmp_path / "run.log") as worker:
        worker.log = log
        live.logged(worker, "was abandoned")
        live.heartbeat(at(MON, "16:00"))
        assert [record["seq"] for record in live.records(4)] == [1, 2, 3, 4]
        assert seen.samples()["streamcalc_shard_restarts_total", "0"] == 1
        live.stop(worker)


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


@on_kafka
def test_input_lost_to_retention_stops_the_run(live, pair):
    live.stop(live.worker(pair.indices, "--partitions", 1))
    live.send("ticks", trade(at(MON, "10:00"), "A", 110), trade(at(MON, "10:00"), "B", 110))
    live.administer(
        lambda admin: admin.delete_records({TopicPartition(f"{live.prefix}.ticks", 0): RecordsToDelete(1)}),
    )
    live.heartbeat(at(MON, "10:01"))
    message = live.command("run", "--indices", pair.indices, "--clock", "event", status=1).stderr
    assert f"{live.prefix}.ticks[0] no longer has offset 0" in message and "retention" in message
    assert live.read("levels") == []


@on_kafka
def test_a_new_partition_is_taken_in(live, pair):
    worker = live.worker(pair.indices, "--partitions", 1)
    live.administer(lambda admin: admin.create_partitions({f"{live.prefix}.ticks": NewPartitions(2)}))
    live.logged(worker, "the inputs are now")
    live.send("ticks", trade(at(MON, "10:00"), "A", 110), partition=1)
    live.heartbeat(at(MON, "10:00"), ticks=2)
    assert live.records(1)[0]["level"] == 1050


@kafka_when_long
def test_a_family_reads_only_the_tick_topics_that_it_names(live, pair):
    pair.add(members=[member("A", 100, 10)], index=[index("PR")], tick_topics=[f"{live.prefix}.nse"])
    live.worker(pair.indices, "--partitions", 1)
    live.send("ticks", trade(at(MON, "10:00"), "A", 120))
    pair.write(trade(at(MON, "09:59"), "A", 110), through(MON))
    live.command("feed", pair.data, "--tick-topic", f"{live.prefix}.nse")
    assert [r["level"] for r in live.records(4)] == [1100] * 4
