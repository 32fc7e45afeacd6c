"""A feed's writer on Kafka."""

import asyncio
from contextlib import AsyncExitStack
from typing import Any

from streamcalc.core.errors import StreamcalcError
from streamcalc.logs.input_writer import InputWriter
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.sending import PRODUCER, send_all
from streamcalc.logs.kafka.client.trouble import PASSING
from streamcalc.logs.kafka.vendor_topic import as_offsets, stored_offsets
from streamcalc.logs.records import Addressed, Bookmarks, Partition
from streamcalc.logs.trouble import DEADLINE_SECONDS

_TRANSACTION_SECONDS = 15  # after a kill, an open one hides all later input for this long
_RENEW_AFTER = 2**30  # records; aiokafka's sequence numbers overflow at twice this


class KafkaInputWriter(InputWriter):
    """With a `group`, each write is one transaction with that consumer group's offsets."""

    def __init__(self, kafka: Kafka, group: str | None = None) -> None:
        super().__init__(f"Kafka at {kafka.servers}", PASSING, kafka.words_for)
        self._kafka, self._group = kafka, group
        self._stack = AsyncExitStack()
        self._producer: Any = None
        self._sent = 0
        self._known = False  # whether `bookmarks` has been read

    async def _attempt(self, left: Addressed, bookmarks: Bookmarks) -> None:
        count = sum(map(len, left.values()))
        if self._producer or not await self._connect(bookmarks):
            await (self._commit(left, bookmarks) if self._group else self._send(left))
        self._sent += count
        if self._sent > _RENEW_AFTER:
            await self.close()

    async def _connect(self, offsets: Bookmarks) -> bool:
        """Whether the transaction that seemed to fail was in fact committed."""
        settings = {"transactional_id": self._group, "transaction_timeout_ms": _TRANSACTION_SECONDS * 1000}
        starting = self._kafka.producer(**PRODUCER, **settings if self._group else {})
        self._producer, self._sent = await self._stack.enter_async_context(starting), 0
        if not self._group:
            return False
        before, self.bookmarks = self.bookmarks, await stored_offsets(self._kafka, self._group)
        known, self._known = self._known, True
        if not known or not self.bookmarks or self.bookmarks == before:  # Kafka forgets an idle group's
            return False
        if self.bookmarks != before | offsets:
            raise StreamcalcError(f"another ingest has taken over {self._group}, so this one stops")
        return True

    async def _send(self, left: Addressed) -> None:
        """What a partition has taken is not sent again."""

        async def send(partition: Partition) -> None:
            await send_all(self._producer, *partition, left[partition])
            del left[partition]

        # Long, since a producer that waits repeats nothing, and a new one may.
        async with asyncio.timeout(3 * DEADLINE_SECONDS):
            outcomes = await asyncio.gather(*map(send, list(left)), return_exceptions=True)
        for outcome in outcomes:
            if outcome:
                raise outcome

    async def _commit(self, records: Addressed, offsets: Bookmarks) -> None:
        if not records and not offsets:
            return
        async with asyncio.timeout(DEADLINE_SECONDS):
            await self._producer.begin_transaction()
            await self._send(dict(records))
            if offsets:
                await self._producer.send_offsets_to_transaction(as_offsets(offsets), self._group)
            await self._producer.commit_transaction()
        self.bookmarks = self.bookmarks | offsets

    async def close(self) -> None:
        self._producer = None
        await self._stack.aclose()
