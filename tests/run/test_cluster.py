"""Three brokers, well and sick."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from aiokafka.admin import NewTopic

from tests.support.broker import Cluster
from tests.support.faults import MIX, run_faults
from tests.support.live import Live
from tests.support.scenario import MON, TUE, at, through, trade


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as brokers:
        yield brokers


@pytest.fixture
def live(cluster, prefix, tmp_path):
    with Live(cluster.address, prefix, tmp_path) as run:
        yield run


@pytest.mark.long
def test_a_first_run_takes_its_shard_and_risky_topics_are_named(live, pair):
    risks = {
        "levels": (1, {}, "replication is 1 on 3 brokers"),
        "directory": (3, {"cleanup.policy": "compact"}, "cleanup.policy is compact"),
        "ticks": (3, {"retention.ms": "3600000"}, "retention.ms is 3600000"),
        "fx": (3, {"min.insync.replicas": "1"}, "min.insync.replicas is 1"),
        "events": (3, {"unclean.leader.election.enable": "true"}, "unclean.leader.election.enable"),
        "rejects": (3, {"min.insync.replicas": "3", "retention.bytes": "999"}, "retention.bytes is 999"),
    }
    stamped = {"message.timestamp.type": "LogAppendTime"}
    topics = [
        NewTopic(f"{live.prefix}.{n}", 1, copies, topic_configs=stamped | c)
        for n, (copies, c, _) in risks.items()
    ]
    live.administer(lambda admin: admin.create_topics(topics))
    live.logged(worker := live.worker(pair.indices), "calculating")
    live.stop(worker)
    for told in (worker.log.read_text(), live.command("check", pair.indices).stdout):
        assert all(f"{live.prefix}.{name}: {risk}" in told for name, (*_, risk) in risks.items())
        assert told.count(f"warning: {live.prefix}.") == len(risks) + 1 and "stops levels" in told
        assert "request.timeout.ms" not in told


@pytest.mark.long
def test_a_compacted_journal_is_named_as_what_stops_the_worker(live, pair):
    journal = NewTopic(f"{live.prefix}.journal", 1, 3, topic_configs={"cleanup.policy": "compact"})
    live.administer(lambda admin: admin.create_topics([journal]))
    live.logged(worker := live.worker(pair.indices, ready=False), "cleanup.policy is wrongly compact")
    live.stop(worker)
    assert f"{live.prefix}.journal: cleanup.policy is compact" in worker.log.read_text()


@pytest.mark.long
def test_commands_outlast_a_brokers_death_and_a_worker_its_only_address(cluster, live, pair):
    dying = cluster.brokers[1]
    with Live(dying.address, live.prefix, pair.folder / "data") as narrow:
        worker = narrow.worker(pair.indices, "--partitions", 3)
        assert f"warning: {live.prefix}." not in worker.log.read_text()
        pair.write(trade(at(MON, "10:00"), "A", 110), through(MON))
        live.command("feed", pair.data)
        live.lines(4)
        (tuesday := pair.folder / "tuesday.jsonl").write_text(
            '{"type":"heartbeat","ts":"2024-01-09T10:30:00Z"}'
        )
        commands = [("tail", "--to-end"), ("audit", "--date", MON), ("feed", tuesday)]
        commands.append(("record", "--date", MON, "--out", pair.folder / "kept"))
        dying.kill()
        try:
            with ThreadPoolExecutor() as pool:
                tail, audit, *_ = pool.map(lambda command: live.command(*command).stdout, commands)
            assert len(tail.splitlines()) >= 4 and "ok: 4 records" in audit
            live.lines(8)
            live.command("restate", "--from", TUE, "--who", "desk", "--why", "to fence it", "--yes")
            live.heartbeat(at(TUE + timedelta(1), "16:00"), ticks=3)
            assert [record["seq"] for record in live.records(12)] == list(range(1, 13))
        finally:
            dying.start()
            cluster.heal()


@pytest.mark.long
def test_the_brokers_default_timeout_gets_a_warning(prefix, pair, tmp_path):
    (tmp_path / "extra.properties").write_text("request.timeout.ms=30000\n")
    with Cluster(tmp_path) as slow, Live(slow.address, prefix, tmp_path) as live:
        assert "the brokers' request.timeout.ms is 30000" in live.command("check", pair.indices).stdout


@pytest.mark.long
def test_every_kind_of_fault_leaves_an_undisturbed_runs_records(cluster, prefix, tmp_path):
    """A broker hangs in each of its three roles."""
    records, pauses = run_faults(cluster, prefix, tmp_path, ["hang_broker", "hang_broker", *MIX], 2)
    assert records > 90_000 and pauses.keys() == MIX.keys()
