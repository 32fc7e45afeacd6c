"""Hears from the desk's topic what a run needs, and tells it what the feed's list lacks."""

import asyncio
import logging
from collections.abc import Collection
from contextlib import aclosing

import msgspec

from streamcalc.core.errors import StreamcalcError
from streamcalc.core.groups.needs import Need
from streamcalc.formats.files.json_text import as_json
from streamcalc.logs.log import RETRY_SECONDS, Link, Log
from streamcalc.logs.records import Partition, Record
from streamcalc.logs.trouble import DEADLINE_SECONDS
from streamcalc.publish.status.records import FeedCoverage, Needs, Roster

logger = logging.getLogger(__name__)

_decode = msgspec.json.Decoder(Needs | Roster | FeedCoverage).decode
_OURS = (b'{"type":"needs"', b'{"type":"roster"', b'{"type":"coverage"')


class RunsNeeds:
    """Of the groups that have any of `families`, since another feed may serve the rest of the run."""

    def __init__(self, log: Log, families: Collection[str]) -> None:
        self._log, self._families = log, families
        self.troubles: tuple[type[BaseException], ...] = (StreamcalcError, TimeoutError, *log.passing)
        self.version = 0  # counts what has been heard
        self.is_caught_up = False
        self.has_answered = asyncio.Event()  # it has read the topic, or found that it cannot
        self.feeds: dict[str, FeedCoverage] = {}
        self._homes: dict[str, str] = {}  # each family's group
        self._pages: dict[str, dict[int, Needs]] = {}  # by group
        self._complaint = ""

    def needs(self) -> tuple[list[Need], set[str]]:
        """With the families that they are of."""
        needs, groups = [], set()
        for group in set(self._homes.values()):
            if first := (pages := self._pages.get(group, {})).get(0):
                groups.add(group)
                needs += [need for n, page in pages.items() if n < first.pages for need in page.needs]
        return needs, {name for name, group in self._homes.items() if group in groups}

    async def follow(self) -> None:
        """Until it is cancelled."""
        log = self._log
        while True:
            try:
                if not await log.count_partitions([log.topic("desk")]):
                    self._complain(f"no run is to be seen {log.whereabouts} yet", logging.INFO)
                    await asyncio.sleep(1)
                    continue
                async with aclosing(log.subscription(["desk"], 0, on_link=self._linked).batches()) as batches:
                    async for batch in batches:
                        for record in batch:
                            self._hear(record)
            except self.troubles as error:
                self._complain(f"the run cannot be followed: {str(error) or 'no answer in time'}")
                await asyncio.sleep(RETRY_SECONDS)

    def _linked(self, link: Link) -> None:
        self.is_caught_up = link == "connected"
        if self.is_caught_up:
            self.has_answered.set()

    def _complain(self, trouble: str, level: int = logging.WARNING) -> None:
        if trouble != self._complaint:
            logger.log(
                level, "%s; the instruments stay as they are, at first those of the definitions", trouble
            )
        self._complaint = trouble
        self.has_answered.set()

    def _hear(self, record: Record) -> None:
        try:
            heard = _decode(record.value) if record.value.startswith(_OURS) else None
        except msgspec.DecodeError as error:
            logger.debug("skipped a record: %s", error)
            return
        match heard:
            case Needs():
                self._pages.setdefault(heard.group, {})[heard.page] = heard
            case Roster():
                self._homes |= {name: group for group, name, _ in heard.families if name in self._families}
            case FeedCoverage():
                self.feeds[heard.key] = heard
        self.version += heard is not None

    async def tell(self, coverage: FeedCoverage) -> None:
        """Only news is written, since a shard writes all its own records again when it sees another's."""
        known = self.feeds.get(coverage.key) or FeedCoverage(shard=0, key=coverage.key)
        if not self.is_caught_up or coverage == known:
            return
        desk = Partition(self._log.topic("desk"), 0)
        try:
            async with asyncio.timeout(DEADLINE_SECONDS), self._log.appender() as appender:
                await appender.append({desk: [(coverage.key.encode(), as_json(coverage))]})
        except self.troubles as error:
            if self._complaint != (trouble := f"status cannot be told what the list lacks: {error}"):
                logger.warning("%s", trouble)
            self._complaint = trouble
        else:
            self.feeds[coverage.key] = coverage
