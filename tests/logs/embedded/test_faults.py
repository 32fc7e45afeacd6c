"""The demo's days give the replay's bytes through kills and a full disk."""

import json
import random
import resource
import shutil
import time
from bisect import bisect_right
from datetime import date

import pytest

from streamcalc.formats.events.timestamps import read_time
from tests.history.support import streamed
from tests.support.disks import fill, small_disk
from tests.support.live import by_index
from tests.support.operating import Operated
from tests.support.processes import cli, no_room, wait_for
from tests.support.scenario import MON, replay, through
from tests.support.steady_feed import DATA, END, PARTITIONS, portions

MORNING = read_time("2024-03-11T07:00:00Z")


class Days:
    """The input up to `until` in `count` slices, with as many levels due after each."""

    def __init__(self, lines, until, count):
        stamps = [read_time(json.loads(line)["ts"]) for line in lines]
        total = bisect_right(stamps, until)
        times = sorted({stamps[total * (n + 1) // count - 1] for n in range(count)})
        self.slices = portions([*times, END])[:-1]
        self.due = [bisect_right(stamps, ts) for ts in times]
        self.expected, self.sent = b"".join(line + b"\n" for line in lines[:total]), 0

    def send(self, live, count=1):
        some, self.sent = self.slices[self.sent : self.sent + count], self.sent + count
        for place, (topic, number) in enumerate(PARTITIONS):
            live.send(topic, *(line for each in some for line in each[place]), partition=number)

    def finish(self, live):
        self.send(live, len(self.slices))
        wait_for(lambda: live.levels_file.stat().st_size >= len(self.expected), 180)
        assert live.levels_file.read_bytes() == self.expected
        assert live.read("levels") == self.expected.splitlines()
        assert f"ok: {self.due[-1]:,} records" in live.do("audit")


@pytest.fixture(scope="module")
def first_day(tmp_path_factory):
    data = tmp_path_factory.mktemp("data") / "day"
    shutil.copytree(DATA, data, ignore=shutil.ignore_patterns("*-03-12.*", "*-03-13.*"))
    return replay(data, data.with_name("out"), last=date(2024, 3, 11), levels_only=True).lines


def killed(live, days, kills, seed):
    """Input keeps coming while the run works. Some kills fall in its recovery, and some on a commit."""
    chance, published, cut_short = random.Random(seed), b"", 0
    each = len(days.slices) // (kills + 1)
    for _ in range(kills):
        flags = "--partitions", 2, "--checkpoint-every", chance.choice((0, 60))
        worker = live.worker(DATA / "indices", *flags, ready=False)
        moment = chance.choice(("recovery", "cut", "cut", "commit", "commit"))
        wait_for(lambda: b"levels go to" in worker.log.read_bytes(), every=0.005)  # noqa: B023
        if moment != "recovery":
            live.logged(worker, "calculating")
        for _ in range(each - 2):
            days.send(live)
            if moment == "recovery" and chance.random() < 0.3:
                break
        days.send(live, 2)
        if moment == "commit":
            wal, ends = live.path / "log.sqlite-wal", time.monotonic() + 1
            before = wal.stat().st_mtime_ns
            while wal.stat().st_mtime_ns == before and time.monotonic() < ends:
                pass
        else:
            time.sleep(chance.uniform(0, 0.03))
        worker.kill()
        assert worker.wait() == -9 and "Traceback" not in worker.log.read_text()
        before, published = published, live.levels_file.read_bytes()
        assert published.startswith(before) and days.expected.startswith(published)
        cut_short += published.count(b"\n") < days.due[days.sent - 1]
    print(f"{cut_short} of {kills} kills left levels unpublished, and {len(published):,} bytes were out")
    assert cut_short >= kills / 2 and published
    live.worker(DATA / "indices")
    days.finish(live)


def test_a_morning_through_four_kills(live, first_day):
    killed(live, Days(first_day, MORNING, 40), 4, seed=1)


@pytest.mark.long
def test_all_three_days_through_a_hundred_kills(live, tmp_path):
    killed(live, Days(replay(DATA, tmp_path / "out").lines, END, 1010), 100, seed=2)


@pytest.mark.parametrize(
    "whole", [False, pytest.param(True, marks=pytest.mark.long)], ids=["morning", "days"]
)
def test_a_full_disk_is_foretold_named_without_a_flood_and_outlasted(tmp_path, first_day, whole):
    days = Days(replay(DATA, tmp_path / "out").lines, END, 10) if whole else Days(first_day, MORNING, 10)
    with small_disk(tmp_path / "disk", 128) as disk, Operated(None, "", tmp_path, disk / "live") as live:

        def causes():
            return {each["cause"]: each["reason"] for each in live.status(status=None)["attention"]}

        worker = live.worker(DATA / "indices", "--partitions", 2)
        days.send(live, 2)
        live.lines(days.due[1])
        assert "disk" not in causes()
        fill(disk, leaving=8 << 20)
        assert f"the disk of {live.path} has 8 MB free" in causes()["disk"]
        live.stop(worker)

        days.send(live, 6)
        filler = fill(disk)
        assert "has 0 MB free" in causes()["disk"] and "no_worker" in causes()
        assert f"ok: {days.due[1]:,} records" in live.do("audit")
        said = live.command("feed", DATA, "--kafka-patience", 0, status=1).stderr
        assert said.splitlines()[-1].startswith(f"streamcalc: {live.path}/log.sqlite: the disk is full")

        fill(disk, leaving=300_000)  # enough to start, and not for the levels
        worker = live.worker(DATA / "indices")
        live.logged(worker, f"{live.path}/log.sqlite: the disk is full")
        wait_for(lambda: worker.log.read_text().count("recovering from what was committed") == 3)
        lines = worker.log.read_text().splitlines()
        if whole:  # it waits 12 seconds for a pulse that cannot be written
            assert "has 0 MB free" in causes()["disk"]
        time.sleep(3.5)
        assert worker.log.read_text().splitlines() == lines and worker.poll() is None
        assert days.expected.startswith(live.levels_file.read_bytes())

        assert "history.sqlite: the disk is nearly full" in worker.log.read_text()

        filler.unlink()
        days.finish(live)
        wait_for(lambda: streamed(live.path / "history.sqlite") == by_index(live.read("levels")), 20, every=1)
        wait_for(lambda: "disk" not in causes(), 20)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_copy_that_is_cut_short_within_a_line_is_made_whole(live, first_day):
    """A limit on the size of files stops the copy first, since the log is compressed. It needs no root."""
    days = Days(first_day, read_time("2024-03-11T10:00:00Z"), 10)
    limit = len(days.expected) - 1000
    worker = live.worker(DATA / "indices", "--partitions", 2)
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    days.send(live, 10)
    live.lines(days.due[-1])
    live.logged(worker, f"{live.levels_file}: is not up to date: File too large")
    assert live.levels_file.read_bytes() == days.expected[:limit]
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)  # no level follows
    days.finish(live)


def test_feed_names_the_log_that_it_cannot_write(live, pair):
    flags = *live.options, "--kafka-patience", 0
    said = cli("feed", pair.write(through(MON)).data, *flags, status=1, preexec_fn=no_room).stderr
    assert said.splitlines()[-1].startswith(f"streamcalc: {live.path}/log.sqlite: the disk is full")
