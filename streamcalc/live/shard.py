"""One shard at work: read, cut, commit."""

import asyncio
import logging
import time
from collections.abc import Mapping

from streamcalc.core.calendars import calendar_warnings
from streamcalc.core.errors import InputError
from streamcalc.core.events import Reject
from streamcalc.core.records import DayEnded, DayOpened, Levels, Notice, Output
from streamcalc.core.run import Run, Step
from streamcalc.core.times import SECOND, rfc3339
from streamcalc.formats.client_files import files_at_close
from streamcalc.formats.descriptions import details, directory
from streamcalc.formats.encode import encode_levels, encode_notice
from streamcalc.formats.journal import CHECKPOINT, Checkpoint, Entry
from streamcalc.formats.output import write_file
from streamcalc.live.fetch import fetcher
from streamcalc.live.inputs import Inputs
from streamcalc.live.mqtt import MqttPublisher
from streamcalc.live.pacing import Ready, event_clock, wall_clock
from streamcalc.live.recovery import recover
from streamcalc.live.settings import Settings
from streamcalc.live.status import ShardStatus
from streamcalc.live.topics import Share
from streamcalc.live.transactions import Draft, Publisher, progress_of, publisher

log = logging.getLogger(__name__)

_MOST_RECORDS = 20_000  # in a transaction that is catching up; a single cut is never split
_MOST_POSITIONS = 20_000  # keeps a journal entry well under Kafka's limit on a record
_MOST_NOTES = 200
_BACKLOG_COMMIT_SECONDS = 0.5
_IDLE_COMMIT_SECONDS = 15
_IDLE_CHECKPOINT_SECONDS = 6 * 3600  # so that neither it nor its input is ever lost to retention
_CHECKPOINT_BYTES_A_SECOND = 100_000
_RENEW_AFTER = 2**30  # records; aiokafka's sequence numbers overflow at twice this


class Shard:
    """Lives for one producer. After any error another starts, from what was committed."""

    def __init__(
        self, settings: Settings, share: Share, status: ShardStatus, mqtt: MqttPublisher | None
    ) -> None:
        self._settings, self._share, self._status, self._mqtt = settings, share, status, mqtt
        self._draft = Draft()
        self._committing: asyncio.Task[None] | None = None
        self._committed_at = self._checkpointed_at = self._detailed_at = time.monotonic()
        self._checkpoint_every = settings.checkpoint_seconds
        self._unsaved = False  # whether there have been steps since the last checkpoint
        self._closed_a_day = False

    async def work(self, partitions: Mapping[str, int], stop: asyncio.Event) -> None:
        """Returns when told to stop, or when the producer is due for renewal."""
        settings, number = self._settings, self._share.number
        # The producer comes first: only once the last owner is fenced can the journal be read to its end.
        async with publisher(settings.kafka, number, partitions) as out, fetcher(settings.kafka) as source:
            recovered = await recover(settings, self._share, partitions, source)
            run = recovered.run
            try:
                if recovered.last:
                    out.continue_from(recovered.last)
                    self._unsaved = not recovered.last.entry.checkpoint
                for change in recovered.changes[:_MOST_NOTES]:
                    log.info("shard %d: %s", number, change)
                    self._draft.notes.append(change)
                if recovered.changes:
                    await self._commit(run, out, "change" if recovered.last else "start")
                await asyncio.to_thread(run.engine.prepare)
                at = f" from {rfc3339(run.engine.now)}" if run.engine.now else ""
                log.info("shard %d: calculating%s; families: %d", number, at, len(run.engine.session_of))
                self._status.began(run.engine)
                await self._calculate(run, Inputs(source, run, settings.clock), out, stop)
                if self._unsaved:
                    await self._commit(run, out, "routine")
                await self._settled()
            finally:
                self._status.ended()
                if self._committing and not self._committing.cancel() and not self._committing.cancelled():
                    self._committing.exception()

    async def _calculate(self, run: Run, inputs: Inputs, out: Publisher, stop: asyncio.Event) -> None:
        grace = int(self._settings.grace * SECOND)
        async for ready in (
            wall_clock(run, inputs, grace) if self._settings.clock == "wall" else event_clock(run, inputs)
        ):
            self._status.reading(ready.lag)
            while not stop.is_set() and _next_step(run, ready) is not None:
                # In a thread, so that a large cut never starves the heartbeats that keep our shards ours.
                await asyncio.to_thread(self._advance, run, ready)
                if self._is_full() or self._closed_a_day:
                    await self._commit(run, out, "routine" if self._closed_a_day else None)
            if stop.is_set() or out.sent > _RENEW_AFTER:
                return
            if ready.as_read or not self._is_gathering(ready):
                await self._commit_if_due(run, out)

    def _is_gathering(self, ready: Ready) -> bool:
        """Cuts share a transaction while the last is on its way, and while a backlog is worked off."""
        in_backlog = ready.lag and time.monotonic() - self._committed_at < _BACKLOG_COMMIT_SECONDS
        return bool(in_backlog or (self._committing and not self._committing.done()))

    def _is_full(self) -> bool:
        draft = self._draft
        positions = len(draft.steps) * len(draft.steps[0].positions) if draft.steps else 0
        return draft.count + len(draft.rejects) >= _MOST_RECORDS or positions >= _MOST_POSITIONS

    def _advance(self, run: Run, ready: Ready) -> None:
        last_cut = None
        while not (self._is_full() or self._closed_a_day) and (at := _next_step(run, ready)) is not None:
            step = run.as_read(at) if ready.as_read else run.as_passed(at)
            outputs = self._take(run, step)
            last_cut = [output for output in outputs if isinstance(output, Levels)]
        # While catching up, the desk has no use for the detail of every cut.
        if last_cut and (ready.as_read or not ready.lag or time.monotonic() - self._detailed_at > 1):
            self._detailed_at = time.monotonic()
            for levels in last_cut:
                self._draft.add("detail", *details(run.engine, levels))

    def _take(self, run: Run, step: Step) -> list[Output]:
        batch, draft = run.admit(step), self._draft
        self._status.admitted(batch)
        outputs = run.take(step, batch)
        draft.steps.append(step)
        self._unsaved = True
        for output in outputs:
            if isinstance(output, Levels):
                draft.add("levels", *encode_levels(output))
                self._status.calculated(output)
                if output.close:
                    self._closed(run, output)
            elif isinstance(output, Notice):
                draft.add("notices", [output.series.id], [encode_notice(output)])
                self._status.noticed(output)
            elif isinstance(output, DayEnded):
                self._closed_a_day = True
            elif isinstance(output, Reject):
                draft.rejects.append(output)
            elif isinstance(output, DayOpened):
                draft.add("directory", *directory(run.engine, output))
                days = run.engine.session_of[output.series[0].family].days
                self._status.warn_daily(calendar_warnings(days.calendars, output.date), output.date)
        return outputs

    def _closed(self, run: Run, close: Levels) -> None:
        self._closed_a_day = True
        if folder := self._settings.files:
            try:
                for name, content in files_at_close(run.engine, close):
                    write_file(folder / name, content)
            except (OSError, InputError) as error:  # the levels matter more
                log.error("the files of %s were not written: %s", close.date, error)

    async def _commit_if_due(self, run: Run, out: Publisher) -> None:
        await self._settled()
        draft, now = self._draft, time.monotonic()
        if draft.count or draft.rejects or (draft.steps and now - self._committed_at > _IDLE_COMMIT_SECONDS):
            await self._commit(run, out, None)
        if now - self._checkpointed_at > (
            self._checkpoint_every if self._unsaved else _IDLE_CHECKPOINT_SECONDS
        ):
            await self._commit(run, out, "routine")

    async def _commit(self, run: Run, out: Publisher, checkpoint_reason: str | None) -> None:
        """Starts the commit of the draft. A checkpoint follows in its own, so no level waits for it."""
        if checkpoint_reason and self._draft.count:
            await self._commit(run, out, None)
            await self._settled()
        draft, self._draft = self._draft, Draft()
        if checkpoint_reason:
            data = await asyncio.to_thread(self._checkpoint, run)
            draft.attach(data, checkpoint_reason)
            self._checkpoint_every = max(
                self._settings.checkpoint_seconds, len(data) / _CHECKPOINT_BYTES_A_SECOND
            )
            self._checkpointed_at, self._unsaved, self._closed_a_day = time.monotonic(), False, False
            await asyncio.to_thread(run.engine.prepare)
        await self._settled()
        self._committed_at = time.monotonic()
        self._committing = asyncio.create_task(self._publish(out, draft, progress_of(run.engine)))

    def _checkpoint(self, run: Run) -> bytes:
        return CHECKPOINT.encode(
            Checkpoint(run.engine.snapshot(), run.places, self._settings.clock, run.started_at)
        )

    async def _settled(self) -> None:
        committing, self._committing = self._committing, None
        if committing:
            await committing

    async def _publish(self, out: Publisher, draft: Draft, progress: Entry) -> None:
        await out.commit(draft, progress)
        self._status.committed(draft)
        for kind, ids, payloads in draft.records if self._mqtt else ():
            self._mqtt.offer(kind, ids, payloads)  # type: ignore[union-attr]


def _next_step(run: Run, ready: Ready) -> int | None:
    """The next cut; else, if there is input or an event to deal with, the end of what is ready."""
    engine = run.engine
    if engine.next_cut <= ready.time:
        return engine.next_cut
    for lane in run.lanes.values():
        due = lane.next_due
        if lane.end > lane.place.position if due is None or ready.as_read else due <= ready.time:
            return ready.time
    return ready.time if engine.next_event <= ready.time else None
