"""The embedded log's readers. SQLite cannot wake them, so they ask."""

import asyncio
import sqlite3
import time
from collections.abc import AsyncGenerator, Callable, Collection, Iterable
from pathlib import Path

import numpy as np

from streamcalc.formats.events.log_records import Fetched
from streamcalc.logs.embedded import queries
from streamcalc.logs.embedded.batches import keys_of, values_of
from streamcalc.logs.embedded.database import Database, opened, transaction
from streamcalc.logs.log import Link, Reader, Subscription, offset_lost
from streamcalc.logs.log import subscription_logger as logger
from streamcalc.logs.records import Offsets, Partition, Record
from streamcalc.logs.trouble import Unreachable

_FETCH_BYTES = 8 << 20  # shared among the partitions
_SUBSCRIBER_BYTES = 1 << 18
_POLL_SECONDS, _SUBSCRIBER_SECONDS, _RETRY_SECONDS = 0.02, 0.05, 1


class EmbeddedReader(Reader):
    def __init__(self, database: Database) -> None:
        super().__init__()
        self._database = database

    async def bounds(self, partitions: Collection[Partition]) -> dict[Partition, range]:
        found = await self._database.call(queries.extents)
        return {p: range(found[p].first, found[p].next) if p in found else range(0) for p in partitions}

    async def ends(self) -> Offsets:
        return {partition: kept.stop for partition, kept in (await self.bounds(self.positions)).items()}

    async def poll(self, partitions: Collection[Partition], seconds: float) -> dict[Partition, Fetched]:
        places, deadline = {p: self.positions[p] for p in partitions}, time.monotonic() + seconds
        while not (found := await self._database.call(self._fetch, places)):
            if (left := deadline - time.monotonic()) <= 0:
                break
            await asyncio.sleep(min(left, _POLL_SECONDS))
        self.positions |= {partition: fetched.next_offset for partition, fetched in found.items()}
        return found

    def _fetch(self, db: sqlite3.Connection, places: Offsets) -> dict[Partition, Fetched]:
        with transaction(db, writing=False):
            extents, found = queries.extents(db), {}
            for partition, offset in places.items():
                if not (extent := extents.get(partition)) or not extent.first <= offset <= extent.next:
                    raise offset_lost(partition, offset)
                if offset < extent.next:
                    found[partition] = list(
                        queries.batches_from(db, extent, offset, _FETCH_BYTES // len(places))
                    )
        return {partition: self._fetched(own, places[partition]) for partition, own in found.items()}

    def _fetched(self, stored: list[queries.Stored], offset: int) -> Fetched:
        skipped = max(0, offset - stored[0].first)
        values = values_of([each.batch for each in stored])[skipped:]
        offsets = np.concatenate([np.arange(each.first, each.next) for each in stored])[skipped:]
        written = np.repeat([each.written for each in stored], [each.batch.records for each in stored])
        return Fetched(
            values if self.for_scanner else list(values),
            offsets,
            written[skipped:] if self.timed else None,
            stored[-1].next,
        )


class PlainEnds:
    """No transaction of SQLite's hides what another has committed."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    async def ends(self, *, wait: bool) -> tuple[Offsets, list[str]]:
        return await self._reader.ends(), []


class EmbeddedSubscription(Subscription):
    def __init__(
        self,
        path: Path,
        topics: Iterable[str],
        since: float | None,
        indices: Iterable[str] | None,
        on_link: Callable[[Link], None],
    ) -> None:
        super().__init__(topics, since, indices, on_link)
        self._path, self._begun = path, False

    async def batches(self, *, to_end: bool = False) -> AsyncGenerator[list[Record], None]:
        async with opened(self._path) as database:
            unread = await database.call(self._survey)
            self._begun, is_lost = True, False
            if self.missing and not to_end:
                logger.info("waiting for a run to begin in %s", self._path.parent)
            while True:
                unread = {
                    partition: end for partition, end in unread.items() if self._places[partition] < end
                }
                if to_end and not unread:
                    return
                self._on_link("unreachable" if is_lost else "catching up" if unread else "connected")
                try:
                    records, is_lost = await database.call(self._fetch), False
                except Unreachable as error:
                    if not is_lost:
                        logger.warning("%s; trying again", error)
                    records, is_lost = [], True
                if wanted := self._wanted(records):
                    yield wanted
                elif not records:
                    await asyncio.sleep(_RETRY_SECONDS if is_lost else _SUBSCRIBER_SECONDS)

    def _survey(self, db: sqlite3.Connection) -> Offsets:
        """Gives each new partition its place, and returns where they all end."""
        ours = {p: extent for p, extent in queries.extents(db).items() if p.topic in self._topics}
        for partition in sorted(ours.keys() - self._places.keys()):
            extent, since = ours[partition], 0 if self._begun else self._since
            offset = extent.next if since is None else extent.first
            self._places[partition] = (
                queries.offset_at_time(db, extent, int(since * 1000)) if since else offset
            )
        return {partition: extent.next for partition, extent in ours.items()}

    def _fetch(self, db: sqlite3.Connection) -> list[Record]:
        records: list[Record] = []
        with transaction(db, writing=False):
            if self.missing:
                self._survey(db)
            extents, places = queries.extents(db), dict(self._places)
            for partition, offset in places.items():
                extent = extents[partition]
                if offset < extent.first:
                    logger.warning(
                        "%s[%d]: has lost our place; going on from offset %d", *partition, extent.first
                    )
                for stored in queries.batches_from(db, extent, offset, _SUBSCRIBER_BYTES):
                    own = zip(keys_of(stored.batch), values_of([stored.batch]), strict=True)
                    records += [
                        Record(*partition, n, stored.written, key, value)
                        for n, (key, value) in enumerate(own, stored.first)
                    ]
                    places[partition] = stored.next
                places[partition] = max(places[partition], extent.first)
        self._places = places
        return records
