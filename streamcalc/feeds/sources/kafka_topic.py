"""A vendor's topic on Kafka."""

import logging
from contextlib import aclosing

from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.inbox import Delivery, Inbox
from streamcalc.feeds.sources.source import NetworkSource
from streamcalc.feeds.times import now_ms
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.trouble import PASSING
from streamcalc.logs.kafka.vendor_topic import read_topic
from streamcalc.logs.records import Bookmarks
from streamcalc.logs.trouble import InputLost

log = logging.getLogger(__name__)

_RECALLED = 5000  # records of each partition before the place where a run resumes


class KafkaSource(NetworkSource):
    """It reads from `offsets`, and a partition that is not among them from its start."""

    passing = (*PASSING, InputLost)
    can_pause = keeps_messages = True

    def __init__(self, kafka: Kafka, topic: str, secrets: Secrets) -> None:
        super().__init__(f"kafka://{kafka.servers}/{topic}", secrets)
        self.kafka, self.topic = kafka, topic
        self.offsets: Bookmarks = {}
        self._has_read = False

    def describe(self, error: BaseException) -> str:
        return "the next offset is gone" if isinstance(error, InputLost) else super().describe(error)

    async def read_connection(self, inbox: Inbox) -> str:
        def start(partition: str, kept: range) -> int:
            offset = self.offsets.get(partition, kept.start)
            if offset < kept.start:
                inbox.expired += kept.start - offset
                inbox.put(Delivery(began_at=now_ms()))
                log.error("%s lost offsets %d to %d before they were read", partition, offset, kept.start - 1)
            elif offset > kept.stop:
                log.error("%s ends before offset %d, so it is read again from its start", partition, offset)
            offset = self.offsets[partition] = offset if kept.start <= offset <= kept.stop else kept.start
            return offset if self._has_read else max(kept.start, offset - _RECALLED)

        async with aclosing(read_topic(self.kafka, self.topic, start)) as stretches:
            async for stretch in stretches:
                if inbox.trouble:
                    self.connected(inbox)
                part = Delivery(offsets={p: at for p, at in stretch.offsets.items() if at > self.offsets[p]})
                for value, partition, offset, written in stretch.records:
                    # Its timestamp is its arrival, so that a backlog does not pass for fresh prices.
                    message = value, f"{partition} offset", offset, written if written > 0 else None
                    (part.messages if offset >= self.offsets[partition] else part.recalled).append(message)
                if part.offsets or part.recalled:
                    await inbox.put_when_wanted(part)
                self.offsets |= part.offsets
                self._has_read = True
                inbox.whole_at, inbox.behind = stretch.whole_at, stretch.whole_at is None
        return "the topic has more partitions now"
