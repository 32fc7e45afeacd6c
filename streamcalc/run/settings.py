"""What a worker is told at its start."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.stored.journal import Clock
from streamcalc.logs.log import Log
from streamcalc.logs.topics import (
    PARTITIONS,
)
from streamcalc.run.rollouts.proposed import ProposedDefinitions


class OwnFeed(Protocol):
    """A feed that this process writes to the log."""

    @property
    def has_caught_up(self) -> bool: ...

    def why_not_ready(self) -> str | None: ...


@dataclass(frozen=True)
class Settings:
    log: Log
    proposed: ProposedDefinitions
    clock: Clock = "wall"
    grace: float = 0.5  # seconds
    shards: int | None = None
    partitions: int = PARTITIONS
    state: Snapshot | None = None  # for shards that have never run
    files: Path | None = None
    checkpoint_seconds: float = 60
    warm_indices: int = 100_000  # how many a standby keeps warm
    feed: OwnFeed | None = None
    who: str | None = None  # answers for any change of definitions
