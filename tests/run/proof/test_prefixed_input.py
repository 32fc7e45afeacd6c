"""Release 0.2 rejected JSON behind Schema Registry's prefix, and its journals must still audit clean."""

import json
import sys

from tests.support.either_log import on_kafka
from tests.support.live import line
from tests.support.processes import cli, running, wait_for
from tests.support.releases import unpacked
from tests.support.scenario import MON, at, trade


def prefixed(event):
    return b"\0\0\0\0\7" + line(event).encode()


@on_kafka
def test_what_a_release_rejected_stays_rejected(live, pair, tmp_path):
    old, log = unpacked("d6317cb", "0.2.0", tmp_path / "old"), tmp_path / "old.log"
    options = "--indices", pair.indices, "--clock", "event", "--partitions", 1, *live.options
    with running(
        [sys.executable, "-P", "-m", "streamcalc", "run", *options], log, {"PYTHONPATH": str(old)}
    ) as first:
        wait_for(lambda: "calculating" in log.read_text() or first.poll(), what=log)
        live.send("ticks", prefixed(trade(at(MON, "09:59"), "A", 104)))
        live.heartbeat(at(MON, "10:00"))
        live.lines(1)
        assert "not valid JSON" in live.records(1, "rejects")[0]["reason"]
        first.terminate()
        first.wait(60)
    worker = live.worker(pair.indices)
    live.send("ticks", prefixed(trade(at(MON, "10:01"), "A", 102)), b"\0\0\0\0\7\2A")
    live.heartbeat(at(MON, "23:00"))
    levels = [float(record["level"]) for record in live.records(4)]
    live.stop(worker)
    assert levels[0] == 1000 < levels[-1]
    assert "Avro or protobuf" in json.loads(live.read("rejects")[1])["reason"]
    assert "ok: 4 records" in live.command("audit").stdout
    live.command("record", "--date", MON, "--out", tmp_path / "kept")
    assert "ok: 4 records" in cli("audit", tmp_path / "kept").stdout
