"""A folder as a log."""

import asyncio
import shutil
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext, suppress

from streamcalc.core.errors import InputError
from streamcalc.logs.embedded import queries
from streamcalc.logs.embedded.copies import Copies, copy_of
from streamcalc.logs.embedded.database import Database, opened
from streamcalc.logs.embedded.folder import DATABASE, LiveFolder, is_claimed, is_first_version, make_folder
from streamcalc.logs.embedded.reading import EmbeddedReader, EmbeddedSubscription, PlainEnds
from streamcalc.logs.embedded.writing import (
    EmbeddedAppender,
    EmbeddedCommitter,
    EmbeddedInputWriter,
    Writer,
    now_ms,
)
from streamcalc.logs.input_writer import InputWriter
from streamcalc.logs.log import Appender, Assignment, Committer, InputEnds, Link, Log, Reader, Subscription
from streamcalc.logs.records import Offsets, Partition
from streamcalc.logs.topics import Wanted
from streamcalc.logs.trouble import Unreachable

_LEAST_ROOM = 1 << 30  # or a tenth of a small disk
_DAYS_OF_ROOM = 3  # over a weekend
_COPY_SECONDS = 5


class EmbeddedLog(Log):
    kind = "the folder"
    prefix = "streamcalc"  # a folder holds one run
    passing = (Unreachable, TimeoutError)

    def __init__(self, folder: LiveFolder) -> None:
        self.folder, self.patience = folder.path, folder.patience
        self.path = self.folder / DATABASE
        self.copies: Copies | None = Copies(self.folder, self.prefix)
        self.now_ms = now_ms

    @property
    def name(self) -> str:
        return f"the folder {self.folder}"

    @property
    def whereabouts(self) -> str:
        return f"in {self.folder}"

    @property
    def if_missing(self) -> str:
        advice = "check that --live names the folder of `run --out`"
        return advice if self.folder.exists() else f"{self.folder} does not exist; {advice}"

    @property
    def options(self) -> dict[str, str]:
        return {"live": str(self.folder)}

    def words_for(self, error: BaseException) -> str:
        return str(error) or f"{self.path}: the disk did not answer in time"

    async def count_partitions(self, names: Iterable[str]) -> dict[str, int]:
        async with opened(self.path) as database:
            counts = Counter(partition.topic for partition in await database.call(queries.extents))
        return {name: counts[name] for name in names if name in counts}

    async def create_missing(self, wanted: Wanted) -> dict[str, int]:
        make_folder(self.folder)
        if (levels := self.topic("levels")) in wanted:  # so that they have one order, which is their file's
            wanted = wanted | {levels: (1, wanted[levels][1])}
        if self.copies:  # an upgrade has none, while it makes the log under another name
            await self._refuse_to_begin_again()
        async with opened(self.path, creates=True) as database:
            await self.persist(lambda: database.call(queries.create_missing, wanted))
        await self.update_copies()
        return await self.persist(lambda: self.count_partitions(wanted))

    async def update_copies(self) -> None:
        if copies := self.copies:
            async with opened(self.path) as database:
                await self.persist(lambda: database.call(copies.catch_up))

    async def _refuse_to_begin_again(self) -> None:
        """A new log beside published levels would publish each seq a second time."""
        if is_first_version(self.folder):
            raise InputError(f"{self.folder} is from an earlier release: start `streamcalc run` on it first")
        copy, levels = copy_of(self.folder, "levels"), self.topic("levels")
        has_published = copy.is_file() and copy.stat().st_size
        if has_published and not await self.persist(lambda: self.count_partitions([levels])):
            raise InputError(f"{self.path}: is empty, but {copy} has levels; put the log back from a backup")

    async def lack_of_room(self) -> str | None:
        if not self.path.exists():
            return None
        disk = shutil.disk_usage(self.folder)
        try:
            async with opened(self.path) as database:
                reusable, daily = await database.call(queries.room, self.now_ms())
        except Unreachable:  # on a full disk, even reading may fail
            reusable = daily = 0
        if disk.free >= min(_LEAST_ROOM, disk.total // 10) and disk.free + reusable >= _DAYS_OF_ROOM * daily:
            return None
        return (
            f"the disk of {self.folder} has {disk.free / 1e6:,.0f} MB free, and the run adds up to "
            f"{daily / 1e6:,.0f} MB a day; levels stop when it is full"
        )

    async def expire(self, before: int, floors: Offsets) -> None:
        """Removes what was written `before` an epoch millisecond, and lies below its partition's floor."""
        async with opened(self.path, durable=False) as database:
            while await database.call(queries.expire_some, before, floors):
                await asyncio.sleep(0.05)

    def _writer(self, *, durable: bool = True) -> Writer:
        return Writer(Database(self.path, durable=durable), self.copies, lambda: self.now_ms())

    @asynccontextmanager
    async def _writing(self) -> AsyncIterator[Writer]:
        writer = self._writer()
        try:
            yield writer
        finally:
            await writer.database.close()

    @asynccontextmanager
    async def reader(self) -> AsyncIterator[Reader]:
        async with opened(self.path) as database:
            yield EmbeddedReader(database)

    def input_ends(self, reader: Reader) -> AbstractAsyncContextManager[InputEnds]:
        return nullcontext(PlainEnds(reader))

    @asynccontextmanager
    async def appender(self) -> AsyncIterator[Appender]:
        async with self._writing() as writer:
            yield EmbeddedAppender(self, writer)

    def input_writer(self, group: str | None = None) -> InputWriter:
        """Ticks need not wait for the disk: the commit of the cut that uses them does."""
        return EmbeddedInputWriter(self, lambda: self._writer(durable=False), keeps_bookmarks=bool(group))

    @asynccontextmanager
    async def committer(self, shard: int) -> AsyncIterator[Committer]:
        async with self._writing() as writer:
            epoch = await writer.database.call(queries.take_over, shard)
            await self.update_copies()
            yield EmbeddedCommitter(writer, Partition(self.topic("journal"), shard), epoch)

    def subscription(
        self,
        names: Sequence[str],
        since: float | None,
        indices: Iterable[str] | None = None,
        on_link: Callable[[Link], None] = lambda _: None,
    ) -> Subscription:
        return EmbeddedSubscription(self.path, map(self.topic, names), since, indices, on_link)

    @asynccontextmanager
    async def joined(
        self, assignment: Assignment, shards: int
    ) -> AsyncIterator[Callable[[], Awaitable[None]]]:
        """The one process that has claimed the folder works every shard."""
        assignment.give(range(shards))
        yield self._keep_copying

    async def _keep_copying(self) -> None:
        """A copy that found no room, or was removed, must not wait for the next day's first level."""
        while True:
            await asyncio.sleep(_COPY_SECONDS)
            with suppress(Unreachable):
                await self.update_copies()

    async def unowned(self, shards: int) -> set[int] | None:
        return set() if is_claimed(self.folder) else set(range(shards))
