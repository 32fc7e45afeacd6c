"""What has been sent before, from whichever machine: the files, actions and rebalances in P.events."""

import re
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import suppress
from typing import NamedTuple

from streamcalc.core.actions.announcements import key_of
from streamcalc.core.errors import InputError
from streamcalc.core.instants import HOUR, MILLISECOND
from streamcalc.core.limits import MAX_HOURS_AHEAD, MAX_LOOK_BACK
from streamcalc.core.model.events import Action, FileSent, Rebalance, Withdrawal
from streamcalc.formats.events.single_event import read_event, read_object
from streamcalc.logs.log import Log
from streamcalc.logs.records import Partition, partition_name

_is_of_interest = re.compile(rb'"(?:action|rebalance|file)"').search


class Entry(NamedTuple):
    origin: str
    offset: int
    ts: int
    written: int  # when the log took it
    event: Action | Rebalance | Withdrawal | FileSent
    listed_on: str = ""  # the day of NSE's daily list that it came from


class EventsRead:
    """Follows P.events, so that a watcher reads each record once."""

    def __init__(self, log: Log) -> None:
        self._log, self._partition = log, Partition(log.topic("events"), 0)
        self._next = 0
        self.entries: list[Entry] = []

    async def catch_up(self) -> None:
        async with self._log.reader() as source:
            source.timed, kept = True, await source.kept(self._partition)
            if kept.stop < self._next:  # the topic was made anew
                self._next, self.entries = 0, []
            unread = range(max(kept.start, self._next), kept.stop)[-MAX_LOOK_BACK:]
            async for fetched in source.read(self._partition, unread):
                assert fetched.written is not None
                for n, record in enumerate(fetched.values):
                    if _is_of_interest(record):
                        self._take(record, int(fetched.offsets[n]), int(fetched.written[n]) * MILLISECOND)
                self._next = fetched.next_offset

    def _take(self, record: bytes, offset: int, written: int) -> None:
        with suppress(InputError):
            ts, event = read_event(fields := read_object(record))
            if isinstance(event, Action | Rebalance | Withdrawal | FileSent):
                origin = f"{partition_name(self._partition)} offset {offset}"
                self.entries.append(
                    Entry(origin, offset, ts, written, event, str(fields.get("listed_on", "")))
                )


class Earlier:
    """Without what every family refused (`rejected` has their origins), or is sure to under this clock."""

    def __init__(self, entries: list[Entry], rejected: Container[str], clock: str) -> None:
        self.files: dict[str, Entry] = {}  # by digest, oldest first
        self.last_sent: dict[str, int] = {}  # by digest
        self._versions: dict[str, list[Entry]] = defaultdict(list)  # by key, the one in force last
        self._on: dict[tuple[str, object], list[Action]] = defaultdict(list)  # by symbol and ex-date
        self.latest_list = ""  # the day of the latest of NSE's daily lists
        for entry in sorted(entries, key=lambda entry: entry.ts):
            is_too_far = clock == "wall" and entry.ts > entry.written + MAX_HOURS_AHEAD * HOUR
            if not is_too_far and entry.origin not in rejected:
                self.add(entry)

    def add(self, entry: Entry) -> None:
        if isinstance(event := entry.event, FileSent):
            self.files.setdefault(event.digest, entry)
            self.last_sent[event.digest] = entry.ts
            return
        self.latest_list = max(self.latest_list, entry.listed_on)
        versions = self._versions[key_of(event)]
        if not versions or versions[-1].event != event:  # the engine passes over a repeat
            versions.append(entry)
        if isinstance(event, Action):
            self._on[event.symbol, event.ex_date].append(event)

    def standing_actions(self) -> list[Action]:
        return [event for each in self._versions.values() if isinstance(event := each[-1].event, Action)]

    def versions(self, event: Action | Rebalance | Withdrawal) -> list[Entry]:
        return self._versions.get(key_of(event), [])

    def actions_on(self, symbol: str, ex_date: object) -> Iterator[Action]:
        """Every version of those that have not been withdrawn."""
        own = self._on.get((symbol, ex_date), ())
        return (action for action in own if not isinstance(self.versions(action)[-1].event, Withdrawal))

    def last_count(self, kind: str) -> int:
        """Of the events of the last file of that kind."""
        sent = (entry.event for entry in reversed(self.files.values()))
        return next((each.count for each in sent if isinstance(each, FileSent) and each.kind == kind), 0)
