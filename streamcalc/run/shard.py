"""One shard at work: read, cut, commit.

Whatever may take long runs in a thread, so that it never starves the heartbeats that keep our shards ours.
"""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import AsyncExitStack

from streamcalc.core.engine import Engine
from streamcalc.core.instants import SECOND, local_date, rfc3339
from streamcalc.formats.events.log_records import index_of
from streamcalc.formats.stored.journal import CHECKPOINT, Checkpoint, Entry, Reason, Rollout
from streamcalc.host_clock import CLOCK
from streamcalc.publish.client_folder import ClientFolder
from streamcalc.publish.encode import encode_reject
from streamcalc.publish.interventions import encode_change
from streamcalc.publish.mqtt import MqttPublisher
from streamcalc.publish.past_closes import encode_past_closes
from streamcalc.run.clocks import Ready, event_clock, wall_clock
from streamcalc.run.commits import Draft, Journal, journal_of, progress_of
from streamcalc.run.drafting import Drafter
from streamcalc.run.health.shard_status import ShardStatus
from streamcalc.run.inputs import Inputs
from streamcalc.run.proof.restated_files import write_restated_days
from streamcalc.run.recovery.following import ShardFollower, is_cluttered
from streamcalc.run.recovery.taking_over import Recovered, recover
from streamcalc.run.retained import restoring_retained
from streamcalc.run.rollouts.proposed import ShardAssignment
from streamcalc.run.settings import Settings
from streamcalc.run.status_publisher import StatusPublisher, publishing_status
from streamcalc.run.unrecorded import next_portion

logger = logging.getLogger(__name__)

_MOST_NOTES = 200
_MOST_MQTT_REJECTS = 20  # of one transaction
_BACKLOG_COMMIT_SECONDS = 0.5
_IDLE_COMMIT_SECONDS = 15
_LOOK_SECONDS = 0.5
_IDLE_CHECKPOINT_SECONDS = 6 * 3600  # so that neither it nor its input is ever lost to retention
_CHECKPOINT_BYTES_A_SECOND = 100_000
_LULL = 60 * SECOND  # with the next cut this far off, there is time for other work
_RENEW_AFTER = 2**30  # records; aiokafka's sequence numbers overflow at twice this


async def work_shard(
    settings: Settings,
    assignment: ShardAssignment,
    partitions: Mapping[str, int],
    follower: ShardFollower,
    status: ShardStatus,
    mqtt: MqttPublisher | None,
    stop: asyncio.Event,
) -> None:
    """Lasts for one committer: until it is told to stop, is due for renewal, or meets an error."""
    # The committer comes first: only once the last owner is fenced can the journal be read to its end.
    async with (
        journal_of(settings.log, assignment.number, partitions) as out,
        settings.log.reader() as source,
        AsyncExitStack() as stack,
    ):
        recovered = await recover(settings, assignment, partitions, source, follower)
        run = recovered.run
        if mqtt:
            await stack.enter_async_context(restoring_retained(settings.log, partitions, mqtt, run.engine))
        status_publisher = await stack.enter_async_context(
            publishing_status(settings, assignment, partitions, recovered, status, mqtt)
        )
        files = ClientFolder(settings.files, assignment.number) if settings.files else None
        shard = _Shard(
            settings,
            assignment.number,
            Drafter(run, (status.observe, status_publisher.observe), files.evenings if files else None),
            out,
            status,
            mqtt,
            status_publisher,
            files,
        )
        try:
            await shard.begin(recovered)
            while not (_may_cut(settings) or stop.is_set()):
                await asyncio.sleep(0.05)
            inputs = Inputs(source, run, settings.clock)
            if settings.clock == "wall":
                upstream = await stack.enter_async_context(settings.log.input_ends(source))
                clock = wall_clock(run, inputs, upstream, int(settings.grace * SECOND))
            else:
                clock = event_clock(run, inputs)
            async for ready in clock:
                await shard.calculate(ready, stop)
                await shard.look_for_restatement()
                if stop.is_set() or out.sent > _RENEW_AFTER:
                    break
                if _is_due_for_clearing(run.engine):
                    forgotten = run.engine.market.prices.forgotten
                    logger.info(
                        "shard %d: starting again, to drop %d old symbols", assignment.number, forgotten
                    )
                    break
            await shard.end()
        finally:
            status.ended()
            shard.abandon()


def _may_cut(settings: Settings) -> bool:
    """Under the wall clock, cuts wait for a feed in this process to say what it has."""
    return settings.clock == "event" or not settings.feed or settings.feed.has_caught_up


def _is_due_for_clearing(engine: Engine) -> bool:
    """Starting again waits for a lull."""
    return is_cluttered(engine) and engine.next_cut - engine.now > 10 * _LULL


class _Shard:
    def __init__(
        self,
        settings: Settings,
        number: int,
        drafter: Drafter,
        out: Journal,
        status: ShardStatus,
        mqtt: MqttPublisher | None,
        status_publisher: StatusPublisher,
        files: ClientFolder | None,
    ) -> None:
        self._number, self._status_publisher = number, status_publisher
        self._files = files
        self._restating: asyncio.Task[None] | None = None
        self._settings, self._drafter, self._run = settings, drafter, drafter.run
        self._out, self._status, self._mqtt = out, status, mqtt
        self._committing: asyncio.Task[None] | None = None
        self._committed_at = self._checkpointed_at = time.monotonic()
        self._checkpoint_every = settings.checkpoint_seconds
        self._unsaved = False  # whether steps have been committed since the last checkpoint
        self._rollouts: list[Rollout] = []
        self._past_told: list[str] = []
        self._looked_at = 0.0
        self._late = [group.late_inputs() for group in self._run.engine.groups]  # as of the last brief

    async def begin(self, recovered: Recovered) -> None:
        engine, number = self._run.engine, self._number
        if self._files and recovered.last:
            if recovered.is_restated:
                self._files.expect_restated()
            await asyncio.to_thread(self._files.catch_up, engine, is_restated=recovered.is_restated)
        self._out.continue_from(recovered.last, recovered.journal_end)
        self._unsaved = bool(recovered.last and not recovered.last.entry.checkpoint)
        self._rollouts = recovered.rollouts
        self._drafter.unrecorded = recovered.unrecorded
        if self._mqtt and (revised := [record.encode() for record in recovered.revised]):
            self._mqtt.offer("levels", [index_of(record) or "" for record in revised], revised)
        for change in recovered.changes[:_MOST_NOTES]:
            logger.info("shard %d: %s", number, change)
            self._drafter.draft.notes.append(change)
            if recovered.last and engine.groups:
                self._record_change(change)
        for name, why in list(recovered.refused.items())[:_MOST_NOTES]:
            logger.error("shard %d: %s", number, refusal := f"refused {name}: {why}")
            self._drafter.draft.notes.append(refusal)
        has_past = await asyncio.to_thread(self._add_past_closes, recovered)
        if recovered.is_changed or has_past:
            await self._checkpoint("change" if recovered.last else "start")
        elif recovered.unrecorded.has_a_close:
            await self._checkpoint("routine")
        elif recovered.refused:
            await self._commit()
        await asyncio.to_thread(engine.prepare)
        await self._settled()
        at = f" from {rfc3339(engine.now)}" if engine.now else ""
        logger.info("shard %d: calculating%s; families: %d", number, at, len(engine.group_of))
        self._status.began(engine, recovered.refused)
        await self._status_publisher.brief()
        if self._files and self._files.expects_restated():
            self._restating = asyncio.create_task(
                write_restated_days(self._settings.log, number, self._files)
            )

    def _add_past_closes(self, recovered: Recovered) -> bool:
        """They go in one transaction with the checkpoint that says so, and so go once."""
        proposed, self._past_told = self._settings.proposed, list(recovered.past_told)
        untold = self._run.engine.group_of.keys() - {*self._past_told, *recovered.refused}
        for name in sorted(untold & proposed.catalog.past_closes.keys()):
            self._drafter.draft.history += encode_past_closes(name, proposed.catalog.past_closes[name])
            self._past_told.append(name)
        return len(self._past_told) > len(recovered.past_told)

    def _record_change(self, change: str) -> None:
        """It is listed on the day that it was made, and on the first that is calculated under it."""
        engine, settings = self._run.engine, self._settings
        now = CLOCK.now() if settings.clock == "wall" else engine.now
        made_on = [local_date(now, group.schedule.timezone) for group in engine.groups] if now else []
        days = [group.timetable.day for group in engine.groups]
        self._drafter.draft.history.append(
            encode_change("definitions", change, max(days), now, settings.who, None, made_on + days)
        )

    async def calculate(self, ready: Ready, stop: asyncio.Event) -> None:
        drafter = self._drafter
        self._status.reading(ready.lag)
        while not stop.is_set() and drafter.next_step(ready) is not None:
            await asyncio.to_thread(drafter.advance, ready)
            if drafter.has_new_calendar:
                await self._checkpoint("change")
            elif drafter.day_ended:
                await self._checkpoint("routine")
            elif drafter.must_commit:
                await self._commit()
            if self._files and drafter.has_evening_news:
                await self._settled()
                await asyncio.to_thread(self._files.write_evenings, self._run.engine)
        if ready.as_read or not self._is_gathering(ready):
            await self._commit_if_due(caught_up=not ready.lag)
        await self._brief_if_due(ready)

    async def look_for_restatement(self) -> None:
        """An idle shard would learn of one only at its next commit, and go on asking the desk for it."""
        due, now = self._status_publisher.status_feed.all_due[0], time.monotonic()
        if now - max(self._looked_at, self._committed_at) > _LOOK_SECONDS and any(e.since for e in due):
            self._looked_at = now
            await self._settled()
            if await self._out.has_foreign_entry():
                await self._commit()  # which finds that we are fenced
                await self._settled()

    async def _brief_if_due(self, ready: Ready) -> None:
        """Under the wall clock, a step that is not `as_read` comes just before a cut."""
        is_idle = not ready.lag and (ready.as_read or self._settings.clock == "event")
        if self._status_publisher.is_due(is_idle=is_idle):
            draft, late = self._drafter.draft, [group.late_inputs() for group in self._run.engine.groups]
            # The restatement that the desk is about to offer can take in only what the journal has.
            if draft.has_records or (draft.steps and late != self._late):
                await self._commit()
            self._late = late
            await self._settled()
            await self._status_publisher.brief()

    def _is_gathering(self, ready: Ready) -> bool:
        """Cuts share a transaction while the last is on its way, and while a backlog is worked off."""
        in_backlog = ready.lag and time.monotonic() - self._committed_at < _BACKLOG_COMMIT_SECONDS
        return bool(in_backlog or (self._committing and not self._committing.done()))

    async def _commit_if_due(self, *, caught_up: bool) -> None:
        """Levels go first. A checkpoint and the desk's detail follow, when the next cut is furthest off."""
        await self._settled()
        draft, engine = self._drafter.draft, self._run.engine
        if draft.has_records or (
            draft.steps and time.monotonic() - self._committed_at > _IDLE_COMMIT_SECONDS
        ):
            await self._commit()
        just_cut, lull = self._drafter.has_cut, engine.next_cut - engine.now > _LULL
        age = time.monotonic() - self._checkpointed_at
        if age > _IDLE_CHECKPOINT_SECONDS or (
            self._unsaved and age > self._checkpoint_every and (just_cut or lull)
        ):
            await self._checkpoint("routine")
        if caught_up and just_cut:
            await self._settled()
            await asyncio.to_thread(self._drafter.add_details)
            if self._drafter.draft.count:
                await self._commit()
        if caught_up and lull:
            await asyncio.to_thread(engine.prepare)

    async def end(self) -> None:
        if self._unsaved or self._drafter.draft.steps:
            await self._checkpoint("routine")
        await self._settled()
        await self._status_publisher.brief()

    def abandon(self) -> None:
        if self._restating:
            self._restating.cancel()
        task = self._committing
        if task and not task.cancel() and not task.cancelled():
            task.exception()  # it is the same trouble that is ending the shard

    async def _checkpoint(self, reason: Reason) -> None:
        """In a transaction of its own, so that no level waits for it."""
        if self._drafter.draft.count:
            await self._commit()
        await self._settled()
        run, clock = self._run, self._settings.clock
        closes, self._drafter.closes = self._drafter.closes, []
        if self._files:
            for close in closes:
                await asyncio.to_thread(
                    self._files.write, run.engine.group_of[close.series[0].family], close.date
                )
        await self._draft_ledger(reason)
        snapshot = await asyncio.to_thread(run.engine.snapshot)
        checkpoint = Checkpoint(
            snapshot, run.places, clock, run.started_at, None, self._rollouts, self._past_told
        )
        data = await asyncio.to_thread(CHECKPOINT.encode, checkpoint)
        self._drafter.draft.attach(data, reason)
        if reason != "routine":
            self._drafter.calendars_stored = len(run.engine.market.exchanges)
        await self._commit()
        self._status_publisher.status_feed.retire(snapshot.retired)
        self._checkpoint_every = max(
            self._settings.checkpoint_seconds, len(data) / _CHECKPOINT_BYTES_A_SECOND
        )
        self._checkpointed_at, self._unsaved, self._drafter.day_ended = time.monotonic(), False, False

    async def _draft_ledger(self, reason: Reason) -> None:
        """What is too much for the checkpoint's transaction goes ahead of it.

        Steps that need a checkpoint to be taken again must not be committed without it.
        """
        drafter = self._drafter
        records, is_full = drafter.unrecorded.records(), self._out.has_ledger
        while is_full:
            portion, is_full = await asyncio.to_thread(next_portion, records)
            drafter.draft.ledger += portion
            if is_full and reason == "routine":
                await self._commit()
        drafter.unrecorded.clear()

    async def _commit(self) -> None:
        """Starts the draft on its way, once the one before it has arrived."""
        await self._settled()
        draft = self._drafter.hand_over()
        self._unsaved |= bool(draft.steps)
        self._committed_at = time.monotonic()
        self._committing = asyncio.create_task(self._publish(draft, progress_of(self._run.engine)))

    async def _settled(self) -> None:
        committing, self._committing = self._committing, None
        if committing:
            await committing

    async def _publish(self, draft: Draft, progress: Entry) -> None:
        await self._out.commit(draft, progress)
        self._status.committed(draft)
        if self._mqtt:
            for kind, ids, payloads in draft.records:
                self._mqtt.offer(kind, ids, payloads)
            if rejects := list(map(encode_reject, draft.rejects[-_MOST_MQTT_REJECTS:])):
                self._mqtt.offer("rejects", [str(self._number)] * len(rejects), rejects)
