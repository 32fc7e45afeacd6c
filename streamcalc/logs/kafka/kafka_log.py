"""Kafka as a log."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial

from streamcalc.logs.input_writer import InputWriter
from streamcalc.logs.kafka import consumer_group, topics
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.fetch import fetcher
from streamcalc.logs.kafka.client.sending import PRODUCER, KafkaAppender
from streamcalc.logs.kafka.client.trouble import PASSING
from streamcalc.logs.kafka.input_writer import KafkaInputWriter
from streamcalc.logs.kafka.open_transactions import open_transactions
from streamcalc.logs.kafka.subscriber import KafkaSubscription
from streamcalc.logs.kafka.topic_warnings import topic_warnings
from streamcalc.logs.kafka.transactions import committer
from streamcalc.logs.log import Appender, Assignment, Committer, InputEnds, Link, Log, Reader, Subscription
from streamcalc.logs.topics import Wanted


class KafkaLog(Log):
    kind = "Kafka"
    passing = PASSING

    def __init__(self, kafka: Kafka) -> None:
        self.kafka, self.prefix, self.patience = kafka, kafka.prefix, kafka.patience

    @property
    def name(self) -> str:
        return f"Kafka at {self.kafka.servers}"

    @property
    def whereabouts(self) -> str:
        return f"under the prefix {self.prefix}"

    @property
    def if_missing(self) -> str:
        return "check --prefix, and the ACLs"

    @property
    def options(self) -> dict[str, str]:
        return {"kafka": self.kafka.servers, "prefix": self.prefix}

    def words_for(self, error: BaseException) -> str:
        return self.kafka.words_for(error)

    async def count_partitions(self, names: Iterable[str]) -> dict[str, int]:
        return await topics.count_partitions(self.kafka, names)

    async def create_missing(self, wanted: Wanted) -> dict[str, int]:
        return await topics.create_missing(self.kafka, topics.configured(wanted))

    async def warnings(self, wanted: Wanted) -> list[str]:
        return await topic_warnings(self.kafka, topics.configured(wanted))

    def reader(self) -> AbstractAsyncContextManager[Reader]:
        return fetcher(self.kafka)

    def input_ends(self, reader: Reader) -> AbstractAsyncContextManager[InputEnds]:
        return open_transactions(self.kafka, reader)

    @asynccontextmanager
    async def appender(self) -> AsyncIterator[Appender]:
        async with self.kafka.producer(**PRODUCER) as producer:
            yield KafkaAppender(producer)

    def input_writer(self, group: str | None = None) -> InputWriter:
        return KafkaInputWriter(self.kafka, group)

    def committer(self, shard: int) -> AbstractAsyncContextManager[Committer]:
        return committer(self.kafka, shard)

    def subscription(
        self,
        names: Sequence[str],
        since: float | None,
        indices: Iterable[str] | None = None,
        on_link: Callable[[Link], None] = lambda _: None,
    ) -> Subscription:
        return KafkaSubscription(self.kafka, names, since, indices, on_link)

    @asynccontextmanager
    async def joined(
        self, assignment: Assignment, shards: int
    ) -> AsyncIterator[Callable[[], Awaitable[None]]]:
        async with consumer_group.joined(self.kafka, assignment) as member:
            yield partial(consumer_group.stay_in, member)

    async def unowned(self, shards: int) -> set[int] | None:
        return await consumer_group.unowned(self.kafka, shards)
