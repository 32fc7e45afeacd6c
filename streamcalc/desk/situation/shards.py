"""The latest that each shard has told the desk, and the rejects of the last hour."""

import datetime as dt
import logging
import socket
import time
from collections import deque
from collections.abc import Collection, Iterator
from itertools import compress
from pathlib import Path

import msgspec
import numpy as np
from msgspec import Struct

from streamcalc.core.model.catalog import reached
from streamcalc.core.model.definitions import is_like_a_contract
from streamcalc.core.model.events import Reject
from streamcalc.publish.status.records import (
    FEED_TROUBLES_SECONDS,
    Affected,
    DeskRecord,
    FailedFile,
    FeedCoverage,
    FeedTroubles,
    Group,
    InboxFailures,
    Needs,
    OpenDoubt,
    Prices,
    Pulse,
    Report,
    Roster,
    Sources,
    Unlisted,
)

SILENT_SECONDS = 8  # without a pulse, after which a shard is taken to have no worker
MOST_REJECTS = 5000

_NONE = Sources()
_decode = msgspec.json.Decoder(DeskRecord).decode
_decode_reject = msgspec.json.Decoder(Reject).decode

log = logging.getLogger(__name__)


class Listed(Struct, frozen=True, gc=False):
    """A family, and its place in its group."""

    name: str
    indices: list[str]
    report: Report
    group: Group
    place: int
    sources: Sources = _NONE

    def is_priced_by(self, symbol: str) -> bool:
        """Whether that is one of its contracts, or a parent that is not ours. Members are told apart."""
        root = self.group.futures_root
        return symbol in self.sources.symbols or (symbol[:-3] == root and is_like_a_contract(symbol))

    def _is(self, flags: str) -> bool:
        return flags[self.place : self.place + 1] == "1"

    @property
    def is_held(self) -> bool:
        return self._is(self.group.held)

    @property
    def is_indicative(self) -> bool:
        return self._is(self.group.indicative)


class Shards:
    def __init__(self) -> None:
        self.count = 0
        self.pulses: dict[int, Pulse] = {}
        self.heard_at: dict[int, float] = {}
        self.prices: dict[str, Prices] = {}  # by group
        self.inboxes: dict[str, InboxFailures] = {}
        self._feeds: dict[str, tuple[float, FeedTroubles]] = {}
        self.coverages: dict[str, FeedCoverage] = {}
        self._needs: dict[tuple[str, int], Needs] = {}
        self.rejects: deque[tuple[float, Reject]] = deque(maxlen=MOST_REJECTS)
        self._clock_origin: float | None = None  # a worker's time at 0 on our monotonic clock
        self.roster_version = 0  # changes when `families` may give other names
        self._reports: dict[int, Report] = {}
        self._rosters: dict[tuple[int, int], Roster] = {}
        self._homes: dict[str, tuple[str, list[str]]] = {}  # by family: its group and its indices

    def hear(self, payload: bytes, published: float | None) -> None:
        try:
            record: DeskRecord = _decode(payload)
        except ValueError as error:
            log.debug("skipped a record: %s", error)
            return
        match record:
            case Pulse():
                self.count, self.pulses[record.shard] = record.shards, record
                self.heard_at[record.shard] = published or record.written_at
            case Report():
                before = self._reports.get(record.shard)
                self.roster_version += not before or _outline(before) != _outline(record)
                self._reports[record.shard] = record
            case Roster():
                self.roster_version += 1
                self._rosters[record.shard, record.page] = record
                self._homes |= {name: (group, indices) for group, name, indices in record.families}
            case Prices():
                self.prices[record.group] = record
            case InboxFailures():
                self.inboxes[record.key] = record
            case Needs():
                self._needs[record.group, record.page] = record
            case FeedCoverage():
                self.coverages[record.key] = record
            case FeedTroubles():
                self._feeds[record.name] = published or time.time(), record

    def feeds(self, now: float) -> list[FeedTroubles]:
        """Those that still run."""
        return [feed for at, feed in self._feeds.values() if now - at < 3 * FEED_TROUBLES_SECONDS]

    def unlisted(self) -> list[Unlisted]:
        """What is still needed, and no feed's list has."""
        if not (lacked := {each.symbol: each for feed in self.coverages.values() for each in feed.unlisted}):
            return []
        groups = {group.key for report in self.reports for group in report.groups}
        needed = {need.symbol for page in self._needs.values() if page.group in groups for need in page.needs}
        needed.difference_update(*(feed.supplied for feed in self.coverages.values()))
        return [each for symbol, each in lacked.items() if symbol in needed]

    def failed_files(self) -> Iterator[tuple[InboxFailures, FailedFile]]:
        """On the inbox's own machine, a file is seen to be gone even while nothing watches the inbox."""
        for inbox in self.inboxes.values():
            is_here = inbox.host == socket.gethostname()
            yield from ((inbox, f) for f in inbox.files if not (is_here and _is_gone(f.path)))

    def hear_reject(self, payload: bytes, published: float) -> None:
        try:
            self.rejects.append((published, _decode_reject(payload)))
        except ValueError as error:
            log.debug("skipped a reject: %s", error)

    @property
    def reports(self) -> list[Report]:
        return [self._reports[number] for number in sorted(self._reports)]

    @property
    def clock(self) -> str | None:
        return min((report.clock for report in self.reports), default=None)

    def set_clock(self, pulse: Pulse) -> None:
        """From a pulse that has only just been written."""
        self._clock_origin = pulse.written_at - time.monotonic()

    def workers_time(self) -> float | None:
        """In epoch seconds. It is behind by as long as that pulse took to come."""
        return None if self._clock_origin is None else self._clock_origin + time.monotonic()

    def silent(self, now: float) -> set[int]:
        return {n for n in range(self.count) if now - self.heard_at.get(n, 0) > SILENT_SECONDS}

    def indices_of(self, family: str) -> list[str]:
        return self._homes[family][1] if family in self._homes else []

    def prices_of(self, family: str) -> Prices | None:
        return self.prices.get(self._homes[family][0]) if family in self._homes else None

    def families(self, report: Report | None = None) -> Iterator[Listed]:
        """Of one shard, or of all."""
        for own in [report] if report else self.reports:
            groups = {group.key: group for group in own.groups}
            places = dict.fromkeys(groups, 0)
            for page in range(own.roster_pages):
                roster = self._rosters.get((own.shard, page))
                derived = roster.derived if roster else {}
                for key, name, indices in roster.families if roster else ():
                    if key in groups:
                        yield Listed(name, indices, own, groups[key], places[key], derived.get(name, _NONE))
                        places[key] += 1

    def all_affected(self, report: Report, group: Group, doubt: OpenDoubt) -> list[Affected]:
        """Only the first of them have a weight."""
        if not doubt.others:
            return doubt.affected
        listed = [(i, f.name) for f in self.families(report) if f.group.key == group.key for i in f.indices]
        bits = np.unpackbits(np.frombuffer(doubt.others, np.uint8)).tolist()
        return [*doubt.affected, *(Affected(*each, None) for each in compress(listed, bits))]

    def derived_from(self, names: Collection[str]) -> list[Listed]:
        """The other families that derive from these, at any depth."""
        children: dict[str, list[str]] = {}
        for family in (families := list(self.families())):
            for parent in family.sources.parents:
                children.setdefault(parent, []).append(family.name)
        found = reached(names, children).difference(names)
        return [family for family in families if family.name in found]


def _outline(report: Report) -> object:
    return report.roster_pages, [group.key for group in report.groups]


def _is_gone(path: str) -> bool:
    try:
        Path(path).lstat()
    except OSError as error:
        return isinstance(error, FileNotFoundError) and "?" not in path  # which stands for a byte of no text
    return False


def moment(seconds: float) -> dt.datetime:
    return dt.datetime.fromtimestamp(int(seconds), dt.UTC)
