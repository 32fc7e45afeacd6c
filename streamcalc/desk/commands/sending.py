"""Sends an operator's event, and waits to hear what the workers made of it."""

import asyncio
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress

import msgspec
from msgspec import Struct

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.core.instants import MILLISECOND, SECOND, rfc3339
from streamcalc.desk.commands.listening import LOOK_SECONDS, listening
from streamcalc.desk.commands.proposal import Proposal
from streamcalc.desk.situation.shards import Shards
from streamcalc.formats.files.json_text import as_json
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Log
from streamcalc.logs.records import Addressed, Partition, Record, Written, partition_name, partition_of
from streamcalc.logs.trouble import DEADLINE_SECONDS
from streamcalc.publish.messages import Intervention
from streamcalc.publish.status.records import Report

_STILL_SECONDS = 1  # for which event time has to stand, to count as standing still
_NUDGED_SECONDS = 10  # for a busy worker to take the heartbeats that we have sent
_GONE_SECONDS = 3  # for which a shard that had no worker is waited for


class NotInForce(StreamcalcError):
    """What was sent is in the log, but some worker has not read it."""


class Outcome(Struct, frozen=True):
    """With nothing `taken`, the event is read, and waits for event time to reach it."""

    origin: str
    taken: list[Intervention]


def run_time(shards: Shards) -> int:
    """By the workers' clock, since ours may be wrong, and commands must keep their order.

    Under the event clock, a stamp of the present would move the events' partition years ahead.
    """
    if any(report.clock == "event" for report in shards.reports):
        return max(report.now for report in shards.reports)
    return int((shards.workers_time() or CLOCK.seconds()) * 1000) * MILLISECOND


async def append(log: Log, records: Addressed) -> Written:
    async def attempt() -> Written:
        async with log.appender() as appender, asyncio.timeout(3 * DEADLINE_SECONDS):
            return await appender.append(records)

    return await log.persist(attempt)


async def send(
    log: Log, proposal: Proposal, event: Mapping[str, object], seconds: float, *, may_be_idle: bool = False
) -> Outcome:
    """Raises StreamcalcError if it is rejected, or if a worker has not read it within `seconds`.

    An event that `may_be_idle` bears on no family, so it is enough that it is read.
    """
    shards, events, heard = proposal.shards, Partition(log.topic("events"), 0), list[bytes]()

    def keep(entry: Record) -> None:
        if as_json(partition_name(events))[:-1] in entry.value:
            heard.append(entry.value)

    def hear(entry: Record) -> None:
        shards.hear(entry.value, entry.timestamp / 1000)

    def taken() -> list[Intervention]:
        own = [record for record in map(msgspec.json.decode, heard) if record.get("origin") == origin]
        if reject := next((record for record in own if "type" not in record), None):
            raise StreamcalcError(f"a worker rejected it: {reject['reason']}")
        return [each for each in msgspec.convert(own, list[Intervention]) if not each.applied]

    async with listening(log, {"desk": hear, "history": keep, "rejects": keep}, since=None):
        ts = run_time(shards)
        offset = (await append(log, {events: [(None, as_json({**event, "ts": rfc3339(ts)}))]}))[events].start
        origin = f"{partition_name(events)} offset {offset}"
        concerned = {family.report.shard for family in proposal.families}
        waiting = Waiting(log, shards, proposal.gone, offset, ts, concerned)
        return Outcome(
            origin, taken() if await waiting.is_taken(seconds, lambda: may_be_idle or bool(taken())) else []
        )


class Waiting:
    """Waits until the `concerned` shards, or all, have taken a record. The caller keeps `shards` fresh."""

    def __init__(
        self, log: Log, shards: Shards, gone: set[int], offset: int, ts: int, concerned: Collection[int] = ()
    ) -> None:
        self._log, self._shards, self._offset, self._ts = log, shards, offset, ts
        self._origin = f"{log.topic('events')}[0] offset {offset}"
        self._concerned = set(concerned or range(shards.count))
        self._gone = {n: shards.pulses.get(n) for n in gone & self._concerned}

    def _behind(self) -> list[Report]:
        reports = (report for report in self._shards.reports if report.shard in self._concerned)
        return [
            r for r in reports if r.events_taken <= self._offset or (r.clock == "wall" and r.now < self._ts)
        ]

    async def is_taken(self, seconds: float, is_answered: Callable[[], bool] = lambda: True) -> bool:
        """False if it is read, and waits for event time. Raises NotInForce if it is not even read."""
        began = still_since = time.monotonic()
        times, is_nudged, patience = list[int](), False, _STILL_SECONDS
        while True:
            behind, now = self._behind(), time.monotonic()
            if is_answered() and not behind:
                return True
            if times != (times := [report.now for report in behind]):
                still_since = now
            is_read = behind and all(r.clock == "event" and r.events_read > self._offset for r in behind)
            if is_read and now - still_since > patience:
                if is_nudged:
                    return False
                patience = _NUDGED_SECONDS if await self._nudge(behind) else 3 * _STILL_SECONDS
                is_nudged, still_since = True, time.monotonic()
            gone = [
                r.shard
                for r in behind
                if r.shard in self._gone and self._shards.pulses.get(r.shard) is self._gone[r.shard]
            ]
            if now - began > seconds or (gone and len(gone) == len(behind) and now - began > _GONE_SECONDS):
                if is_read:
                    return False
                raise NotInForce(self._why_not(behind, gone, seconds))
            await asyncio.sleep(LOOK_SECONDS)

    async def _nudge(self, behind: list[Report]) -> bool:
        """An event is due a nanosecond after its partition's last heartbeat, so a run whose input has paused
        would never reach it. Heartbeats for that nanosecond change no level, since cuts are on whole seconds.

        Returns whether it sent any.
        """
        now = min(report.now for report in behind) + 1
        inputs = sorted({name for report in behind for name in report.inputs})
        if now % SECOND and all(report.has_begun for report in behind):
            with suppress(InputError):  # without the ACLs for it, the event waits
                heartbeat = as_json({"type": "heartbeat", "ts": rfc3339(now)})
                await append(self._log, {partition_of(name): [(None, heartbeat)] for name in inputs})
                return True
        return False

    def _why_not(self, behind: list[Report], gone: list[int], seconds: float) -> str:
        if not behind:
            return f"it was read at {self._origin}, but no family took it"
        numbers = ", ".join(map(str, gone or [report.shard for report in behind]))
        why = (
            f"no worker is running shard {numbers}"
            if gone
            else f"shard {numbers} has not read it in {seconds:g} seconds"
        )
        return f"it is not in force yet: {why}. It waits at {self._origin}, so there is no need to resend it"
