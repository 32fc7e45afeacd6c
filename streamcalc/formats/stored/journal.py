"""The journal of a shard and its checkpoints. The fields here are a stored format.

Each transaction holds one entry beside the records that its steps gave. So the state after any entry is
the last checkpoint, taken through the steps since: that is both recovery and audit.
"""

from datetime import date
from typing import Literal

from msgspec import Struct

from streamcalc.core.model.events import TimedEvent
from streamcalc.core.model.ticks import SavedTicks
from streamcalc.core.ordering.partition_queue import Place
from streamcalc.core.partitioned_run import Step
from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.stored import migrate_v1, migrate_v3
from streamcalc.formats.stored.versions import Format

Clock = Literal["wall", "event"]
Reason = Literal["routine", "start", "change", "restatement"]


class Restatement(Struct, frozen=True):
    first_day: date
    who: str
    why: str
    ticks: SavedTicks
    events: list[TimedEvent]
    records: list[str] = []  # the revised closes, as published
    dropped: list[str] = []  # the origins of holds and resumes, where a hold covered a close
    ledger: list[str] = []  # its records of `P.ledger`


class Rollout(Struct, frozen=True):
    """A folder of definitions that has been in force."""

    fingerprint: str
    read_at: int  # by the clock of the worker that brought it in


class Checkpoint(Struct, frozen=True):
    snapshot: Snapshot
    places: dict[str, Place]  # in the order of a step's positions
    clock: Clock
    started_at: int
    restatement: Restatement | None = None
    rollouts: list[Rollout] = []  # the last is in force
    past_told: list[str] = []  # the families whose `start.history` has been published


class Stored(Struct, frozen=True):
    """Where a checkpoint's chunks are. Unless its reason is "routine", the steps alone do not lead to it."""

    reason: Reason
    offset: int
    chunks: int
    sha256: str
    restated_from: date | None = None


class Entry(Struct, frozen=True, omit_defaults=True):
    number: int
    now: int  # the engine's time after the steps
    opened: date  # the latest day that any family has begun
    finished: date  # the latest day that all of them are done with
    steps: list[Step] = []
    levels: dict[
        int, tuple[int, int]
    ] = {}  # by partition: the offsets from its first record to past its last
    checkpoint: Stored | None = None  # of the state after the steps
    base: int | None = None  # without one: the offset of the last entry that had one
    notes: list[str] = []
    release: str = migrate_v1.RELEASE  # that wrote it
    ledger: int = 0  # how many records it put on `P.ledger`


ENTRY = Format("journal entry", Entry, 3, compressed=False)
CHECKPOINT = Format(
    "checkpoint", Checkpoint, 5, {1: migrate_v1.migrate_checkpoint, 4: migrate_v3.migrate_checkpoint}
)
