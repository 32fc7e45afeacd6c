"""One Kafka transaction: the records of some cuts, and the journal entry that says what they had read."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any

from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.sending import PRODUCER, send_all, send_each
from streamcalc.logs.records import Addressed, Partition, Written
from streamcalc.logs.trouble import Unreachable

TRANSACTION_SECONDS = 60


class KafkaCommitter:
    def __init__(self, producer: Any, journal: Partition) -> None:
        self._producer, self._journal = producer, journal

    async def commit(self, records: Addressed, entry: Callable[[Written], bytes], at: int | None) -> int:
        producer = self._producer
        async with asyncio.timeout(TRANSACTION_SECONDS):
            await producer.begin_transaction()
            written = await send_each(producer, records)
            offset, _ = await send_all(producer, *self._journal, [(None, entry(written))])
            if at not in (None, offset):  # a leader that has just woken tells an old end
                raise Unreachable(f"{self._journal.topic} is longer than a broker had said")
            await producer.commit_transaction()
        return offset


@asynccontextmanager
async def committer(kafka: Kafka, shard: int) -> AsyncIterator[KafkaCommitter]:
    """Taking the shard's transactional id fences its last owner, and aborts what that had not committed."""
    async with kafka.producer(
        transactional_id=kafka.topic(f"shard-{shard}"),
        transaction_timeout_ms=TRANSACTION_SECONDS * 1000,
        **PRODUCER,
    ) as producer:
        yield KafkaCommitter(producer, Partition(kafka.topic("journal"), shard))
