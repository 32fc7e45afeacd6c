"""Takes an engine through the steps of an archived journal, so that it sees what the live run saw."""

from collections.abc import Iterator, Sequence

from msgspec import Struct

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.model.events import Batch
from streamcalc.core.model.records import Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.partitioned_run import PartitionedRun, Step
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.events.log_records import Fetched, add_records
from streamcalc.formats.stored.archive import Archive
from streamcalc.formats.stored.journal import Checkpoint, Entry
from streamcalc.logs.records import partition_of
from streamcalc.run.unrecorded import Unrecorded


class Taken(Struct, frozen=True):
    step: Step
    batch: Batch
    outputs: list[Output]
    release: str  # that took the step


class Follower:
    def __init__(self, opening: Checkpoint, *, gives_rejects: bool = False) -> None:
        self.symbols, self._gives_rejects = Symbols(), gives_rejects
        self.unrecorded = Unrecorded()
        self._restore(opening)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self.clock, self.rollouts = checkpoint.clock, checkpoint.rollouts
        self.past_told = checkpoint.past_told
        self.run = PartitionedRun(
            Engine.restored(checkpoint.snapshot, exchange_calendar, self.symbols),
            checkpoint.places,
            checkpoint.started_at,
            {partition_of(name).topic for name in checkpoint.places if self._gives_rejects},
        )

    def through(self, archive: Archive, entries: Sequence[Entry]) -> Iterator[Taken | Checkpoint]:
        """A checkpoint is where the state was replaced, by a change of definitions or a restatement."""
        readers: dict[str, Iterator[Fetched]] = {}
        for entry in entries:
            for step in entry.steps:
                self._reach(step, archive, readers)
                batch = self.run.admit(step)
                self.unrecorded.take(outputs := self.run.take(step, batch))
                yield Taken(step, batch, outputs, entry.release)
            self.unrecorded.follow(entry)
            if entry.checkpoint and entry.checkpoint.reason != "routine":
                self._restore(checkpoint := archive.checkpoint(entry))
                readers.clear()
                yield checkpoint

    def _reach(self, step: Step, archive: Archive, readers: dict[str, Iterator[Fetched]]) -> None:
        if len(step.positions) != len(self.run.queues):
            raise InputError(f"{archive.folder}: the journal does not fit its checkpoint")
        if self.run.read_as(step):
            readers.clear()
        for (name, queue), position in zip(self.run.queues.items(), step.positions, strict=True):
            while queue.end < position:
                if name not in readers:
                    readers[name] = archive.records(name, queue.place.offset)
                if not (fetched := next(readers[name], None)):
                    raise InputError(f"{archive.folder}: the records of {name} end before the journal does")
                if self.clock == "event":
                    fetched = Fetched(fetched.values, fetched.offsets, None, fetched.next_offset)
                add_records(queue, Decoder(self.symbols, queue.source), fetched)


def follow(archive: Archive) -> tuple[Follower, Iterator[Taken | Checkpoint]]:
    first, *rest = archive.entries()
    follower = Follower(archive.checkpoint(first))
    return follower, follower.through(archive, rest)
