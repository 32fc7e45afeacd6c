"""A log: topics of numbered records. It is all that the calculator and the desk know of where they run.

A `Reader` reads inputs and the journal by offset. An `Appender` adds events. A `Committer` adds a cut's
records together with their journal entry. A `Subscription` follows the outputs, as a vendor would.
"""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import (
    AsyncGenerator,
    AsyncIterator,
    Awaitable,
    Callable,
    Collection,
    Iterable,
    Iterator,
    Sequence,
)
from contextlib import AbstractAsyncContextManager, contextmanager
from typing import Literal, Protocol, TypeVar

from streamcalc.core.errors import StreamcalcError
from streamcalc.formats.events.log_records import Fetched
from streamcalc.logs.input_writer import InputWriter
from streamcalc.logs.records import Addressed, Offsets, Partition, Record, Written, partition_name
from streamcalc.logs.topics import Wanted
from streamcalc.logs.trouble import DEADLINE_SECONDS, InputLost, persist

subscription_logger = logging.getLogger(f"{__name__}.subscription")
_T = TypeVar("_T")
Link = Literal["connecting", "catching up", "connected", "unreachable"]

SESSION_SECONDS = 8  # of silence, after which a worker's shards go to the others
RETRY_SECONDS = 3  # long enough for a fenced worker to hear that the shard is no longer its own
_FIRST_STRETCH, _LONGEST_STRETCH = 1000, 64_000  # offsets


class Reader(ABC):
    """Reads committed records, and never skips any.

    With `timed`, it gives the records' timestamps too. With `for_scanner`, values may be spans of one text.
    """

    def __init__(self) -> None:
        self.timed = self.for_scanner = False
        self.positions: Offsets = {}

    def assign(self, offsets: Offsets) -> None:
        """Says which partitions to read, and from where."""
        self.positions = dict(offsets)

    @abstractmethod
    async def bounds(self, partitions: Collection[Partition]) -> dict[Partition, range]:
        """The offsets that the log still has. This may undo `assign`, so it comes before that."""

    @abstractmethod
    async def ends(self) -> Offsets:
        """How far each assigned partition can be read now."""

    @abstractmethod
    async def poll(self, partitions: Collection[Partition], seconds: float) -> dict[Partition, Fetched]:
        """Each partition that has moved within `seconds`. Raises InputLost if its place is gone."""

    def wait_long(self, wanted: bool) -> None:  # noqa: B027
        """A hint that input may be idle, and that every partition will be asked for."""

    async def kept(self, partition: Partition) -> range:
        return (await self.bounds([partition]))[partition]

    async def read(self, partition: Partition, offsets: range) -> AsyncIterator[Fetched]:
        """One partition's records within `offsets`."""
        self.assign({partition: offsets.start})
        while self.positions[partition] < offsets.stop:
            async with asyncio.timeout(DEADLINE_SECONDS):  # an empty poll may be a dead broker
                while not (found := await self.poll([partition], 0.1)):
                    pass
            got = found[partition]
            count = int(got.offsets.searchsorted(offsets.stop))
            written = None if got.written is None else got.written[:count]
            yield Fetched(
                got.values[:count], got.offsets[:count], written, min(got.next_offset, offsets.stop)
            )

    async def backwards(self, partition: Partition) -> AsyncGenerator[list[bytes]]:
        """Stretches of one partition, the newest first, each in the order in which it was written."""
        left, reach = await self.kept(partition), _FIRST_STRETCH
        while left:
            yield [value async for fetched in self.read(partition, left[-reach:]) for value in fetched.values]
            left, reach = left[:-reach], min(2 * reach, _LONGEST_STRETCH)


def offset_lost(partition: Partition, offset: int) -> InputLost:
    return InputLost(
        f"{partition_name(partition)} no longer has offset {offset}: it was lost to retention, or the topic "
        "was made anew, so the levels that depend on it cannot be calculated"
    )


class InputEnds(Protocol):
    async def ends(self, *, wait: bool) -> tuple[Offsets, list[str]]:
        """How far each partition can be read, and the names of those that hold more that cannot be yet.

        With `wait`, the others can be read as far as they had been written when this was called.
        """


class Appender(Protocol):
    async def append(self, records: Addressed) -> Written: ...


class Committer(Protocol):
    """A shard's one writer. After any error it is useless, and the commit may have happened."""

    async def commit(self, records: Addressed, entry: Callable[[Written], bytes], at: int | None) -> int:
        """Adds `records` and their journal entry, all or none, and returns the entry's offset.

        It fails if that would not be `at`, or if another committer has been made for the shard since.
        """


class Subscription(ABC):
    """Follows some topics, and keeps its place through any outage. A later topic is read whole."""

    def __init__(
        self,
        topics: Iterable[str],
        since: float | None,
        indices: Iterable[str] | None,
        on_link: Callable[[Link], None],
    ) -> None:
        self._topics, self._since, self._on_link = set(topics), since, on_link
        ids = [indices] if isinstance(indices, str) else indices  # a bare id is not a list of letters
        self._keys = None if ids is None else {index.encode() for index in ids}
        self._places: Offsets = {}

    @property
    def missing(self) -> set[str]:
        return self._topics - {partition.topic for partition in self._places}

    def _wanted(self, records: Iterable[Record]) -> list[Record]:
        keys = self._keys
        return [record for record in records if record.value and (keys is None or record.key in keys)]

    @abstractmethod
    def batches(self, *, to_end: bool = False) -> AsyncGenerator[list[Record], None]:
        """For ever, or up to what was committed at the start. Raises `Unreachable` only before it begins."""


class Assignment:
    """The shards that this worker has been given."""

    def __init__(self) -> None:
        self.assigned: set[int] = set()
        self.stable, self.changed = asyncio.Event(), asyncio.Event()

    def give(self, shards: Iterable[int]) -> None:
        self.assigned = set(shards)
        self.stable.set()
        self.changed.set()


class Log(ABC):
    kind: str  # "Kafka", or "the folder"
    prefix: str
    patience: float  # seconds for which a command tries again
    passing: tuple[type[BaseException], ...]  # errors after which another attempt may work

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    @property
    @abstractmethod
    def name(self) -> str:
        """For a sentence: "Kafka at HOST:PORT", or "the folder LIVE"."""

    @property
    @abstractmethod
    def whereabouts(self) -> str:
        """For a sentence: "under the prefix P", or "in LIVE"."""

    @property
    @abstractmethod
    def if_missing(self) -> str:
        """What to check if a topic cannot be seen."""

    @property
    @abstractmethod
    def options(self) -> dict[str, str]:
        """Those by which a command reaches this log, without their dashes."""

    @abstractmethod
    def words_for(self, error: BaseException) -> str:
        """A `passing` error as one line. Raises InputError if it turns out that no retry can mend it."""

    async def persist(self, attempt: Callable[[], Awaitable[_T]]) -> _T:
        """Outlasts passing trouble, for `patience`. `attempt` must be safe to repeat."""
        return await persist(attempt, self.patience, self.passing, self.words_for)

    @contextmanager
    def plainly(self) -> Iterator[None]:
        """Turns trouble that ends a command into one line."""
        try:
            yield
        except StreamcalcError:
            raise
        except (AssertionError, BrokenPipeError):  # not the log's, once they have come this far
            raise
        except self.passing as error:
            raise StreamcalcError(self.words_for(error)) from None

    @abstractmethod
    async def count_partitions(self, names: Iterable[str]) -> dict[str, int]:
        """Of those that exist."""

    @abstractmethod
    async def create_missing(self, wanted: Wanted) -> dict[str, int]:
        """Returns each topic's count of partitions."""

    async def warnings(self, wanted: Wanted) -> list[str]:
        """Settings under which levels could be held up or lost."""
        return []

    async def lack_of_room(self) -> str | None:
        """A warning, if the log can tell that its disk will soon be full."""
        return None

    @abstractmethod
    def reader(self) -> AbstractAsyncContextManager[Reader]: ...

    @abstractmethod
    def input_ends(self, reader: Reader) -> AbstractAsyncContextManager[InputEnds]:
        """Of the partitions that `reader` is assigned."""

    @abstractmethod
    def appender(self) -> AbstractAsyncContextManager[Appender]: ...

    @abstractmethod
    def input_writer(self, group: str | None = None) -> InputWriter:
        """With a `group`, it keeps bookmarks under that name, each in one transaction with its events."""

    @abstractmethod
    def committer(self, shard: int) -> AbstractAsyncContextManager[Committer]:
        """Fences the shard's last committer, and aborts what that had not committed."""

    @abstractmethod
    def subscription(
        self,
        names: Sequence[str],
        since: float | None,
        indices: Iterable[str] | None = None,
        on_link: Callable[[Link], None] = lambda _: None,
    ) -> Subscription:
        """It begins at `since`, a wall time in epoch seconds, or at the end if that is None."""

    @abstractmethod
    def joined(
        self, assignment: Assignment, shards: int
    ) -> AbstractAsyncContextManager[Callable[[], Awaitable[None]]]:
        """Joins the workers, who share out the shards. Yields a chore that must run for as long."""

    @abstractmethod
    async def unowned(self, shards: int) -> set[int] | None:
        """The shards that no worker has been given. None while that cannot be told."""
