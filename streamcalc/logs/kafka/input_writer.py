"""Writes to our input topics, and outlasts any trouble with the broker."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import AsyncExitStack
from typing import Any

from streamcalc.core.errors import StreamcalcError
from streamcalc.logs.kafka.client.connection import DEADLINE_SECONDS, Kafka
from streamcalc.logs.kafka.client.fetch import partition_of
from streamcalc.logs.kafka.client.sending import PRODUCER, Keyed, send_all
from streamcalc.logs.kafka.client.trouble import PASSING, raise_if_denied
from streamcalc.logs.kafka.vendor_topic import Offsets, stored_offsets

log = logging.getLogger(__name__)

Addressed = dict[tuple[str, int], list[Keyed]]  # by topic and partition

_TRANSACTION_SECONDS = 15  # after a kill, an open one hides all later input for this long
_SLOW_SECONDS = 5
_RENEW_AFTER = 2**30  # records; aiokafka's sequence numbers overflow at twice this


class InputWriter:
    """With a `group`, each write is one transaction with that consumer group's offsets."""

    def __init__(self, kafka: Kafka, group: str | None = None) -> None:
        self._kafka, self._group = kafka, group
        self._stack = AsyncExitStack()
        self._producer: Any = None
        self._sent = 0
        self._known = False  # whether `offsets` has been read
        self.offsets: Offsets = {}
        self.trouble: str | None = None

    async def write(self, records: Addressed, offsets: Offsets, waits: Iterator[float]) -> None:
        """Returns once Kafka has them all. `waits` are the seconds between attempts."""
        left, silent = dict(records), f"Kafka at {self._kafka.servers} is not answering"
        alarm = asyncio.get_running_loop().call_later(_SLOW_SECONDS, self._complain, silent)
        try:
            while True:
                try:
                    if self._producer or not await self._connect(offsets):
                        await (self._commit(records, offsets) if self._group else self._send(left))
                    break
                except PASSING as error:
                    raise_if_denied(error)
                    self._complain(str(error) or silent)
                    await self.close()
                    await asyncio.sleep(next(waits))
        finally:
            alarm.cancel()
        if self.trouble:
            log.info("writing to Kafka again")
        self.trouble = None
        self._sent += sum(map(len, records.values()))
        if self._sent > _RENEW_AFTER:
            await self.close()

    def _complain(self, trouble: str) -> None:
        if trouble != self.trouble:
            log.warning("%s; still trying", trouble)
        self.trouble = trouble

    async def _connect(self, offsets: Offsets) -> bool:
        """Whether the transaction that seemed to fail was in fact committed."""
        settings = {"transactional_id": self._group, "transaction_timeout_ms": _TRANSACTION_SECONDS * 1000}
        starting = self._kafka.producer(**PRODUCER, **settings if self._group else {})
        self._producer, self._sent = await self._stack.enter_async_context(starting), 0
        if not self._group:
            return False
        before, self.offsets = self.offsets, await stored_offsets(self._kafka, self._group)
        known, self._known = self._known, True
        if not known or not self.offsets or self.offsets == before:  # Kafka forgets an idle group's
            return False
        if self.offsets != before | offsets:
            raise StreamcalcError(f"another ingest has taken over {self._group}, so this one stops")
        return True

    async def _send(self, left: Addressed) -> None:
        """What a partition has taken is not sent again."""

        async def send(topic: str, partition: int) -> None:
            await send_all(self._producer, topic, partition, left[topic, partition])
            del left[topic, partition]

        # Long, since a producer that waits repeats nothing, and a new one may.
        async with asyncio.timeout(3 * DEADLINE_SECONDS):
            outcomes = await asyncio.gather(*[send(*place) for place in left], return_exceptions=True)
        for outcome in outcomes:
            if outcome:
                raise outcome

    async def _commit(self, records: Addressed, offsets: Offsets) -> None:
        if not records and not offsets:
            return
        async with asyncio.timeout(DEADLINE_SECONDS):
            await self._producer.begin_transaction()
            await self._send(dict(records))
            if offsets:
                places = {partition_of(name): offset for name, offset in offsets.items()}
                await self._producer.send_offsets_to_transaction(places, self._group)
            await self._producer.commit_transaction()
        self.offsets = self.offsets | offsets

    async def close(self) -> None:
        self._producer = None
        await self._stack.aclose()
