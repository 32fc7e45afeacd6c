"""Without what Windows lacks. This runs on Linux, so it shows only that we do not depend on those things."""

import json
import signal
import sys

import pytest

from streamcalc.formats.files.locks import locked
from tests.support.live import Live
from tests.support.scenario import MON, at, through, trade

LACKING = """
import asyncio, os, sys
sys.modules.update(fcntl=None, resource=None)
del os.fork, os.pread
asyncio.SelectorEventLoop.add_signal_handler = asyncio.AbstractEventLoop.add_signal_handler
"""


@pytest.mark.parametrize("has_flock", [True, False])
@pytest.mark.parametrize("name", ["", "levels.jsonl"])
def test_a_lock_has_one_holder(tmp_path, monkeypatch, has_flock, name):
    if not has_flock:
        monkeypatch.setitem(sys.modules, "fcntl", None)
    (path := tmp_path / name).touch()
    with locked(path, "wait") as first, locked(path, "try") as second, locked(path, "ask") as asker:
        assert (first, second, asker) == (True, False, False)
    with locked(path, "ask") as one, locked(path, "ask") as another:
        assert one and another
    with locked(path, "try") as next_holder:
        assert next_holder


def test_a_run_starts_publishes_and_stops(pair, tmp_path):
    (site := tmp_path / "site").mkdir()
    (site / "sitecustomize.py").write_text(LACKING)
    env = {"PYTHONPATH": ":".join([str(site), *sys.path])}
    with Live(None, "", tmp_path) as live:
        worker = live.worker(pair.indices, "--inbox", tmp_path / "inbox", "--http", "127.0.0.1:0", env=env)
        pair.write(trade(at(MON, "10:00"), "A", 110), through(MON))
        live.command("feed", pair.data, env=env)
        published = live.lines(4)
        second = live.worker(pair.indices, ready=False, env=env)
        assert second.wait(60) == 2 and "another run is writing" in second.log.read_text()
        worker.send_signal(signal.SIGINT)
        assert worker.wait(60) == 0 and "Traceback" not in worker.log.read_text()
    assert (live.path / ".lock").exists() and json.loads(published[-1])["type"] == "close"
    assert live.levels_file.read_bytes().splitlines() == published
