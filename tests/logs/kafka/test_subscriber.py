"""`subscribe` and `streamcalc tail` against real Kafka."""

import asyncio
import os
import pty
import signal
import subprocess
from contextlib import aclosing, suppress

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from streamcalc.logs.kafka import subscriber
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.subscriber import KafkaSubscription
from streamcalc.logs.subscribing import subscribe
from streamcalc.logs.trouble import Unreachable
from tests.support.broker import Broker, write_topic
from tests.support.desk_servers import PARTITIONS, create_topics, publish
from tests.support.processes import STREAMCALC, cli, free_port, running
from tests.support.records import close, intraday, notice
from tests.support.waiting import background, until

UNKNOWN = b'{"type": "later", "index": "A"}'


@pytest.fixture(autouse=True)
def progress_is_logged(caplog):
    caplog.set_level("INFO", "streamcalc")


async def collect(records, into):
    async with aclosing(records):
        async for record in records:
            into.append(record)


def seqs(records):
    return [record.seq for record in records]


async def test_it_gives_committed_records_of_known_types_for_the_chosen_indices(kafka, caplog):
    await create_topics(kafka, "levels")
    await publish(kafka, "levels", intraday("A", 1, "9.99"), abort=True)
    broken = intraday("A", 2, "null")
    await publish(kafka, "levels", intraday("A", 1, "1.10"), intraday("B", 1, "2.00"), UNKNOWN, broken)
    await publish(kafka, "levels", notice("A", 2, "why"), close("A", 3, "1.20"))
    async with background(collect(subscribe(kafka, indices=["A"], from_start=True), got := [])):
        await until(lambda: len(got) == 3)
    assert [type(record).__name__ for record in got] == ["Intraday", "Notice", "Close"]
    assert str(got[0].level) == "1.10"
    assert caplog.text.count("skipped") == 1


async def test_it_begins_at_the_end_and_finds_added_partitions(kafka, caplog, monkeypatch):
    monkeypatch.setattr(subscriber, "SURVEY_SECONDS", 0)
    await create_topics(kafka, "levels")
    await publish(kafka, "levels", intraday("A", 1, "1.00"))
    async with background(collect(subscribe(kafka), got := [])):
        await until(lambda: "following" in caplog.text)
        await publish(kafka, "levels", intraday("A", 2, "1.00"))
        await until(lambda: got)
        async with kafka.admin() as admin:
            await admin.create_partitions({kafka.topic("levels"): NewPartitions(PARTITIONS + 1)})
        write_topic(kafka.servers, kafka.topic("levels"), [intraday("B", 7, "1.00")], PARTITIONS)
        await until(lambda: len(got) == 2)
    assert seqs(got) == [2, 7]


async def test_it_waits_for_the_topic_without_creating_it(kafka, caplog):
    async with background(collect(subscribe(kafka), got := [])):
        await until(lambda: "waiting for" in caplog.text)
        async with kafka.admin() as admin:
            assert kafka.topic("levels") not in await admin.list_topics()
        await create_topics(kafka, "levels")
        await publish(kafka, "levels", intraday("A", 1, "1.00"))
        await until(lambda: seqs(got) == [1])


async def test_records_that_kafka_dropped_unread_are_reported(kafka, caplog):
    await create_topics(kafka, "levels")
    write_topic(kafka.servers, kafka.topic("levels"), [b"x" * 600_000] * 6 + [b"last"])  # more than one fetch
    async with (
        aclosing(KafkaSubscription(kafka, ["levels"], since=0).batches()) as batches,
        kafka.admin() as admin,
    ):
        await anext(batches)
        await admin.delete_records({TopicPartition(kafka.topic("levels"), 0): RecordsToDelete(6)})
        async with asyncio.timeout(90):
            while (await anext(batches))[-1].value != b"last":
                pass
    assert "going on from offset 6" in caplog.text


@pytest.mark.long
async def test_it_outlasts_a_broker_restart_with_no_gap_and_no_repeat(tmp_path, caplog):
    with Broker(tmp_path) as own:
        kafka = Kafka(own.address)
        await create_topics(kafka, "levels")
        write_topic(own.address, kafka.topic("levels"), [intraday("A", 1, "1.00")])
        async with background(collect(subscribe(kafka, from_start=True), got := [])):
            await until(lambda: got)
            await asyncio.to_thread(own.stop)
            await until(lambda: "; trying again" in caplog.text)
            own.start()
            write_topic(own.address, kafka.topic("levels"), [intraday("A", 2, "1.00")])
            await until(lambda: len(got) > 1)
    assert seqs(got) == [1, 2]


async def test_a_wrong_address_is_an_error_and_not_a_wait():
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(Unreachable, match=address):
        await anext(subscribe(Kafka(address)))


def tail(kafka, *options):
    return ["tail", "--kafka", kafka.servers, "--prefix", kafka.prefix, *options]


async def test_tail_gives_a_pipe_the_published_bytes(kafka):
    assert "no topic" in cli(*tail(kafka, "--to-end"), status=2).stderr
    await create_topics(kafka, "levels")
    wanted = [intraday("A", 1, "1.10"), UNKNOWN, notice("C", 1, "why")]
    await publish(kafka, "levels", *wanted, intraday("B", 1, "2.00"))
    await publish(kafka, "levels", intraday("A", 2, "9.99"), abort=True)
    printed = cli(*tail(kafka, "--to-end", "--index", "A", "--index", "C")).stdout
    assert sorted(printed.encode().splitlines()) == sorted(wanted)


async def test_tail_gives_a_terminal_readable_text(kafka):
    await create_topics(kafka, "levels")
    records = (
        intraday("A", 1, "1000.10"),
        notice("A", 2, "red\x1b[31m\nline"),
        close("A", 3, "1.20", revision=1),
    )
    await publish(kafka, "levels", *records)
    screen, terminal = pty.openpty()
    command = [*STREAMCALC, *tail(kafka, "--to-end")]
    subprocess.run(command, stdout=terminal, env=os.environ | {"NO_COLOR": "1"}, check=True, timeout=120)
    os.close(terminal)
    lines = []
    with os.fdopen(screen) as shown, suppress(OSError):  # how Linux says that a terminal has closed
        lines.extend(" ".join(line.split()) for line in shown)
    assert lines == [
        "2024-01-22 03:45:00 UTC A 1000.10 USD firm coverage 98.00%",
        r"2024-01-22 03:45:15 UTC A held red\x1b[31m\nline",
        "2024-01-22 12:30:00 UTC A 1.20 USD firm close of 2024-01-22, revision 1",
    ]


async def test_tail_follows_until_ctrl_c(kafka, tmp_path):
    await create_topics(kafka, "levels")
    log, record = tmp_path / "log", intraday("A", 1, "1.00")
    with running([*STREAMCALC, *tail(kafka, "--from-start")], log) as process:
        await publish(kafka, "levels", record)
        await until(lambda: record in log.read_bytes())
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert "Traceback" not in log.read_text()
