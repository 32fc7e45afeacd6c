"""Brings a shard to where its journal ends, from the log alone, and then under today's definitions."""

import asyncio
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import DAY
from streamcalc.core.limits import MAX_DAYS_BEHIND
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.core.ordering.partition_queue import Place
from streamcalc.core.partitioned_run import PartitionedRun
from streamcalc.core.state import redefinition
from streamcalc.formats.stored.journal import Rollout
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Log, Reader
from streamcalc.logs.records import (
    partition_name,
    partition_of,
)
from streamcalc.run.journal_reader import Journalled, JournalReader
from streamcalc.run.recovery.following import ShardFollower
from streamcalc.run.rollouts.acceptance import accept
from streamcalc.run.rollouts.proposed import ShardAssignment, topics_read
from streamcalc.run.rollouts.starting import pass_over_state
from streamcalc.run.settings import Settings
from streamcalc.run.unrecorded import Unrecorded


@dataclass(frozen=True)
class Recovered:
    run: PartitionedRun
    last: Journalled | None
    journal_end: int
    rollouts: list[Rollout]
    changes: list[str]
    is_changed: bool = True  # the journal does not lead to this run, so it must begin with a checkpoint
    refused: Mapping[str, str] = field(default_factory=dict)  # why, by family or calendar
    revised: Sequence[str] = ()  # the closes of a restatement that no worker has seen yet
    is_restated: bool = False  # the last checkpoint is a restatement's
    unrecorded: Unrecorded = field(default_factory=Unrecorded)
    past_told: Sequence[str] = ()


async def recover(
    settings: Settings,
    assignment: ShardAssignment,
    partitions: Mapping[str, int],
    reader: Reader,
    follower: ShardFollower,
) -> Recovered:
    """`follower` may have come part of the way, as a standby's."""
    log, proposed = settings.log, settings.proposed
    if not (followed := await follower.hand_over(reader)):
        proposed.must_be_sound()
        elsewhere = await _published_elsewhere(log, assignment, reader)
        if problems := [
            f"{name}: {why}" for name, why in redefinition.reused_ids(assignment.catalog.families, elsewhere)
        ]:
            raise InputError(*problems)
        topics = topics_read(assignment.catalog, log)
        places = await _first_places({topic: partitions[topic] for topic in topics}, reader)
        engine = await asyncio.to_thread(first_engine, settings, assignment)
        started_at = max(proposed.catalog.started_at, engine.now)
        run = PartitionedRun(engine, places, started_at, set(topics) - assignment.reported_elsewhere)
        return Recovered(
            run, None, follower.journal_end, [proposed.rollout], [f"started under the {settings.clock} clock"]
        )

    checkpoint, run = followed.checkpoint, followed.run
    adds = assignment.catalog.families.keys() - checkpoint.snapshot.families
    elsewhere = await _published_elsewhere(log, assignment, reader) if adds else set()
    snapshot = checkpoint.snapshot
    if settings.state:
        pass_over_state(settings.state, snapshot, run.engine.now, assignment.catalog, elsewhere)
    if redefinition.changes(snapshot, assignment.catalog):  # they are judged on the state as it is now
        snapshot = await asyncio.to_thread(run.engine.snapshot)
    accepted = await asyncio.to_thread(
        accept, proposed, assignment, snapshot, checkpoint.rollouts, elsewhere, settings.clock
    )
    engine, changes = run.engine, list(accepted.changes)
    if changes:
        engine = await asyncio.to_thread(Engine, accepted.catalog, snapshot, None, proposed.catalog)
    if checkpoint.clock != settings.clock:
        changes.append(f"the clock is now {settings.clock}")
    # A stored definition may read a topic that our own files do not name.
    counts = dict(Counter(partition_of(name).topic for name in run.queues)) | dict(partitions)
    counts = {topic: counts[topic] for topic in topics_read(accepted.catalog, log)}
    places, known = await _first_places(counts, reader), run.places
    if list(places) != list(known):
        changes.append(f"the inputs are now {', '.join(f'{topic} ({n})' for topic, n in counts.items())}")
    places = {name: known.get(name) or Place(new.position, engine.now + 1) for name, new in places.items()}
    return Recovered(
        PartitionedRun(engine, places, run.started_at, counts.keys() - assignment.reported_elsewhere),
        followed.last,
        follower.journal_end,
        accepted.rollouts,
        changes,
        bool(changes) or accepted.rollouts != checkpoint.rollouts,
        accepted.refused,
        checkpoint.restatement.records if checkpoint.restatement and followed.last.entry.checkpoint else (),
        bool(checkpoint.restatement),
        followed.unrecorded,
        checkpoint.past_told,
    )


async def _first_places(counts: Mapping[str, int], reader: Reader) -> dict[str, Place]:
    inputs = [partition_of(f"{topic}[{n}]") for topic, count in counts.items() for n in range(count)]
    kept = await reader.bounds(inputs)
    return {partition_name(partition): Place(kept[partition].start << ROW_BITS) for partition in inputs}


async def _published_elsewhere(log: Log, assignment: ShardAssignment, reader: Reader) -> set[str]:
    """What is new to this shard must not be what another has published."""
    ids = set[str]()
    for history in (
        JournalReader(log, n, reader) for n in range(assignment.shards) if n != assignment.number
    ):
        if entries := await history.since_checkpoint():
            ids |= (await history.decoded(entries[0].entry)).snapshot.index_ids()
    return ids


def first_engine(settings: Settings, assignment: ShardAssignment) -> Engine:
    engine = Engine(assignment.catalog, settings.state, None, settings.proposed.catalog)
    if settings.clock == "wall":
        # A shard with no family must not begin, at their time, a run that the others refuse.
        catalog = assignment.catalog if assignment.catalog.families else settings.proposed.catalog
        launched = (name for name in catalog.families if name in catalog.saved_starts)
        late = (each for name in launched for each in redefinition.out_of_date(name, catalog, CLOCK.now()))
        if problems := [f"{name}: {why}" for name, why in late]:
            raise InputError(*problems[:10], "or send those days' input, and catch up by --clock event")
        behind = [s for s in engine.groups if s.timetable.closes_at < CLOCK.now() - MAX_DAYS_BEHIND * DAY]
        if problems := [
            f"{name}: its last close is {s.timetable.last_day}" for s in behind for name in s.families
        ]:
            raise InputError(
                *problems[:10],
                "under the wall clock, every day since would be published as flat levels",
                "move [start] to the last close, or give that close as --state, or catch up by --clock event",
            )
    return engine
