"""Events as frames on the input topics, with heartbeats on every partition."""

from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from streamcalc.core.model.events import Reject
from streamcalc.feeds.events import Fx, Tick
from streamcalc.feeds.ingest.bookmark import bookmark
from streamcalc.feeds.ingest.frames import frames_by_partition
from streamcalc.feeds.ingest.heartbeats import LATENESS_SECONDS, Heartbeats
from streamcalc.feeds.sources.inbox import Delivery
from streamcalc.feeds.sources.kafka_topic import KafkaSource
from streamcalc.feeds.sources.source import Source, back_off
from streamcalc.formats.files.json_text import as_json
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.sending import Spread
from streamcalc.logs.kafka.input_writer import Addressed, InputWriter
from streamcalc.logs.kafka.topics import PARTITIONS, create_missing, input_topics
from streamcalc.logs.kafka.vendor_topic import Offsets, cluster_of
from streamcalc.publish.encode import encode_reject


class KafkaOutput:
    """`bookmarked` is where the source's offsets go, if the writer does not commit them."""

    def __init__(
        self,
        writer: InputWriter,
        topics: Mapping[str, str],
        partitions: Mapping[str, int],
        heartbeats: Heartbeats,
        bookmarked: Offsets | None,
    ) -> None:
        self._writer, self._topics, self._heartbeats, self._bookmarked = (
            writer,
            topics,
            heartbeats,
            bookmarked,
        )
        self._spreads = {name: Spread(partitions[topics[name]]) for name in ("ticks", "fx", "events")}

    @property
    def trouble(self) -> str | None:
        return self._writer.trouble

    async def write(self, ticks: list[Tick], rejects: Sequence[Reject], delivery: Delivery) -> None:
        records: Addressed = defaultdict(list)
        rates = [tick for tick in ticks if type(tick) is Fx]
        prices = [tick for tick in ticks if type(tick) is not Fx] if rates else ticks
        for name, rows in (("ticks", prices), ("fx", rates)):
            for partition, frames in frames_by_partition(rows, self._spreads[name]).items():
                records[self._topics[name], partition] += [(None, frame) for frame in frames]
        if ts := self._heartbeats.after(ticks, delivery):
            heartbeat = as_json({"type": "heartbeat", "ts": ts})
            for name, spread in self._spreads.items():
                for partition in range(spread.partitions):
                    records[self._topics[name], partition].append((None, heartbeat))
        for reject in rejects:
            records[self._topics["rejects"], 0].append((None, encode_reject(reject)))
        if records or delivery.offsets:
            await self._writer.write(records, delivery.offsets, back_off())
        if self._bookmarked is not None:
            self._bookmarked.update(delivery.offsets)


@asynccontextmanager
async def to_kafka(
    kafka: Kafka,
    source: Source,
    partitions: int = PARTITIONS,
    tick_topic: str | None = None,
    lateness: float = LATENESS_SECONDS,
) -> AsyncIterator[KafkaOutput]:
    topics = {name: kafka.topic(name) for name in ("ticks", "fx", "events", "rejects")}
    topics["ticks"] = tick_topic or topics["ticks"]
    counts = await create_missing(kafka, input_topics(kafka, partitions, [topics["ticks"]]))
    async with AsyncExitStack() as stack:
        writer, bookmarked = InputWriter(kafka), None
        if isinstance(source, KafkaSource):
            group = kafka.topic(f"ingest-{source.topic}")
            if await cluster_of(source.kafka) == await cluster_of(kafka):
                writer = InputWriter(kafka, group)
            else:
                bookmarked = await stack.enter_async_context(bookmark(source, group))
        stack.push_async_callback(writer.close)
        await writer.write({}, {}, back_off())  # fences the last run, and only then reads its offsets
        if isinstance(source, KafkaSource) and bookmarked is None:
            source.offsets = dict(writer.offsets)
        heartbeats = Heartbeats(lateness, is_recording=source.is_recording)
        yield KafkaOutput(writer, topics, counts, heartbeats, bookmarked)
