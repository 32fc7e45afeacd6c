"""Events as frames on the input topics, with heartbeats on every partition."""

import logging
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace

from streamcalc.core.instants import MILLISECOND
from streamcalc.core.model.events import Reject
from streamcalc.feeds.events import Fx, Tick
from streamcalc.feeds.ingest.bookmark import bookmark
from streamcalc.feeds.ingest.frames import frames_by_partition
from streamcalc.feeds.ingest.heartbeats import LATENESS_SECONDS, Heartbeats
from streamcalc.feeds.ingest.listening import Listening, Report
from streamcalc.feeds.ingest.pump import Intake
from streamcalc.feeds.ingest.troubles import telling_the_desk
from streamcalc.feeds.sources.inbox import Delivery
from streamcalc.feeds.sources.kafka_topic import KafkaSource
from streamcalc.feeds.sources.source import back_off
from streamcalc.formats.events.timestamps import EARLIEST
from streamcalc.formats.files.json_text import as_json
from streamcalc.logs.input_writer import InputWriter
from streamcalc.logs.kafka.kafka_log import KafkaLog
from streamcalc.logs.kafka.vendor_topic import cluster_of
from streamcalc.logs.log import Log
from streamcalc.logs.records import Addressed, Bookmarks, Keyed, Partition, Spread, unkeyed
from streamcalc.logs.topics import PARTITIONS, input_topics
from streamcalc.publish.encode import encode_reject

logger = logging.getLogger(__name__)


class LogOutput:
    """`bookmarked` is where the source's offsets go, if the writer does not commit them."""

    def __init__(
        self,
        writer: InputWriter,
        spreads: Mapping[str, Spread],
        rejects: Partition,
        heartbeats: Heartbeats,
        intake: Intake,
        bookmarked: Bookmarks | None,
    ) -> None:
        self._writer, self._spreads, self._rejects = writer, spreads, rejects
        self._heartbeats, self._intake, self._bookmarked = heartbeats, intake, bookmarked
        self._listenings: dict[str, Listening] = {}  # by the label of each connection
        self._backlogs: dict[str, bool] = {}

    @property
    def trouble(self) -> str | None:
        return self._writer.trouble

    async def write(self, ticks: list[Tick], rejects: Sequence[Reject], delivery: Delivery) -> None:
        records: Addressed = defaultdict(list)
        heartbeats, first = self._heartbeats, self._spreads["ticks"].partitions[0]
        listening = self._listening_to(delivery.label)
        if reports := listening.before(ticks, delivery, has_clock=bool(heartbeats.last)):
            records[first] += self._on_heartbeats(reports)
        rates = [tick for tick in ticks if type(tick) is Fx]
        prices = [tick for tick in ticks if type(tick) is not Fx] if rates else ticks
        for name, rows in (("ticks", prices), ("fx", rates)):
            for partition, frames in frames_by_partition(rows, self._spreads[name]).items():
                records[partition] += unkeyed(frames)
        if ts := heartbeats.after(ticks, self._for_all_connections(delivery)):
            for spread in self._spreads.values():
                spread.add_to_each(records, as_json({"type": "heartbeat", "ts": ts}))
        if rejects:
            records[self._rejects] = unkeyed(map(encode_reject, rejects))
        if records or delivery.offsets:
            await self._writer.write(records, delivery.offsets, back_off())
        if self._bookmarked is not None:
            self._bookmarked.update(delivery.offsets)
        # In a write of their own, since they vouch for ticks on other partitions.
        if reports := listening.after(ticks, delivery, has_clock=bool(heartbeats.last)):
            await self._writer.write({first: self._on_heartbeats(reports)}, {}, back_off())

    def _for_all_connections(self, delivery: Delivery) -> Delivery:
        """A heartbeat speaks for them all, so it waits while another has a backlog."""
        self._backlogs[delivery.label] = delivery.backlog
        is_held_up = any(has for label, has in self._backlogs.items() if label != delivery.label)
        return replace(delivery, whole_at=None) if is_held_up else delivery

    def _listening_to(self, label: str) -> Listening:
        if label not in self._listenings:
            self._listenings[label] = Listening(self._intake.name + label, self._intake.source)
        return self._listenings[label]

    def _on_heartbeats(self, reports: list[Report]) -> list[Keyed]:
        """They repeat the last heartbeat's time, or have the earliest of all, and so move no clock."""
        ts = self._heartbeats.last or EARLIEST // MILLISECOND
        return unkeyed(as_json({"type": "heartbeat", "ts": ts, "feed": report}) for report in reports)


@asynccontextmanager
async def to_log(
    log: Log,
    intake: Intake,
    partitions: int = PARTITIONS,
    tick_topic: str | None = None,
    lateness: float = LATENESS_SECONDS,
) -> AsyncIterator[LogOutput]:
    source = intake.source
    if not source.is_recording:
        logger.info("%s is the feed %s", source.name, intake.name)
    topics = {"ticks": tick_topic or log.topic("ticks"), "fx": log.topic("fx"), "events": log.topic("events")}
    counts = await log.create_missing(input_topics(log, partitions, [topics["ticks"]]))
    async with AsyncExitStack() as stack:
        group = bookmarked = None
        if isinstance(source, KafkaSource):
            group = log.topic(f"ingest-{source.topic}")
            # Kafka can commit only its own cluster's offsets together with our events.
            if isinstance(log, KafkaLog) and await cluster_of(source.kafka) != await cluster_of(log.kafka):
                bookmarked, group = await stack.enter_async_context(bookmark(source, group)), None
        writer = log.input_writer(group)
        stack.push_async_callback(writer.close)
        await writer.write({}, {}, back_off())  # fences the last run, and only then reads its offsets
        if isinstance(source, KafkaSource) and group:
            source.offsets = dict(writer.bookmarks)
        spreads = {name: Spread(topic, counts[topic]) for name, topic in topics.items()}
        heartbeats = Heartbeats(lateness, is_recording=source.is_recording)
        if source.has_login:
            await stack.enter_async_context(telling_the_desk(log, intake))
        yield LogOutput(writer, spreads, Partition(log.topic("rejects"), 0), heartbeats, intake, bookmarked)
