"""Takes a log's records into a history file. A place is stored in one transaction with what led up to it."""

import asyncio
import datetime as dt
import logging
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.events.log_records import Fetched
from streamcalc.formats.files.locks import locked
from streamcalc.history.keeping.places import (
    Place,
    fate_of,
    first_mark,
    mark_of,
    read_places,
    write_place,
)
from streamcalc.history.store.filing import usual_day
from streamcalc.history.store.gaps import Gap, Lacks
from streamcalc.history.store.writing import AnotherRun, Writer
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Log, Reader
from streamcalc.logs.records import Offsets, Partition, partition_name
from streamcalc.logs.trouble import InputLost

logger = logging.getLogger(__name__)

FOR_GOOD = ("directory", "ledger", "history")
EVERYTHING = (*FOR_GOOD, "levels")
CATCHING_UP = "it is catching up with the log"

_LACKS: dict[str, Lacks] = {"history": "closes", "ledger": "ledger"}  # levels tell their own gaps, by seq
_IDLE_SECONDS = 0.05
_PULSE_SECONDS = 2  # how often the log is asked where it ends, and for topics that are missing
_SURVEY_SECONDS = 30  # how often it is asked for added partitions
_STAMP_SECONDS = 60  # how often the file is marked as up to date


class InUse(InputError):
    """Another process is writing the file."""


@contextmanager
def sole_writer(path: Path, log: Log) -> Iterator[Writer]:
    """Raises InputError unless the file is new or a history under this prefix, and nobody else writes it."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file in it")
    # Not the file itself: closing any handle on that would undo SQLite's own locks.
    lock = path.resolve().with_name(f".{path.resolve().name}.writer")
    try:
        lock.touch()
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}") from None
    with locked(lock, "try") as is_ours:
        if not is_ours:
            raise InUse(f"{path}: another process is keeping this history")
        with closing(Writer(path)) as writer:
            with writer.transaction():
                if (prefix := writer.fact("prefix")) not in (None, log.prefix):
                    raise AnotherRun(f"{path}: is the history of the prefix {prefix}, not {log.prefix}")
                writer.set_fact("prefix", log.prefix)
            yield writer


async def partitions_of(log: Log, names: Sequence[str]) -> list[Partition]:
    counts = await log.count_partitions(map(log.topic, names))
    return [Partition(t, n) for t in map(log.topic, names) for n in range(counts.get(t, 0))]


class Filling:
    """It waits for the disk, so give it an event loop that has nothing else to do.

    After each transaction, `on_taken` gets the indices whose streams have moved, and why the file is behind
    the log, or None. With no `intraday_days`, nothing is removed.
    """

    def __init__(
        self,
        log: Log,
        writer: Writer,
        topics: Sequence[str] = EVERYTHING,
        intraday_days: int | None = None,
        on_taken: Callable[[Collection[str], str | None], None] = lambda moved, behind: None,
    ) -> None:
        self._log, self._writer, self._topics = log, writer, topics
        self._days, self._on_taken = intraday_days, on_taken
        self._names = {log.topic(name): name for name in topics}
        self._places: dict[Partition, Place] = {}
        self._pruned_to = self._stamped = 0

    async def run(self, *, to_end: bool = False) -> None:
        """For ever, or up to what the log has now. After an error of the log's, it may be called again."""
        try:
            while True:
                with suppress(InputLost):  # the survey finds out what became of it
                    async with self._log.reader() as reader:
                        await self._follow(reader, await self._survey(reader), to_end)
                    if to_end:
                        return
                await asyncio.sleep(_IDLE_SECONDS)
        except AnotherRun as error:
            raise AnotherRun(
                f"{self._writer.path}: is not the history of the run {self._log.whereabouts}: {error}. "
                "Move the file away, or name another, and a new history begins"
            ) from None

    async def _survey(self, reader: Reader) -> Offsets:
        """Sets each place right, stores any gap, and returns where the partitions end."""
        log, writer, journal = self._log, self._writer, Partition(self._log.topic("journal"), 0)
        partitions = await partitions_of(log, (*self._topics, "journal"))
        partitions = [p for p in partitions if p == journal or p.topic != journal.topic]
        bounds = await reader.bounds(partitions) if partitions else {}
        with writer.transaction():
            stored = read_places(writer.db)
        places = {partition: stored.get(partition, Place()) for partition in partitions}
        fates = {p: await fate_of(reader, p, place, bounds[p]) for p, place in places.items()}
        if fates.get(journal) == "made anew":
            raise AnotherRun(f"it was filled from another {journal.topic}")
        firsts = {p: await first_mark(reader, p, bounds[p]) for p in partitions}
        with writer.transaction():
            for partition, place in places.items():
                kept, name = bounds[partition], partition_name(partition)
                if partition == journal:  # it is not read: its oldest entry stands for the run
                    place.last = firsts[journal] or place.last
                elif fates[partition] == "made anew":
                    self._lose(partition, place, kept, f"{name} was made anew")
                elif place.next < kept.start:
                    self._lose(
                        partition, place, kept, f"retention removed them from {name} before they were read"
                    )
                elif fates[partition] == "cut back":
                    logger.warning("%s has lost records that the history has; reading it again", name)
                    place.next, place.last = kept.start, None
                place.first = firsts[partition] or place.first
                write_place(writer.db, partition, place)
        self._places = {partition: place for partition, place in places.items() if partition != journal}
        self._told(is_behind=True)
        return {partition: bounds[partition].stop for partition in self._places}

    def _lose(self, partition: Partition, place: Place, kept: range, why: str) -> None:
        place.next, place.first, place.last, place.lost = kept.start, None, None, why
        if (lacks := _LACKS.get(self._names[partition.topic])) and not place.open_gap:
            place.open_gap = self._writer.add_gap(Gap(lacks, place.day, None, why))

    async def _follow(self, reader: Reader, ends: Offsets, to_end: bool) -> None:
        """Returns at `ends` if `to_end`, and whenever there is cause for another survey."""
        places, pulsed = self._places, time.monotonic()
        surveyed, lacks_topics = pulsed, len({p.topic for p in places}) < len(self._topics)
        if places:
            reader.assign({partition: place.next for partition, place in places.items()})
        while True:
            found = await reader.poll(places, 0) if places else {}
            if found:
                self._take(found)
            is_behind = any(places[partition].next < end for partition, end in ends.items())
            self._told(is_behind)
            if not is_behind:
                self._stamp()
            if to_end and not is_behind:
                return
            if found and not any(ends.values()):  # the run has begun, and has a journal to be known by
                return
            await asyncio.sleep(0 if self._prune() or (found and is_behind) else _IDLE_SECONDS)
            if (now := time.monotonic()) - pulsed > _PULSE_SECONDS:
                pulsed, latest = (
                    now,
                    await reader.ends() if places else {},
                )  # an empty poll may be a dead broker
                reader.wait_long(not found)
                if is_behind and not to_end:
                    ends = latest
                if lacks_topics or now - surveyed > _SURVEY_SECONDS:
                    surveyed = now
                    if not to_end and set(await partitions_of(self._log, self._topics)) != places.keys():
                        return

    def _take(self, found: dict[Partition, Fetched]) -> None:
        writer = self._writer
        with writer.transaction():
            for partition, place in self._places.items():
                if not (fetched := found.get(partition)):
                    continue
                records, name = fetched.values, self._names[partition.topic]
                if name == "levels":
                    writer.add_levels(records, place.lost)
                else:
                    writer.add(records)
                if name in _LACKS:
                    self._date(place, records)
                if len(records):
                    place.first = place.first or mark_of(fetched.offsets[0], records[0])
                    place.last = mark_of(fetched.offsets[-1], records[-1])
                place.next = fetched.next_offset
                write_place(writer.db, partition, place)

    def _date(self, place: Place, records: Sequence[bytes]) -> None:
        if place.open_gap and (day := next(filter(None, map(usual_day, records)), None)):
            self._writer.end_gap(place.open_gap, max(day, place.day or day))
            place.open_gap = None
        place.day = next(filter(None, map(usual_day, reversed(records))), place.day)

    def _stamp(self) -> None:
        """So that a reader with no way to the log can tell a quiet day from a keeper that has stopped."""
        if abs((now := int(CLOCK.seconds())) - self._stamped) >= _STAMP_SECONDS:
            with self._writer.transaction():
                self._writer.set_fact("kept_at", now)
            self._stamped = now

    def _told(self, is_behind: bool) -> None:
        moved, gaps = self._writer.news()
        for gap in [gap for gap in gaps if not gap.last_seq]:
            logger.error("%s: %s", self._writer.path, gap)
        if own := [gap for gap in gaps if gap.last_seq]:
            logger.error("%s: for %d of its indices, %s", self._writer.path, len(own), own[0])
        self._on_taken(moved, CATCHING_UP if is_behind else None)

    def _prune(self) -> bool:
        """One short step. Days count back from the latest level: the event clock may be years behind."""
        if self._days is None:
            return False
        today = dt.datetime.fromtimestamp(CLOCK.seconds(), dt.UTC).toordinal()
        first_kept = min(self._writer.last_day, today + 1) - self._days  # so that no wrong date empties it
        if first_kept <= self._pruned_to:
            return False
        with self._writer.transaction():
            has_more = self._writer.prune(first_kept)
        self._pruned_to = self._pruned_to if has_more else first_kept
        return has_more
