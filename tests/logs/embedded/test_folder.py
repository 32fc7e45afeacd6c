"""A run's folder: who may write in it, and what becomes of one that is wrong."""

import asyncio
import json
import sqlite3
import subprocess
import sys
from contextlib import aclosing, closing

import cramjam
import pytest

import streamcalc
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from tests.deploy.servers import get
from tests.support.feeds import T0, encoded, kite, parsed, rows
from tests.support.live import line
from tests.support.processes import ROOT, STREAMCALC, free_port, running, wait_for
from tests.support.scenario import MON, TUE, at, close, index, member, through, trade
from tests.support.waiting import until

WHY = ("--why", "checking", "--who", "asha", "--yes")
MEMBERS = [member("A", 100, 10), member("B", 100, 10)]
WRITER = """
import sys
from pathlib import Path
from tests.support.either_log import InFolder

for n in range(40):
    InFolder(Path(sys.argv[1])).write("ticks", [f"{sys.argv[2]} {n} {m}" for m in range(3)], 0)
"""


@pytest.fixture
def pair(scenario):
    """The level is 5 * (A + B)."""
    return scenario.add(members=MEMBERS, index=[index("PR")])


@pytest.fixture
def monday(live, pair):
    """Its worker."""
    live.do("feed", pair.write(trade(at(MON, "10:00"), "A", 110), through(MON)).data, "--partitions", 1)
    worker = live.worker(pair.indices)
    live.lines(4)
    return worker


def test_processes_that_make_the_folder_and_write_at_once_lose_and_repeat_nothing(live, tmp_path):
    env, log = {"PYTHONPATH": str(ROOT)}, tmp_path / "writers.log"
    command = [sys.executable, "-c", WRITER, live.path]
    writers = [live.enter_context(running([*command, name], log, env)) for name in "abc"]
    assert [writer.wait(120) for writer in writers] == [0] * 3, log.read_text()
    found = [value.decode().split() for value in live.read("ticks")]
    assert [m for _, _, m in found] == list("012") * 120
    for name in "abc":
        assert [int(n) for who, n, _ in found[::3] if who == name] == list(range(40))


def test_every_command_takes_the_folder_from_the_environment_with_the_run_up_or_down(
    live, pair, monday, tmp_path, monkeypatch
):
    monkeypatch.setenv("STREAMCALC_LIVE", str(live.path))
    live.options = []

    def reads(name):
        assert live.do("tail", "--to-end").encode() == live.levels_file.read_bytes()
        assert "1050.00" in live.do("status", "--date", MON, status=None)
        assert "1050.00" in live.do("explain", "PR", "--at", at(MON, "10:01").isoformat())
        assert "ok: " in live.do("audit") and "ok: 1 family" in live.do("check", pair.indices)
        live.do("record", "--out", tmp_path / name)
        assert (tmp_path / name / "manifest.json").exists()

    reads("up")
    assert live.do("hold", "demo", *WHY).endswith("demo is held.\n")
    assert live.do("resume", "demo", *WHY).endswith("demo is resumed.\n")
    live.stop(monday)

    reads("down")
    assert f"streamcalc run --indices DIR --out {live.path}" in live.do("status", status=1)
    until = at(TUE, "17:00").isoformat()
    assert "not in force yet" in live.do("override", "B", 102, "--until", until, *WHY, "--wait", 0, status=1)
    assert "not in force yet" in live.do("confirm", "A", *WHY, "--wait", 0, status=1)
    (fix := tmp_path / "fix.jsonl").write_text(line(close(at(MON, "15:30"), "A", MON, 112)))
    assert "published 1 revised close" in live.do("restate", fix, "--from", MON, *WHY)
    assert json.loads(live.levels_file.read_bytes().splitlines()[-1])["level"] == 1060

    live.enter_context(
        running([*STREAMCALC, "run", "--indices", pair.indices, "--clock", "event"], tmp_path / "run.log")
    )
    live.heartbeat(at(TUE, "16:00"))
    assert live.last("PR", at(TUE, "16:00"))["level"] == 5 * (112 + 102)
    assert "ok: " in live.do("audit")


def test_the_monitor_shows_a_run_that_is_down(live, monday):
    live.stop(monday)
    live.logged(live.start("monitor", "--http", f"127.0.0.1:{(port := free_port())}"), "http://")
    wait_for(lambda: "1050.00" in get(port, "/api/board")[1])


def test_ingest_and_an_sdk_may_come_first(live, save, tmp_path):
    live.do("ingest", "kite", "--from", save(encoded(kite(1, 101.0)) + b"\n", "kite.jsonl"))
    assert rows(parsed(live.read("ticks"))) == [("trade", T0, "1", "101")]

    live.topics.place = streamcalc.LiveFolder(str(tmp_path / "another"))
    with streamcalc.Ingest("kite", live.topics.place) as ingest:
        ingest.send([kite(2, 102.0)])
    assert rows(parsed(live.read("ticks"))) == [("trade", T0, "2", "102")]


def test_an_sdks_thread_may_outlive_the_main_one_and_never_close_its_feed(live):
    script = f"""
import streamcalc, threading
ingest = streamcalc.Ingest("kite", streamcalc.LiveFolder({str(live.path)!r}))
message = {json.dumps([kite(2, 102.0)])!r}
threading.Thread(target=lambda: (threading.main_thread().join(), ingest.send(message))).start()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert (done.stderr, rows(parsed(live.read("ticks")))) == ("", [("trade", T0, "2", "102")])


async def test_a_subscriber_may_come_before_the_run(live, pair):
    async with aclosing(streamcalc.subscribe(live.place, indices=["PR"])) as records:
        first = asyncio.ensure_future(anext(records))
        await until(lambda: live.worker(pair.indices, "--partitions", 1))
        live.heartbeat(at(MON, "10:01"))
        assert [(await first).seq, (await anext(records)).seq] == [1, 2]


def test_a_second_run_and_a_folder_in_other_use_are_refused(live, pair, monday, tmp_path):
    assert f"another run is writing in {live.path}" in live.do("run", "--indices", pair.indices, status=2)
    (mine := tmp_path / "mine").mkdir()
    (mine / "mine.csv").write_text("")
    live.options = ["--live", str(mine)]
    for command in (("run", "--indices", pair.indices), ("feed", pair.data)):
        assert "holds mine.csv, and no run" in live.do(*command, status=2)
    assert [path.name for path in mine.iterdir()] == ["mine.csv"]


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("status", 1),
        ("status --date 2024-01-08", 1),
        ("hold demo --why checking --yes", 1),
        ("tail --to-end", 2),
        ("audit", 2),
        ("explain PR --at 2024-01-08T05:00:00Z", 2),
        ("restate --from 2024-01-08 --who asha --why checking", 2),
    ],
)
def test_a_mistyped_folder_is_named_and_not_made(live, command, status, caplog):
    said = live.do(*command.split(), status=status) + caplog.text
    assert f"{live.path} does not exist" in said and not live.path.exists()


def of_another_program(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE mine (n)")


def changed(statement):
    def change(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.execute(statement)

    return change


def with_a_digit_changed(path):
    """Such that zstd by itself would notice nothing."""

    def spoilt(content):
        return bytes(cramjam.zstd.compress(bytes(cramjam.zstd.decompress(content)).replace(b"110", b"118")))

    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.create_function("spoilt", 1, spoilt)
        db.execute("UPDATE batches SET content = spoilt(content) WHERE rowid = 1")


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda path: path.write_text("not a database, but long enough"), "cannot be used as a run's log"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "cannot be used as a run's log"),
        (of_another_program, "is some other program's database"),
        (changed("PRAGMA user_version = 99"), "has format version 99, which needs a later release"),
        (changed("UPDATE batches SET content = substr(content, 2)"), "is damaged"),
        (changed("DELETE FROM batches"), "is damaged"),
        (with_a_digit_changed, "is damaged"),
    ],
)
def test_a_damaged_or_foreign_log_is_named_and_nothing_is_published(live, pair, spoil, problem):
    live.send("ticks", trade(at(MON, "10:00"), "A", 110))
    live.heartbeat(at(MON, "16:00"))
    spoil(path := live.path / "log.sqlite")
    assert f"{path}: {problem}" in live.do("run", "--indices", pair.indices, "--clock", "event", status=2)
    assert live.levels_file.read_bytes() == b""


def test_a_log_that_was_emptied_or_removed_does_not_begin_seq_again(live, pair, monday):
    live.stop(monday)
    (path := live.path / "log.sqlite").write_bytes(b"")
    run = "run", "--indices", pair.indices, "--clock", "event"
    assert f"{path}: is empty, but" in live.command(*run, status=2, timeout=30).stderr
    path.unlink()
    assert "holds expected, and no run" in live.do(*run, status=2)


def test_the_file_of_levels_is_made_again_and_never_added_to_once_it_is_anothers(live, monday):
    mine = wait_for(live.levels_file.read_bytes) + b"my note\n"
    live.levels_file.write_bytes(mine)
    live.heartbeat(at(TUE, "16:00"))
    whole = b"".join(each + b"\n" for each in live.lines(8))
    live.logged(monday, f"{live.levels_file}: is not up to date: something else has written to it")
    assert live.levels_file.read_bytes() == mine
    live.levels_file.unlink()
    wait_for(lambda: live.levels_file.exists() and live.levels_file.read_bytes() == whole)


async def test_the_room_that_a_day_needs_includes_its_plain_copy(live, monkeypatch):
    """Three days of these levels are 6 MB as text, and a hundredth of that in the log."""
    log = EmbeddedLog(live.place)
    await log.create_missing({log.topic("levels"): (1, "output")})
    live.send("levels", *["x" * 199] * 10_000)
    monkeypatch.setattr("streamcalc.logs.embedded.embedded_log._LEAST_ROOM", 0)
    usage = type("Usage", (), {"total": 10**9, "free": 7_000_000})
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage)
    assert await log.lack_of_room() is None
    usage.free = 5_000_000
    assert "has 5 MB free, and the run adds up to 2 MB a day" in await log.lack_of_room()
