"""Takes a shard's run to where its journal ends, from the log alone, and publishes nothing.

Recovery does that once. A standby does it whenever the journal grows, and so has little left to do when it is
given the shard. Both read only what has been committed.
"""

import asyncio
import gc
import logging
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.errors import StreamcalcError
from streamcalc.core.model.catalog import Catalog
from streamcalc.core.partitioned_run import PartitionedRun
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.stored.journal import Checkpoint, Entry
from streamcalc.logs.log import Log, Reader
from streamcalc.run.commits import RELEASE
from streamcalc.run.inputs import Inputs
from streamcalc.run.journal_reader import Journalled, JournalReader
from streamcalc.run.rollouts.proposed import ProposedDefinitions
from streamcalc.run.unrecorded import Unrecorded

logger = logging.getLogger(__name__)

_FEWEST_FORGOTTEN, _MOST_FORGOTTEN = 1000, 100_000


def is_cluttered(engine: Engine) -> bool:
    """Starting again from a checkpoint frees the memory of forgotten symbols.

    That takes longer for a larger engine, so it waits for more of them. Memory then keeps in proportion.
    """
    worthwhile = _FEWEST_FORGOTTEN + len(engine.symbols) // 4 + len(engine.group_of)
    return engine.market.prices.forgotten > min(worthwhile, _MOST_FORGOTTEN)


def _sharing_definitions(checkpoint: Checkpoint, catalog: Catalog) -> Checkpoint:
    """Takes our own object for each definition that is written alike, since ours share their tables."""
    families, encode = dict(checkpoint.snapshot.families), msgspec.json.Encoder().encode
    for name, stored in families.items():
        if (ours := catalog.families.get(name)) and encode(ours) == encode(stored):
            families[name] = ours
    return replace(checkpoint, snapshot=replace(checkpoint.snapshot, families=families))


@dataclass
class Followed:
    """A run as it stood after the entry `last`."""

    checkpoint: Checkpoint  # that it was restored from
    run: PartitionedRun
    last: Journalled
    unrecorded: Unrecorded = field(default_factory=Unrecorded)

    async def take(self, entries: list[Journalled], reader: Reader) -> None:
        """Any checkpoint among them is one that their steps lead to."""
        inputs = Inputs(reader, self.run, self.checkpoint.clock)
        for each in entries:
            for step in each.entry.steps:
                await inputs.reach(step)
                self.unrecorded.take(await asyncio.to_thread(self.run.take, step))
            self.unrecorded.follow(each.entry)
            if each.entry.checkpoint:
                self.checkpoint = replace(self.checkpoint, restatement=None)
            self.last = each


class ShardFollower:
    def __init__(self, log: Log, shard: int, proposed: ProposedDefinitions | None = None) -> None:
        self._log, self.shard, self._proposed = log, shard, proposed
        self.followed: Followed | None = None  # None until the shard has run, and after any failed step
        self.journal_end = 0

    async def catch_up(self, reader: Reader) -> None:
        journal = JournalReader(self._log, self.shard, reader)
        try:
            await self._go_on(journal, reader)
        except self._log.passing:
            raise
        except StreamcalcError as error:
            logger.warning("shard %d: %s; starting again from its last checkpoint", self.shard, error)
            self.followed = None
        if not self.followed:
            await self._restore(journal, reader)
        self.journal_end = journal.end

    async def hand_over(self, reader: Reader) -> Followed | None:
        """The run at the journal's end, which is then the caller's own. None if the shard has never run."""
        self.journal_end = 0  # so that our last entry is compared with the journal's, even if none follows
        await self.catch_up(reader)
        followed, self.followed = self.followed, None
        return followed

    async def _go_on(self, journal: JournalReader, reader: Reader) -> None:
        if self.followed and (entries := await journal.after(self.followed.last, self.journal_end)):
            followed, self.followed = self.followed, None
            checkpoints = [each.entry for each in entries if each.entry.checkpoint]
            # Further behind than one checkpoint, the last is the shorter way.
            if len(checkpoints) <= 1 and all(self._may_pass(each, followed) for each in checkpoints):
                await followed.take(entries, reader)
                self.followed = followed
            else:
                logger.info(
                    "shard %d: loading the checkpoint of entry %d", self.shard, checkpoints[-1].number
                )

    def _may_pass(self, entry: Entry, followed: Followed) -> bool:
        """Whether our own steps give the state in this entry's checkpoint, so that it need not be loaded.

        What a shard rejects depends on the files of the other shards, and any result on the release.
        """
        in_force = followed.checkpoint.rollouts[-1:]
        return bool(
            entry.checkpoint
            and entry.checkpoint.reason == "routine"
            and entry.release == RELEASE
            and self._proposed
            and [each.fingerprint for each in in_force] == [self._proposed.rollout.fingerprint]
            and not is_cluttered(followed.run.engine)
        )

    async def _restore(self, journal: JournalReader, reader: Reader) -> None:
        if not (entries := await journal.since_checkpoint()):
            return
        gc.collect()  # an engine has cycles, and memory must not hold the last one too
        base, *rest = entries
        checkpoint = await journal.decoded(base.entry)
        if whole := self._proposed.catalog if self._proposed else None:
            checkpoint = await asyncio.to_thread(_sharing_definitions, checkpoint, whole)
        engine = await asyncio.to_thread(Engine.restored, checkpoint.snapshot, exchange_calendar, None, whole)
        followed = Followed(
            checkpoint, PartitionedRun(engine, checkpoint.places, checkpoint.started_at), base
        )
        await followed.take(rest, reader)
        self.followed = followed
