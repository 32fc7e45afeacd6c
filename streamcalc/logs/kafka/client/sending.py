"""Sends many records as whole batches, which is several times quicker than a send() for each."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaTimeoutError, MessageSizeTooLargeError

from streamcalc.core.instants import MILLISECOND
from streamcalc.core.limits import MAX_RECORD_BYTES
from streamcalc.host_clock import CLOCK
from streamcalc.logs.records import Addressed, Keyed, Written
from streamcalc.logs.trouble import DEADLINE_SECONDS, TooLarge

PRODUCER = {"linger_ms": 0, "max_batch_size": 900_000, "max_request_size": 2 * MAX_RECORD_BYTES}


class KafkaAppender:
    def __init__(self, producer: Any) -> None:
        self._producer = producer

    async def append(self, records: Addressed) -> Written:
        try:
            async with asyncio.timeout(3 * DEADLINE_SECONDS):  # long: a producer that waits repeats nothing
                return await send_each(self._producer, records)
        except MessageSizeTooLargeError:
            topics = ", ".join(sorted({partition.topic for partition in records}))
            raise TooLarge(f"{topics} refused a record: raise its max.message.bytes") from None


async def send_each(producer: Any, records: Addressed) -> Written:
    filled = {partition: own for partition, own in records.items() if own}
    sent = await asyncio.gather(*(send_all(producer, *partition, own) for partition, own in filled.items()))
    return {partition: range(*offsets) for partition, offsets in zip(filled, sent, strict=True)}


async def send_all(producer: Any, topic: str, partition: int, records: Sequence[Keyed]) -> tuple[int, int]:
    """Waits for every batch to be taken, since aiokafka would commit a transaction even if one failed."""
    now = CLOCK.now() // MILLISECOND  # never event time: retention goes by this
    batch, deliveries = producer.create_batch(), []
    for key, value in records:
        if batch.append(key=key, value=value or None, timestamp=now) is None:
            deliveries.append(await _queued(producer, batch, topic, partition))
            batch = producer.create_batch()
            batch.append(key=key, value=value or None, timestamp=now)
    count = batch.record_count()
    deliveries.append(await _queued(producer, batch, topic, partition))
    delivered = await asyncio.gather(*deliveries)
    return delivered[0].offset, delivered[-1].offset + count


async def _queued(producer: Any, batch: Any, topic: str, partition: int) -> Any:
    """Within the caller's deadline. aiokafka drops a batch that has waited a request's time for its turn."""
    while True:
        with suppress(KafkaTimeoutError):
            return await producer.send_batch(batch, topic, partition=partition)
