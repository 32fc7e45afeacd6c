"""Proof of what is left, once retention has taken a run's first records."""

import time

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from tests.support.either_log import embedded, on_kafka
from tests.support.host_clock_steps import SteppedHost
from tests.support.processes import cli, wait_for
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


@embedded
def test_keep_days_removes_what_is_old_but_never_what_the_run_goes_on_from(live, pair):
    worker = live.worker(pair.indices, "--partitions", 1)
    live.send("ticks", trade(at(MON, "10:00"), "A", 110))
    live.heartbeat(at(TUE, "16:00"))
    wait_for(lambda: (last := live.journal()[-1])["finished"] == str(TUE) and "checkpoint" in last)
    live.send("ticks", trade(at(WED, "10:00"), "B", 104))
    live.heartbeat(at(WED, "10:00"))
    live.lines(9)
    worker.kill()  # so that no checkpoint has B's trade
    live.send("ticks", trade(at(WED, "10:01"), "A", 112))
    ticks, levels = live.read("ticks"), live.read("levels")

    host = SteppedHost(live.folder / "host")
    host.set_fast(10 * 86_400)
    for flags in ((), ("--keep-days", 11)):
        worker = live.worker(pair.indices, *flags, env=host.env)
        time.sleep(1)
        worker.kill()
        assert (live.read("ticks"), live.read("levels")) == (ticks, levels)
    worker = live.worker(pair.indices, "--keep-days", 9, env=host.env)
    wait_for(lambda: live.read("ticks") == ticks[1:] and live.read("levels") == levels[8:], 20)
    worker.kill()
    assert "ok: 1 record" in live.do("audit") and "1050.00" in live.do("status", "--date", MON, status=None)

    worker = live.worker(pair.indices)
    live.heartbeat(at(WED, "16:00"))
    assert [(r["seq"], r["level"]) for r in live.records(4)] == [
        (9, 1070),
        (10, 1080),
        (11, 1080),
        (12, 1080),
    ]
    live.stop(worker)
    assert live.levels_file.read_bytes().splitlines() == levels[:8] + live.read("levels")
    live.levels_file.unlink()
    live.worker(pair.indices)
    assert live.levels_file.read_bytes().splitlines() == live.read("levels")
