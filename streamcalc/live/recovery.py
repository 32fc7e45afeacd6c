"""Brings a shard to where its journal ends, from Kafka alone, and then under today's definitions."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import DAY
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.core.ordering.partition_queue import Place
from streamcalc.core.partitioned_run import PartitionedRun
from streamcalc.core.state.redefinition import describe_changes, refusals, reused_ids
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.stored.journal import CHECKPOINT, Checkpoint
from streamcalc.live.inputs import Inputs
from streamcalc.live.kafka.fetch import Fetcher, partition_name, partition_of
from streamcalc.live.kafka.journal_reader import Journalled, JournalReader
from streamcalc.live.kafka.topics import Share
from streamcalc.live.settings import Settings

MAX_DAYS_BEHIND = 7


@dataclass(frozen=True)
class Recovered:
    """With `changes`, the journal does not lead to this run, so it must begin with a checkpoint."""

    run: PartitionedRun
    last: Journalled | None
    changes: list[str]
    revised: Sequence[str] = ()  # the closes of a restatement that no worker has seen yet


async def recover(
    settings: Settings, share: Share, partitions: Mapping[str, int], fetcher: Fetcher
) -> Recovered:
    history = JournalReader(settings.kafka, share.number, fetcher)
    inputs = [partition_of(f"{topic}[{n}]") for topic in share.topics for n in range(partitions[topic])]
    places = {
        partition_name(p): Place(kept.start << ROW_BITS) for p, kept in (await fetcher.bounds(inputs)).items()
    }
    if not (entries := await history.since_checkpoint()):
        await _refuse_others_indices(share.catalog.families, settings, share, partitions, fetcher)
        engine = await asyncio.to_thread(first_engine, settings, share)
        run = PartitionedRun(engine, places, max(settings.catalog.started_at, engine.now), share.reported)
        return Recovered(run, None, [f"started under the {settings.clock} clock"])

    checkpoint = await _checkpoint_of(entries[0], history)
    _refuse_dropping(checkpoint, settings, share)
    added = {
        name: f for name, f in share.catalog.families.items() if name not in checkpoint.snapshot.families
    }
    await _refuse_others_indices(added, settings, share, partitions, fetcher)
    run = await _follow(checkpoint, entries[1:], settings, fetcher)
    changes = describe_changes(checkpoint.snapshot, share.catalog)
    engine = run.engine
    if changes:
        engine = await asyncio.to_thread(
            lambda: Engine(share.catalog, run.engine.snapshot(), None, settings.catalog)
        )
    elif problems := list(refusals(checkpoint.snapshot, share.catalog)):
        raise InputError(*problems)
    if checkpoint.clock != settings.clock:
        changes.append(f"the clock is now {settings.clock}")
    if list(places) != list(run.queues):
        changes.append(
            f"the inputs are now {', '.join(f'{topic} ({partitions[topic]})' for topic in share.topics)}"
        )
    known = run.places
    places = {name: known.get(name) or Place(new.position, engine.now + 1) for name, new in places.items()}
    revised = checkpoint.restatement.records if checkpoint.restatement and len(entries) == 1 else ()
    return Recovered(
        PartitionedRun(engine, places, run.started_at, share.reported), entries[-1], changes, revised
    )


async def _checkpoint_of(base: Journalled, history: JournalReader) -> Checkpoint:
    assert base.entry.checkpoint
    data = await history.checkpoint(base.entry.checkpoint)
    return await asyncio.to_thread(CHECKPOINT.decode, data, f"the checkpoint of entry {base.entry.number}")


async def _refuse_others_indices(
    added: Mapping[str, Family],
    settings: Settings,
    share: Share,
    partitions: Mapping[str, int],
    fetcher: Fetcher,
) -> None:
    """What is new to this shard must not be what another has published."""
    for number in range(partitions[settings.kafka.topic("journal")]) if added else ():
        history = JournalReader(settings.kafka, number, fetcher)
        if number != share.number and (entries := await history.since_checkpoint()):
            published = (await _checkpoint_of(entries[0], history)).snapshot.index_ids()
            if problems := list(reused_ids(added, published)):
                raise InputError(*problems)


async def _follow(
    checkpoint: Checkpoint, entries: list[Journalled], settings: Settings, fetcher: Fetcher
) -> PartitionedRun:
    engine = await asyncio.to_thread(
        Engine.restored, checkpoint.snapshot, exchange_calendar, None, settings.catalog
    )
    run = PartitionedRun(engine, checkpoint.places, checkpoint.started_at)
    inputs = Inputs(fetcher, run, checkpoint.clock)
    for step in (step for each in entries for step in each.entry.steps):
        await inputs.reach(step)
        await asyncio.to_thread(run.take, step)
    return run


def _refuse_dropping(checkpoint: Checkpoint, settings: Settings, share: Share) -> None:
    problems = [
        f"{name}: it is in shard {share.number}, and cannot move to another"
        if name in settings.catalog.families
        else f"{name}: it is running, but has no definition; put that back, or end it with --retire {name}"
        for name in checkpoint.snapshot.families
        if name not in share.catalog.families
        and (name in settings.catalog.families or name not in settings.retired)
    ]
    if problems:
        raise InputError(*problems)


def first_engine(settings: Settings, share: Share) -> Engine:
    engine = Engine(share.catalog, settings.state, None, settings.catalog)
    if settings.clock == "wall":
        behind = [s for s in engine.groups if s.timetable.closes_at < time.time_ns() - MAX_DAYS_BEHIND * DAY]
        if problems := [
            f"{name}: its last close is {s.timetable.last_day}" for s in behind for name in s.families
        ]:
            raise InputError(
                *problems[:10],
                "under the wall clock, every day since would be published as flat levels",
                "move [start] to the last close, or give that close as --state, or catch up by --clock event",
            )
    return engine
