"""The subscriber that fills a history, on both logs. The records are synthetic, and written by the tests."""

import asyncio
import json
import random
import signal
import sqlite3
from contextlib import closing
from datetime import date, timedelta

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from streamcalc.core.errors import InputError
from streamcalc.history.answers import closes_of
from streamcalc.history.keeping.filling import Filling, sole_writer
from streamcalc.history.store.writing import Writer
from streamcalc.host_clock import CLOCK
from streamcalc.logs.records import Partition
from streamcalc.logs.subscribing import log_of
from streamcalc.logs.topics import output_topics
from tests.history.support import Publisher, reading, streamed
from tests.support.either_log import embedded, kafka_when_long, on_kafka
from tests.support.processes import wait_for

DAYS = [date(2016, 2, 1) + timedelta(n) for n in range(8)]


class Run(Publisher):
    """Publishes as a worker does: closes and notices go on two topics."""

    def __init__(self, live, name="run"):
        super().__init__()
        self.live, self.log, self.path = live, log_of(live.place), live.folder / "kept.sqlite"
        self.create()
        live.send("journal", json.dumps({"entry": name}))

    def create(self):
        asyncio.run(self.log.create_missing(output_topics(self.log, 1, 1)))

    def day(self, day, cuts=3):
        lines = super().day(day, cuts)
        self.live.send("levels", *lines)
        self.live.send("history", *(line for line in lines if b'"intraday"' not in line))

    def fill(self):
        with sole_writer(self.path, self.log) as writer:
            asyncio.run(Filling(self.log, writer).run(to_end=True))

    def expire(self, topic, offset):
        partition = self.log.topic(topic), 0
        if self.live.address:
            wanted = {TopicPartition(*partition): RecordsToDelete(offset)}
            self.live.administer(lambda admin: admin.delete_records(wanted))
        else:
            asyncio.run(self.log.expire(1 << 60, {Partition(*partition): offset}))

    def make_anew(self, *topics):
        names = list(map(self.log.topic, topics))
        self.live.administer(lambda admin: admin.delete_topics(names))
        wait_for(lambda: not asyncio.run(self.log.count_partitions(names)))
        self.create()

    def gaps(self, lacks, *days):
        with reading(self.path) as history:
            return [(g.since, g.until, g.first_seq, g.last_seq) for g in history.gaps("A", lacks, *days)]

    def closes(self):
        with reading(self.path) as history:
            return [one.date for one in history.closes("A", all_revisions=True)]


@kafka_when_long
def test_each_record_is_taken_once_wherever_a_transaction_fails(live, monkeypatch):
    run, draw, add = Run(live), random.Random(1), Writer.add_levels

    def failing(writer, records, lost):
        add(writer, records[: draw.randrange(len(records) + 1)], lost)
        raise KeyboardInterrupt

    for day in DAYS[:4]:
        run.day(day, 70)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Writer, "add_levels", failing)
            run.fill()
        run.fill()
    run.fill()
    assert streamed(run.path) == run.published and run.closes() == DAYS[:4]
    assert run.gaps("levels") == run.gaps("closes") == []


@pytest.mark.long
def test_a_monitor_that_is_killed_again_and_again_has_each_record_once(live):
    run, draw = Run(live), random.Random(2)
    for day in DAYS:
        monitor = live.start("monitor", "--history", run.path, "--http", "127.0.0.1:0")
        live.logged(monitor, "http://")
        run.day(day, 3000)
        asyncio.run(asyncio.sleep(draw.uniform(0, 0.3)))
        monitor.send_signal(signal.SIGKILL)
        monitor.wait()
    monitor = live.start("monitor", "--history", run.path, "--http", "127.0.0.1:0")
    live.logged(monitor, "http://")
    wait_for(lambda: streamed(run.path) == run.published, 30)
    live.stop(monitor)
    assert run.closes() == DAYS and run.gaps("levels") == []


@kafka_when_long
def test_closes_are_made_up_when_levels_have_expired_and_the_gap_is_said(live, caplog):
    run = Run(live)
    run.day(DAYS[0])
    run.fill()
    for day in DAYS[1:4]:
        run.day(day)
    run.expire("levels", 30)
    run.fill()
    assert run.closes() == DAYS[:4] and run.gaps("closes") == []
    assert run.gaps("levels") == [(DAYS[0], DAYS[3], 6, 15)] and run.gaps("levels", DAYS[4]) == []
    assert "for 2 of its indices, intraday levels are missing" in caplog.text and "retention" in caplog.text
    kept = [
        line for n, line in enumerate(run.published["A"], 1) if not 6 <= n <= 15 or b"intraday" not in line
    ]
    assert streamed(run.path)["A"] == kept


@kafka_when_long
def test_closes_that_have_expired_everywhere_are_said_by_the_command(live, caplog):
    run = Run(live)
    for day in DAYS[:2]:
        run.day(day)
    run.fill()
    for day in DAYS[2:6]:
        run.day(day)
    run.expire("levels", 40)
    run.expire("history", 16)
    run.fill()
    assert run.closes() == [*DAYS[:2], *DAYS[4:6]]
    assert run.gaps("closes") == [(DAYS[1], DAYS[4], None, None)] and run.gaps("closes", DAYS[5]) == []
    caplog.clear()
    live.options = []
    assert len(live.do("history", "A", "--history", run.path).splitlines()) == 5
    assert f"A: closes and notices may be missing from {DAYS[1]} up to {DAYS[4]}: retention" in caplog.text


@embedded
def test_an_index_that_began_after_a_gap_is_not_doubted(live):
    run = Run(live)
    for day in DAYS[:2]:
        run.day(day)
    run.expire("history", 4)
    run.published["NEW"] = []
    run.day(DAYS[2])
    run.fill()
    with reading(run.path) as history:
        assert history.gaps("A", "closes") and not history.gaps("NEW", "closes")


@pytest.mark.long
@on_kafka
def test_topics_that_were_made_anew_are_read_from_their_start_though_they_have_grown(live):
    run = Run(live)
    run.day(DAYS[0])
    run.fill()
    run.day(DAYS[1])
    run.make_anew("levels", "history")
    for day in DAYS[2:5]:
        run.day(day)
    run.fill()
    assert run.closes() == [DAYS[0], *DAYS[2:5]]
    assert run.gaps("closes") == [(DAYS[0], DAYS[2], None, None)]
    assert run.gaps("levels") == [(DAYS[0], DAYS[2], 6, 10)]


@embedded
def test_a_log_that_was_put_back_from_a_backup_repeats_nothing_and_is_no_gap(live):
    run, log = Run(live), live.path / "log.sqlite"
    run.day(DAYS[0])
    with closing(sqlite3.connect(log)) as db:
        db.execute("VACUUM INTO ?", [str(live.folder / "backup")])
    before = {index: list(own) for index, own in run.published.items()}
    run.day(DAYS[1])
    run.fill()
    (live.folder / "backup").replace(log)
    run.fill()
    run.published = before
    for day in DAYS[1:3]:
        run.day(day)
    run.fill()
    assert streamed(run.path) == run.published and run.gaps("closes") == run.gaps("levels") == []


@embedded
def test_a_file_of_another_run_or_prefix_or_writer_is_refused_and_left_alone(live):
    run = Run(live)
    run.day(DAYS[0])
    run.fill()
    with sole_writer(run.path, run.log), pytest.raises(InputError, match="another process is keeping"):
        run.fill()
    run.log.prefix = "other"
    with pytest.raises(InputError, match="is the history of the prefix streamcalc, not other"):
        run.fill()
    live.path.rename(live.folder / "old")
    second = Run(live, "second")
    second.published = {"C": []}
    for day in DAYS:
        second.day(day)
    with pytest.raises(InputError, match="is not the history of the run in"):
        second.fill()
    assert streamed(run.path) == run.published


@embedded
def test_another_record_under_a_seq_that_is_stored_is_refused(live):
    run = Run(live)
    run.day(DAYS[0])
    run.fill()
    run.published = {"A": []}
    run.day(DAYS[1])
    with pytest.raises(InputError, match="another record of A with seq"):
        run.fill()
    assert run.closes() == DAYS[:1]


@embedded
def test_what_is_no_record_is_skipped_aloud(live, caplog):
    run = Run(live)
    odd = (
        b"\xff",
        b"[]",
        b'{"type":"close","index":"A","seq":%d}' % 10**19,
        b'{"type":"past_closes","index":"A"}',
    )
    for topic in ("levels", "history"):
        live.send(topic, *odd, b'{"type":"of a later release","index":"A"}')
    run.day(DAYS[0])
    run.fill()
    assert streamed(run.path) == run.published and caplog.text.count("skipped what is no record") == 7


@embedded
def test_days_are_counted_back_from_the_latest_level_and_not_from_today(live):
    run = Run(live)
    for day in DAYS:
        run.day(day)

    async def until_pruned(writer):
        filling = asyncio.create_task(Filling(run.log, writer, intraday_days=2).run())
        while not (writer.fact("pruned_to") or filling.done()):
            await asyncio.sleep(0.01)
        filling.cancel()

    with sole_writer(run.path, run.log) as writer:
        asyncio.run(until_pruned(writer))
    with reading(run.path) as history:
        assert [len(history.levels("A", day)) for day in DAYS] == [0] * 5 + [3] * 3
        assert history.levels_kept_from() == DAYS[5] and len(history.notices("A")) == len(DAYS)
    assert run.closes() == DAYS and streamed(run.path)["A"] == run.published["A"][23:]


@embedded
def test_a_file_that_nobody_has_kept_for_long_says_so(live, monkeypatch, caplog):
    run, now = Run(live), 1_700_000_000
    run.day(DAYS[0])

    def warnings_after(seconds, *, is_kept=False):
        monkeypatch.setattr(type(CLOCK), "seconds", lambda _: now + seconds)
        if is_kept:
            run.fill()
        caplog.clear()
        assert len(closes_of(run.path, "A", date.min, date.max)) == 1
        return caplog.text

    assert not warnings_after(0, is_kept=True)
    assert not warnings_after(540)
    assert "was last up to date at 2023-11-14 22:13 UTC" in warnings_after(660)
    assert not warnings_after(720, is_kept=True)  # though nothing has been published since
