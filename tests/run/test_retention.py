"""Proof of what is left, once retention has taken a run's first records."""

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from tests.support.either_log import on_kafka
from tests.support.processes import cli
from tests.support.scenario import MON, THU, TUE, WED, at, trade


@on_kafka
def test_audit_and_record_take_what_is_whole_and_say_from_when(live, pair):
    worker = live.worker(pair.indices, "--partitions", 1)
    for n, day in enumerate((MON, TUE, WED, THU), 1):
        live.send("ticks", trade(at(day, "10:00"), "A", 100 + n))
        live.heartbeat(at(day, "16:00"))
        live.lines(4 * n)
    live.stop(worker)
    entries = live.journal()

    def lose(topic, offset):
        partition = TopicPartition(f"{live.prefix}.{topic}", 0)
        live.administer(lambda admin: admin.delete_records({partition: RecordsToDelete(offset)}))

    def last_of(day, key):
        return [entry[key] for entry in entries if key in entry and entry["opened"] == str(day)][-1]

    assert live.command("audit").stdout.startswith("ok: 16 records")
    lose("ticks", 1)
    told = live.command("audit").stdout
    assert "whole from 2024-01-08T10:30:00Z" in told and "ok: 12 records" in told
    lose("levels", last_of(TUE, "levels")["0"][1])
    assert "ok: 8 records" in live.command("audit").stdout
    lose("checkpoints", last_of(TUE, "checkpoint")["offset"] + 1)
    lose("journal", 3)
    assert "whole from 2024-01-10T10:30:00Z" in live.command("record", "--out", pair.folder / "kept").stdout
    assert "ok: 4 records" in cli("audit", pair.folder / "kept").stdout
    assert "has nothing for 2024-01-08" in live.command("audit", "--date", MON, status=2).stderr
