"""Decides what to tell the desk and the vendors next. Each record replaces the last one of its key.

However many indices there are, it writes a bounded amount at a time, and the rest wait their turn.
"""

import os
import socket
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import islice
from typing import Any, NamedTuple

from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.records import DayOpened, Intervened, Levels, Notice, Output
from streamcalc.formats.files.json_text import as_json
from streamcalc.host_clock import CLOCK
from streamcalc.publish.descriptions import as_time
from streamcalc.publish.messages import Coming
from streamcalc.publish.mqtt import Kind
from streamcalc.publish.replication import TimedHoldings, coming_to, members_records
from streamcalc.publish.status.records import Due, Needs, Pulse, Report
from streamcalc.publish.status.shard_reporter import ShardReporter

PULSE_SECONDS = 1
_LEAST_REST_SECONDS = 0.2
_REST_FOR_EACH_SECOND = 10  # of work, so that it takes under a tenth of the time
_SLICE_SECONDS = 0.05
_SLICE_BYTES = 4 << 20
_NEEDS_A_PAGE = 3000
_DESK_BYTES_A_SECOND = 100_000  # of reports, and of each group's prices

_WORKER = f"{socket.gethostname()}-{os.getpid()}"


class StatusRecord(NamedTuple):
    kind: Kind
    key: str  # an index id, or on the desk's topic a key with a colon, which no id has
    payload: bytes  # empty: the key is no more


class StatusFeed:
    def __init__(
        self, engine: Engine, clock: str, shard: int = 0, shards: int = 1, earlier: Report | None = None
    ) -> None:
        self._engine, self._shard, self._shards = engine, shard, shards
        self._reporter = ShardReporter(engine, shard, clock, earlier)
        self._holdings_versions: dict[GroupView, int] = {}  # as last taken
        self._retired: set[str] = set()
        self.rested_at = 0.0  # by the monotonic clock: when `due` is next to be called
        self.start_again()

    def start_again(self) -> None:
        """As though nothing had been written."""
        self._needs_versions: dict[GroupView, object] = {}
        self._needs: dict[str, Needs] = {}  # as last written, by key
        # Before the rosters, which tell a feed to go by these and not by its definitions.
        self._ready = [record for group in self._engine.groups for record in self._needs_of(group)]
        self._ready += [self._desk(f"roster:{r.page}", r) for r in self._reporter.rosters()]
        self._ready += _tombstones(self._retired)
        self._members: dict[str, TimedHoldings] = {}  # by family, in their turn
        self._coming: dict[str, GroupView] = {}
        self._coming_versions: dict[GroupView, object] = {}
        self._written: dict[tuple[str, str], int] = {}  # fingerprints, by kind and family
        self._not_before: dict[str, float] = {}
        self._report: Report | None = None
        for group in self._engine.groups:
            self._take_members(group, max(self._engine.now, group.timetable.last_close_at), group.latest_day)

    def note(self, output: Output) -> None:
        """To be called with each output of a step, before the engine takes another."""
        match output:
            case Levels():
                group = self._engine.group_of[output.series[0].family]
                if group.stands_at(output):  # otherwise its close, of the same instant, comes next
                    self._reporter.groups[group].calculated(group.cut(output))
                if self._holdings_versions[group] != group.holdings_version:
                    self._take_members(group, output.ts, output.date)
            case DayOpened():
                self._take_members(self._engine.group_of[output.series[0].family], output.ts, output.date)
            case Notice():
                self._reporter.noticed(output)
            case Intervened():
                self._reporter.intervened(output)

    def _take_members(self, group: GroupView, ts: int, day: date) -> None:
        for name, holdings in group.holdings().items():
            self._members[name] = TimedHoldings(holdings, group.families[name], ts, day)
        self._holdings_versions[group] = group.holdings_version
        self._coming_versions.pop(group, None)

    def retire(self, ids: Iterable[str]) -> None:
        self._ready += _tombstones(set(ids) - self._retired)
        self._retired.update(ids)

    @property
    def all_due(self) -> tuple[list[Due], int]:
        """All that was due at the last report, and the run's time."""
        return self._reporter.due, self._reporter.now

    def pulse(self, **health: Any) -> StatusRecord:
        pulse = Pulse(
            shard=self._shard, shards=self._shards, worker=_WORKER, written_at=CLOCK.seconds(), **health
        )
        return self._desk("pulse", pulse)

    def due(self, refused: Mapping[str, str] = {}, passed: int = 0, **position: Any) -> list[StatusRecord]:
        """The next of what has changed. All that the engine has given must have been published.

        `passed` is the time that every partition of input has reached.
        """
        self._reporter.passed = passed
        records, self._ready = self._ready, []
        began, size = time.monotonic(), 0
        for own in self._in_turn():
            records += own
            size += sum(len(record.payload) for record in own)
            if size > _SLICE_BYTES or time.monotonic() - began > _SLICE_SECONDS:
                break
        if self._may_write("report"):
            is_described = not (self._members or self._coming)
            report = replace(self._reporter.report(refused), is_described=is_described, **position)
            if report != self._report:
                self._report = report
                records.append(self._paced("report", report))
        now = time.monotonic()
        self.rested_at = now + max(_LEAST_REST_SECONDS, (now - began) * _REST_FOR_EACH_SECOND)
        return records

    def _in_turn(self) -> Iterator[list[StatusRecord]]:
        """A little at a time, so that the caller can stop after any."""
        for group in self._engine.groups:
            if self._needs_versions[group] != group.needs_version:
                yield self._needs_of(group)
        for group in self._engine.groups:
            if self._coming_versions.get(group) != group.coming_version:
                self._coming_versions[group] = group.coming_version
                self._coming.update(dict.fromkeys(group.families, group))
        for reporter in sorted(
            self._reporter.groups.values(), key=lambda w: self._not_before.get(f"prices:{w.key}", 0)
        ):
            key = f"prices:{reporter.key}"
            if reporter.has_new_prices and self._may_write(key) and (prices := reporter.prices(self._shard)):
                yield [self._paced(key, prices)]
        while self._members or self._coming:
            members, coming = _first(self._members), _first(self._coming)
            for name in members:
                yield self._members_of(name, self._members.pop(name))
            for name in coming:
                yield self._coming_to(name, self._coming.pop(name))

    def _needs_of(self, group: GroupView) -> list[StatusRecord]:
        self._needs_versions[group], needs, name = group.needs_version, group.needs(), group.series[0].id
        firsts, records = range(0, len(needs) or 1, _NEEDS_A_PAGE), []
        for n, first in enumerate(firsts):
            own = needs[first : first + _NEEDS_A_PAGE]
            page = Needs(shard=self._shard, group=name, page=n, pages=len(firsts), needs=own)
            if self._needs.get(key := f"needs:{name}:{n}") != page:
                self._needs[key] = page
                records.append(self._desk(key, page))
        return records

    def _members_of(self, name: str, held: TimedHoldings) -> list[StatusRecord]:
        records = members_records(name, held) if self._is_news("members", name, held.fingerprint()) else []
        return [StatusRecord("members", record.index, as_json(record)) for record in records]

    def _coming_to(self, name: str, group: GroupView) -> list[StatusRecord]:
        actions, rebalances, roll = coming = coming_to(group, name)
        self._reporter.due_of[group].take_coming(name, actions, rebalances)
        if not self._is_news("actions", name, hash(as_json(coming))):
            return []
        ts, day = as_time(max(self._engine.now, group.timetable.last_close_at)), group.latest_day
        each_index = (
            Coming(
                index=each.id, ts=ts, date=day, family=name, actions=actions, rebalances=rebalances, roll=roll
            )
            for each in group.families[name].index
        )
        return [StatusRecord("actions", record.index, as_json(record)) for record in each_index]

    def _is_news(self, kind: str, name: str, fingerprint: int) -> bool:
        before, self._written[kind, name] = self._written.get((kind, name)), fingerprint
        return before != fingerprint

    def _may_write(self, key: str) -> bool:
        return time.monotonic() >= self._not_before.get(key, 0)

    def _paced(self, key: str, record: object) -> StatusRecord:
        """A large record is written less often."""
        brief = self._desk(key, record)
        self._not_before[key] = time.monotonic() + len(brief.payload) / _DESK_BYTES_A_SECOND
        return brief

    def _desk(self, key: str, record: object) -> StatusRecord:
        return StatusRecord("desk", f"{self._shard}:{key}", as_json(record))


def _first(queue: Mapping[str, object]) -> Sequence[str]:
    """Some at once, since finding the head of a dict takes longer the more have been taken from it."""
    return list(islice(queue, 100))


def _tombstones(ids: Iterable[str]) -> list[StatusRecord]:
    kinds: tuple[Kind, ...] = ("members", "actions")
    return [StatusRecord(kind, index, b"") for index in sorted(ids) for kind in kinds]
