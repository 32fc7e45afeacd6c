"""Takes an engine through the steps of an archived journal, so that it sees what the live run saw."""

from collections.abc import Iterator, Sequence

from msgspec import Struct

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.events import Batch
from streamcalc.core.records import Output
from streamcalc.core.run import Run, Step
from streamcalc.core.symbols import Symbols
from streamcalc.formats.archive import Archive
from streamcalc.formats.decode import Decoder
from streamcalc.formats.journal import Checkpoint, Entry
from streamcalc.formats.records import Fetched, add_records


class Taken(Struct, frozen=True):
    step: Step
    batch: Batch
    outputs: list[Output]


class Follower:
    def __init__(self, opening: Checkpoint) -> None:
        self.symbols = Symbols()
        self._restore(opening)

    def _restore(self, checkpoint: Checkpoint) -> None:
        self.clock = checkpoint.clock
        self.run = Run(
            Engine.restored(checkpoint.snapshot, self.symbols), checkpoint.places, checkpoint.started_at
        )

    def through(self, archive: Archive, entries: Sequence[Entry]) -> Iterator[Taken | Checkpoint]:
        """A checkpoint is where the state was replaced, by a change of definitions or a restatement."""
        readers: dict[str, Iterator[Fetched]] = {}
        for entry in entries:
            for step in entry.steps:
                self._reach(step, archive, readers)
                batch = self.run.admit(step)
                yield Taken(step, batch, self.run.take(step, batch))
            if entry.checkpoint and entry.checkpoint.reason != "routine":
                self._restore(checkpoint := archive.checkpoint(entry))
                readers.clear()
                yield checkpoint

    def _reach(self, step: Step, archive: Archive, readers: dict[str, Iterator[Fetched]]) -> None:
        if len(step.positions) != len(self.run.lanes):
            raise InputError(f"{archive.folder}: the journal does not fit its checkpoint")
        for (name, lane), position in zip(self.run.lanes.items(), step.positions, strict=True):
            while lane.end < position:
                if name not in readers:
                    readers[name] = archive.records(name, lane.place.offset)
                if not (fetched := next(readers[name], None)):
                    raise InputError(f"{archive.folder}: the records of {name} end before the journal does")
                if self.clock == "event":
                    fetched = Fetched(fetched.values, fetched.offsets, None, fetched.next_offset)
                add_records(lane, Decoder(self.symbols, lane.source), fetched)


def follow(archive: Archive) -> tuple[Follower, Iterator[Taken | Checkpoint]]:
    first, *rest = archive.entries()
    follower = Follower(archive.checkpoint(first))
    return follower, follower.through(archive, rest)
