"""Gives MQTT each index's latest records again when a shard begins.

The broker may have lost them while no worker had them, or the last worker may have died between a commit and
its publish. They are read back from the log, beside the shard's work.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from contextlib import aclosing, asynccontextmanager

from streamcalc.core.engine import Engine
from streamcalc.core.errors import StreamcalcError
from streamcalc.formats.events.log_records import index_of
from streamcalc.logs.log import Log, Reader
from streamcalc.logs.records import (
    Partition,
    Spread,
)
from streamcalc.publish.mqtt import Kind, MqttPublisher

logger = logging.getLogger(__name__)

# How many records of a partition to read back: at least, and at most while an index still lacks its own.
# Notices lie among the levels. An index may never have had one, or any detail, so those searches end sooner.
_REACH: dict[Kind, tuple[int, int]] = {
    "directory": (0, 20_000_000),
    "levels": (250_000, 20_000_000),
    "detail": (0, 50_000),
}

_KINDS: tuple[Kind, ...] = (*_REACH, "notices")  # the shard itself writes the other kinds again

_Found = dict[Kind, dict[str, bytes]]


class _Restoring:
    def __init__(self, mqtt: MqttPublisher, ids: Collection[str]) -> None:
        self._mqtt, self._ids = mqtt, ids
        self._before = {kind: {index: mqtt.latest(kind, index) for index in ids} for kind in _KINDS}

    def _lacks(self, kind: Kind, index: str) -> bool:
        """Neither a search nor the shard has given it since we began."""
        return index in self._before[kind] and self._mqtt.latest(kind, index) is self._before[kind][index]

    async def run(self, log: Log, partitions: Mapping[str, int]) -> None:
        async with log.reader() as source:
            for kind in _REACH:
                spread = Spread(log.topic(kind), partitions[log.topic(kind)])
                for number, partition in enumerate(spread.partitions):
                    if own := {index for index in self._ids if spread[index][0] == number}:
                        await self._search(source, partition, kind, own)

    async def _search(self, source: Reader, partition: Partition, kind: Kind, ids: set[str]) -> None:
        seen, (least, most) = 0, _REACH[kind]
        async with aclosing(source.backwards(partition)) as stretches:
            async for records in stretches:
                for own, latest in (await asyncio.to_thread(_latest, records, kind)).items():
                    self._offer(own, {i: record for i, record in latest.items() if self._lacks(own, i)})
                seen += len(records)
                ids = {index for index in ids if self._lacks(kind, index)}
                if seen >= (most if ids else least):
                    break

    def _offer(self, kind: Kind, records: dict[str, bytes]) -> None:
        news = {index: record for index, record in records.items() if record != self._before[kind].pop(index)}
        self._mqtt.offer(kind, list(news), list(news.values()))


def _latest(records: Sequence[bytes], kind: Kind) -> _Found:
    found: _Found = {kind: {}, "notices": {}}
    for record in records:
        found["notices" if record.startswith(b'{"type":"notice"') else kind][index_of(record) or ""] = record
    return found


@asynccontextmanager
async def restoring_retained(
    log: Log, partitions: Mapping[str, int], mqtt: MqttPublisher, engine: Engine
) -> AsyncIterator[None]:
    published = (zip(g.series, g.seqs.tolist(), strict=True) for g in engine.groups)
    restoring = _Restoring(mqtt, [series.id for group in published for series, seq in group if seq])

    async def restore() -> None:
        try:
            await log.persist(lambda: restoring.run(log, partitions))
        except StreamcalcError as error:  # the levels matter more
            logger.warning("MQTT may lack records from before this start: %s", error)

    task = asyncio.create_task(restore())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task], timeout=3)
