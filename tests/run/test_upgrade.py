"""An upgrade in place, from the first release. Its source is taken from this repository's history."""

import json
import sys

import pytest

from streamcalc import Kafka
from streamcalc.formats.events.timestamps import read_time
from tests.support.either_log import on_kafka
from tests.support.live import by_index
from tests.support.processes import running, wait_for
from tests.support.releases import unpacked
from tests.support.steady_feed import END, SteadyFeed, portions

RELEASE = "3a5fb45"


@pytest.mark.long
@pytest.mark.parametrize("ending", ["terminate", "kill"])
@on_kafka
def test_this_release_takes_over_at_midday_with_no_gap(live, tmp_path, ending):
    old = unpacked(RELEASE, "0.1.0", tmp_path / "old", definitions := "replay_data/five-rulebooks/indices")
    indices, log = old / definitions, tmp_path / "old.log"
    command = [sys.executable, "-P", "-m", "streamcalc", "run", "--indices", indices, "--clock", "event"]
    morning, rest = portions([read_time("2024-03-12T07:00:00Z"), END])
    with running([*command, "--partitions", 2, *live.options], log, {"PYTHONPATH": str(old)}) as first:
        wait_for(lambda: "calculating" in log.read_text(), what=log)
        with SteadyFeed(Kafka(live.address, live.prefix)) as feed:
            feed.call(feed.send(morning)).result()
            wait_for(lambda: "2024-03-12T07:00:00Z" in feed.arrivals)
            assert json.loads(live.read("journal")[-1])["version"] == 1
            second = live.worker(indices)
            getattr(first, ending)()
            live.logged(second, "calculating")
            feed.call(feed.send(rest)).result()
            wait_for(lambda: live.journal()[-1]["finished"] >= "2024-03-13", 300, every=1)
    live.stop(second)
    for lines in by_index(published := live.read("levels")).values():
        assert [json.loads(line)["seq"] for line in lines] == list(range(1, len(lines) + 1))
    assert f"ok: {len(published):,} records" in live.command("audit").stdout and len(published) > 90_000
    assert "ok: " in live.command("audit", "--date", "2024-03-12").stdout
