"""Ingest to and from real Kafka."""

import json
import time
from collections import defaultdict
from urllib.request import urlopen

import pytest

import streamcalc
from streamcalc.feeds.sources.source import back_off
from streamcalc.logs.kafka.input_writer import KafkaInputWriter
from streamcalc.logs.kafka.topics import create_missing
from tests.support.broker import last_of_each_partition, write_topic
from tests.support.broker_frames import Snapshot, kite_frame, kite_packet
from tests.support.feeds import T0, Vendor, encoded, kite, parsed, rows, wall
from tests.support.live import Live, today
from tests.support.processes import STREAMCALC, free_port, running, wait_for
from tests.support.scenario import Scenario, index, member


@pytest.fixture
def live(broker, prefix, tmp_path):
    with Live(broker, prefix, tmp_path) as run:
        yield run


def test_from_a_websocket_to_a_level_through_a_dropped_connection(live, tmp_path, save):
    _, tables = today(3600)
    members = [member("A", 100, 10), member("B", 100, 10)]
    live.worker(Scenario(tmp_path).add(members=members, index=[index("PR")], **tables).indices, clock="wall")
    port, symbols = free_port(), save("token,symbol\n1,A\n2,B\n")

    def heartbeats():
        return sum(b"heartbeat" in line for line in live.read("fx"))

    with Vendor() as vendor:
        ingest = live.start(
            "ingest", "kite", "--from", vendor.url, "--symbols", symbols, "--http", f":{port}"
        )
        vendor.connected()
        vendor.send([kite(1, 101.0, wall()), kite(2, 102.0, wall()), kite(9, 1.0, wall())], {"odd": 1})
        wait_for(lambda: live.records(1)[-1].get("level") == 1015 and heartbeats())

        vendor.refusing = 503
        vendor.drop()
        live.logged(ingest, "HTTP status 503")
        before = heartbeats()
        time.sleep(2)
        assert heartbeats() == before
        metrics = urlopen(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()
        assert 'streamcalc_ingest_left_out_total{cause="unlisted"} 1.0' in metrics
        assert "streamcalc_ingest_source_up 0.0" in metrics

        vendor.refusing = None
        vendor.connected(2)
        vendor.send([kite(1, 104.0, wall()), kite(2, 102.0, wall())])
        wait_for(lambda: live.records(1)[-1].get("level") == 1030 and heartbeats() > before)
        wait_for(lambda: live.records(1)[-1]["status"] == "firm", what="a firm level")
        live.stop(ingest)
    assert [reject["origin"] for reject in live.records(1, "rejects")] == [f"{vendor.url} message 2"]


async def test_a_files_frames_keep_each_symbol_on_one_partition_and_end_in_heartbeats(live, kafka, save):
    ticks = [kite(n % 30, 1.0 + n, T0 + 1000 * (n // 100), book=(1.0, 2.0)) for n in range(300)]
    live.command("ingest", "kite", "--from", save(b"\n".join(map(encoded, ticks)), "m.jsonl"))
    homes, records = defaultdict(set), live.read("ticks")
    async with kafka.consumer(kafka.topic("ticks"), auto_offset_reset="earliest") as consumer:
        for _ in records:
            record = await consumer.getone()
            for row in rows(parsed([record.value])):
                homes[row[2]].add(record.partition)
    assert len(rows(parsed(records))) == 600 and len(records) <= 4 * 7
    assert {len(each) for each in homes.values()} == {1} and len(set.union(*homes.values())) == 4
    ends = [
        last
        for name in ("ticks", "fx", "events")
        for last in last_of_each_partition(live.address, kafka.topic(name))
    ]
    assert parsed(ends) == [{"type": "heartbeat", "ts": T0 + 2000}] * 6


async def test_binary_frames_from_kafka_become_frames_of_ticks(live, kafka):
    topic = kafka.topic("vendor")
    await create_missing(kafka, {topic: (1, {})})
    write_topic(live.address, topic, [kite_frame(kite_packet(Snapshot("1", "8.05", bid="8", ask="8.1")))], 0)
    ingest = live.start("ingest", "kite", "--from", f"kafka://{live.address}/{topic}")
    found = wait_for(lambda: rows(parsed(live.read("ticks"))))
    live.stop(ingest)
    assert found == [("trade", T0, "1", "8.05"), ("quote", T0, "1", "8", "8.1")]


async def test_from_kafka_each_message_counts_once_across_a_kill(live, kafka, tmp_path):
    topic = kafka.topic("vendor")
    await create_missing(kafka, {topic: (2, {})})

    def send(prices):
        for partition in (0, 1):
            messages = (encoded({"after": kite(partition, float(price))}) for price in prices)
            write_topic(live.address, topic, messages, partition)

    def prices(at_least):
        found = wait_for(lambda: len(got := rows(parsed(live.read("ticks")))) >= at_least and got)
        return [[int(row[3]) for row in found if row[2] == token] for token in "01"]

    command = "ingest", "kite", "--from", f"kafka://{live.address}/{topic}"
    send(range(1, 101))
    first = live.start(*command)
    prices(200)
    send(range(101, 6001))
    first.kill()
    send([6000, 6001])  # begins with a repeat of what the first run may have given
    second = live.start(*command)
    assert prices(12002) == [list(range(1, 6002))] * 2
    live.stop(second)

    out, log = tmp_path / "out.jsonl", tmp_path / "to-file.log"
    for count in (12002, 12004):
        with running([*STREAMCALC, *command, "--out", out], log) as process:
            wait_for(lambda count=count: out.exists() and out.read_bytes().count(b"\n") >= count)
            process.terminate()
            assert process.wait(60) == 0, log.read_text()
        assert out.read_bytes().count(b"\n") == count
        send([6002])


async def test_a_commit_whose_answer_is_lost_is_not_made_again_and_a_replaced_writer_stops(kafka, live):
    topic, source = kafka.topic("out"), kafka.topic("vendor")
    await create_missing(kafka, {topic: (1, {}), source: (1, {})})
    writer, rival = (KafkaInputWriter(kafka, kafka.topic("group")) for _ in range(2))

    def write(who, value, offset):
        return who.write({(topic, 0): [(None, value)]}, {f"{source}[0]": offset}, back_off())

    try:
        await write(writer, b"1", 1)
        commit = writer._producer.commit_transaction

        async def unanswered():
            await commit()
            raise TimeoutError

        writer._producer.commit_transaction = unanswered
        await write(writer, b"2", 2)
        await write(rival, b"3", 4)
        with pytest.raises(streamcalc.StreamcalcError, match="taken over"):
            await write(writer, b"stale", 3)
    finally:
        await writer.close()
        await rival.close()
    assert live.lines(3, "out") == [b"1", b"2", b"3"]


def test_an_sdks_rate_goes_to_the_fx_topic(live, kafka):
    with streamcalc.Ingest("polygon", kafka) as feed:
        feed.send(json.dumps([{"ev": "C", "p": "USD/INR", "b": 86, "a": 86.01, "t": T0}]))
    assert rows(parsed(live.read("fx"))) == [("fx", T0, "USDINR", "86.005")]


async def test_a_kafka_source_waits_for_its_topic_and_reads_one_that_is_made_anew(live, kafka):
    topic = kafka.topic("vendor")
    ingest = live.start("ingest", "kite", "--from", f"kafka://{live.address}/{topic}")
    live.logged(ingest, "there is no topic")
    assert live.read("ticks") == []
    for prices in ((1, 2, 3), (4,)):
        await create_missing(kafka, {topic: (1, {})})
        live.send("vendor", *(encoded(kite(1, price)) for price in prices))
        wait_for(lambda last=str(prices[-1]): last in [row[3] for row in rows(parsed(live.read("ticks")))])
        async with kafka.admin() as admin:
            await admin.delete_topics([topic])
    assert [row[3] for row in rows(parsed(live.read("ticks")))] == ["1", "2", "3", "4"]
    assert "read again from its start" in ingest.log.read_text()
