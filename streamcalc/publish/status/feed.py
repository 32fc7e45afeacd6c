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
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.model.records import DayOpened, Intervened, Levels, Notice, Output
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish.descriptions import as_time
from streamcalc.publish.messages import Coming, Members
from streamcalc.publish.mqtt import Kind
from streamcalc.publish.replication import Baskets, Diary, baskets_of, equity_members, futures_members
from streamcalc.publish.status.records import Pulse, Report
from streamcalc.publish.status.shard_watch import ShardWatch

PULSE_SECONDS = 1
_LEAST_REST_SECONDS = 0.2
_REST_FOR_EACH_SECOND = 10  # of work, so that it takes under a tenth of the time
_SLICE_SECONDS = 0.05
_SLICE_BYTES = 4 << 20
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
        self._watch = ShardWatch(engine, shard, clock, earlier)
        self._laid_out: dict[CutGroup, tuple[date, int]] = {}  # the day and the baskets' version last seen
        self._retired: set[str] = set()
        self.rested_at = 0.0  # by the monotonic clock: when `due` is next to be called
        self.start_again()

    def start_again(self) -> None:
        """As though nothing had been written."""
        self._ready = [self._desk(f"roster:{r.page}", r) for r in self._watch.rosters()]
        self._ready += _tombstones(self._retired)
        self._members: dict[str, Baskets | list[Members]] = {}  # by family, in their turn
        self._coming: dict[str, CutGroup] = {}
        self._diaries: dict[CutGroup, tuple[object, Diary]] = {}
        self._written: dict[tuple[str, str], int] = {}  # fingerprints, by kind and family
        self._not_before: dict[str, float] = {}
        self._report: Report | None = None
        for group in self._engine.groups:
            self._take_members(
                group, max(self._engine.now, group.timetable.last_close_at), _latest_day(group)
            )

    def note(self, output: Output) -> None:
        """To be called with each output, while the engine stands where it gave it."""
        match output:
            case Levels():
                group = self._engine.group_of[output.series[0].family]
                is_new = self._has_new_baskets(group, output.date)
                self._watch.watches[group].calculated(output, has_new_baskets=is_new)
                if is_new:
                    self._take_members(group, output.ts, output.date)
            case DayOpened() if isinstance(
                group := self._engine.group_of[output.series[0].family], FuturesGroup
            ):
                self._take_members(group, output.ts, output.date)
            case Notice():
                self._watch.watches[self._engine.group_of[output.series.family]].noticed(output)
            case Intervened():
                self._watch.intervened(output)

    def _has_new_baskets(self, group: CutGroup, day: date) -> bool:
        if not isinstance(group, EquityGroup):
            return False
        before, self._laid_out[group] = self._laid_out.get(group), (day, group.baskets.version)
        return before != self._laid_out[group]

    def _take_members(self, group: CutGroup, ts: int, day: date) -> None:
        if isinstance(group, EquityGroup):
            self._members.update(baskets_of(group, ts, day))
        elif isinstance(group, FuturesGroup):
            self._members[group.name] = futures_members(group, ts, day)
        self._diaries.pop(group, None)

    def retire(self, ids: Iterable[str]) -> None:
        self._ready += _tombstones(set(ids) - self._retired)
        self._retired.update(ids)

    def pulse(self, **health: Any) -> StatusRecord:
        pulse = Pulse(
            shard=self._shard, shards=self._shards, worker=_WORKER, written_at=time.time(), **health
        )
        return self._desk("pulse", pulse)

    def due(self, refused: Mapping[str, str] = {}, **position: Any) -> list[StatusRecord]:
        """The next of what has changed. All that the engine has given must have been published."""
        records, self._ready = self._ready, []
        began, size = time.monotonic(), 0
        for own in self._in_turn():
            records += own
            size += sum(len(record.payload) for record in own)
            if size > _SLICE_BYTES or time.monotonic() - began > _SLICE_SECONDS:
                break
        if self._may_write("report"):
            is_described = not (self._members or self._coming)
            report = replace(self._watch.report(refused), is_described=is_described, **position)
            if report != self._report:
                self._report = report
                records.append(self._paced("report", report))
        now = time.monotonic()
        self.rested_at = now + max(_LEAST_REST_SECONDS, (now - began) * _REST_FOR_EACH_SECOND)
        return records

    def _in_turn(self) -> Iterator[list[StatusRecord]]:
        """A little at a time, so that the caller can stop after any."""
        engine = self._engine
        for group in engine.groups:
            version = engine.market.announcements.version, group.timetable.day
            if group not in self._diaries or self._diaries[group][0] != version:
                self._diaries[group] = version, Diary(group)
                self._coming.update(dict.fromkeys(group.families, group))
        for watch in sorted(
            self._watch.watches.values(), key=lambda w: self._not_before.get(f"prices:{w.key}", 0)
        ):
            key = f"prices:{watch.key}"
            if watch.has_new_prices and self._may_write(key) and (prices := watch.prices(self._shard)):
                yield [self._paced(key, prices)]
        while self._members or self._coming:
            members, coming = _first(self._members), _first(self._coming)
            for name in members:
                yield self._members_of(name, self._members.pop(name))
            for name in coming:
                yield self._coming_to(name, self._coming.pop(name))

    def _members_of(self, name: str, held: Baskets | list[Members]) -> list[StatusRecord]:
        if isinstance(held, Baskets):
            held = equity_members(name, held) if self._is_news("members", name, held.fingerprint()) else []
        return [StatusRecord("members", record.index, as_json(record)) for record in held]

    def _coming_to(self, name: str, group: CutGroup) -> list[StatusRecord]:
        actions, rebalances, roll = coming = self._diaries[group][1].of(name)
        if not self._is_news("actions", name, hash(as_json(coming))):
            return []
        ts, day = as_time(max(self._engine.now, group.timetable.last_close_at)), _latest_day(group)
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


def _latest_day(group: CutGroup) -> date:
    return group.timetable.day if group.timetable.is_open else group.timetable.last_day


def _first(queue: Mapping[str, object]) -> Sequence[str]:
    """Some at once, since finding the head of a dict takes longer the more have been taken from it."""
    return list(islice(queue, 100))


def _tombstones(ids: Iterable[str]) -> list[StatusRecord]:
    kinds: tuple[Kind, ...] = ("members", "actions")
    return [StatusRecord(kind, index, b"") for index in sorted(ids) for kind in kinds]
