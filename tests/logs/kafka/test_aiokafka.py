"""What we rely on in aiokafka, and the traps that we step around, confirmed on real Kafka."""

import asyncio

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.errors import MessageSizeTooLargeError

from streamcalc import Kafka, StreamcalcError
from streamcalc.formats.events.log_records import Fetched
from streamcalc.formats.events.scanner.loading import LOADER
from streamcalc.formats.events.scanner.scanning import Spans
from streamcalc.logs.kafka.client.fetch import fetcher
from streamcalc.logs.kafka.client.sending import PRODUCER, send_all
from streamcalc.logs.kafka.client.trouble import PASSING
from streamcalc.logs.kafka.topics import create_missing
from streamcalc.logs.records import Spread
from streamcalc.logs.trouble import InputLost


@pytest.fixture
async def kafka(broker, prefix):
    kafka = Kafka(broker, prefix)
    await create_missing(
        kafka, {prefix: (1, {"max.message.bytes": "2000", "message.timestamp.type": "LogAppendTime"})}
    )
    return kafka


@pytest.fixture(autouse=True)
def with_the_scanner(monkeypatch):
    monkeypatch.setenv("STREAMCALC_SCANNER", "wait")
    assert LOADER.wait()


async def committed(kafka, start=0, *, for_scanner=True, **settings):
    partition = TopicPartition(kafka.prefix, 0)
    async with fetcher(kafka, **settings) as source:
        source.timed, source.for_scanner = True, for_scanner
        end = (await source.bounds([partition]))[partition].stop
        parts = [part async for part in source.read(partition, range(start, end))]
    compiled = for_scanner and settings.get("by_batch", True)
    assert all(isinstance(p.values, Spans) == compiled for p in parts if p.values)
    return [
        row
        for p in parts
        if p.values
        for row in zip(p.offsets.tolist(), p.values, p.written.tolist(), strict=True)
    ]


async def values(kafka, count):
    """A commit's marker is written after the commit returns."""
    for _ in range(100):
        if len(found := await committed(kafka)) >= count:
            break
        await asyncio.sleep(0.1)
    return [value for _, value, _ in found]


async def test_our_batch_walk_gives_what_aiokafka_gives(kafka):
    topic = kafka.prefix
    async with (
        kafka.producer(transactional_id=topic + "a") as one,
        kafka.producer(transactional_id=topic + "b") as two,
    ):
        for n in range(3):
            await one.begin_transaction()
            await two.begin_transaction()
            await send_all(one, topic, 0, [(None, b"kept %d" % n), (b"key", None)])
            await send_all(two, topic, 0, [(None, b"aborted" if n != 1 else b"kept too")])
            await one.commit_transaction()
            await (two.commit_transaction() if n == 1 else two.abort_transaction())
    for codec in ("gzip", "lz4", "snappy", "zstd"):
        async with kafka.producer(compression_type=codec) as producer:
            await send_all(producer, topic, 0, [(None, codec.encode() * 50)])
    expected = [
        b"kept 0",
        b"",
        b"kept 1",
        b"",
        b"kept too",
        b"kept 2",
        b"",
        *(codec * 50 for codec in (b"gzip", b"lz4", b"snappy", b"zstd")),  # long enough to be worth packing
    ]
    assert await values(kafka, len(expected)) == expected
    for start in (0, 1):  # 1 is inside a batch
        ours = await committed(kafka, start)
        assert ours == await committed(kafka, start, by_batch=False)
        assert ours == await committed(kafka, start, for_scanner=False)
        assert ours[0][0] == start
    assert ours[-1][0] > len(expected) + 6  # markers and aborted records take up offsets


async def test_the_brokers_timestamp_is_read_in_place_of_the_producers(kafka):
    async with kafka.producer() as producer:
        sent = await producer.send_and_wait(kafka.prefix, b"1", timestamp_ms=1000)
    assert [written for _, _, written in await committed(kafka)] == [sent.timestamp] != [1000]


async def test_the_pinned_version_takes_our_batch_walk(kafka):
    async with kafka.producer() as producer:
        await send_all(producer, kafka.prefix, 0, [(None, b"1"), (None, b"2")])
    async with fetcher(kafka) as source:
        source.assign({TopicPartition(kafka.prefix, 0): 0})
        [[whole]] = (await source._consumer.getmany(timeout_ms=30_000)).values()
    assert isinstance(whole, Fetched) and whole.values == [b"1", b"2"]


async def test_aiokafka_commits_after_a_failed_send_so_we_await_each(kafka):
    async with kafka.producer(transactional_id=kafka.prefix, **PRODUCER) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(kafka.prefix, b"half")
        failing = await producer.send(kafka.prefix, b"x" * 5000)
        await producer.commit_transaction()
        assert isinstance(failing.exception(), MessageSizeTooLargeError)
    assert await values(kafka, 1) == [b"half"]

    async with kafka.producer(transactional_id=kafka.prefix, **PRODUCER) as producer:
        await producer.begin_transaction()
        with pytest.raises(MessageSizeTooLargeError):
            await send_all(producer, kafka.prefix, 0, [(None, b"x" * 5000)])


async def test_a_fenced_producer_fails_in_a_way_that_we_catch_but_not_on_an_empty_transaction(kafka):
    async with (
        kafka.producer(transactional_id=kafka.prefix) as old,
        kafka.producer(transactional_id=kafka.prefix),
    ):
        async with old.transaction():
            pass
        with pytest.raises(PASSING) as failure:
            await old.begin_transaction()
            async with asyncio.timeout(30):
                await send_all(old, kafka.prefix, 0, [(None, b"zombie")])
                await old.commit_transaction()
    assert failure.type is not TimeoutError
    assert await committed(kafka) == []


async def test_an_offset_out_of_range_is_skipped_by_default_and_an_error_for_us(kafka):
    partition = TopicPartition(kafka.prefix, 0)
    async with AIOKafkaConsumer(bootstrap_servers=kafka.servers) as careless:
        careless.assign([partition])
        careless.seek(partition, 5)
        async with asyncio.timeout(30):
            while await careless.position(partition):
                await careless.getmany(timeout_ms=100)
    async with fetcher(kafka) as source:
        with pytest.raises(InputLost):
            await anext(source.read(partition, range(5, 6)))


async def test_create_topics_does_not_raise_so_we_read_its_reply(kafka):
    async with kafka.admin() as admin:
        [(_, code, _)] = (await admin.create_topics([NewTopic(kafka.prefix, 1, 1)])).topic_errors
    assert code
    with pytest.raises(StreamcalcError, match="cannot create the topic"):
        await create_missing(kafka, {kafka.topic("odd"): (1, {"retention.ms": "soon"})})


async def test_keys_go_where_aiokafka_and_java_put_them(kafka):
    await create_missing(kafka, {kafka.topic("five"): (5, {})})
    async with kafka.producer() as producer:
        for key in ("NIFTY50", "A", "M&M", "INDIA-SHARIAH-USD"):
            sent = await producer.send_and_wait(kafka.topic("five"), b"", key=key.encode())
            assert Spread("five", 5)[key][0] == sent.partition
