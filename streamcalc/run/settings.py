"""What a worker is told at its start."""

from dataclasses import dataclass
from pathlib import Path

from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.stored.journal import Clock
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.topics import PARTITIONS
from streamcalc.run.rollouts.proposed import ProposedDefinitions


@dataclass(frozen=True)
class Settings:
    kafka: Kafka
    proposed: ProposedDefinitions
    clock: Clock = "wall"
    grace: float = 0.5  # seconds
    shards: int | None = None
    partitions: int = PARTITIONS
    state: Snapshot | None = None  # for shards that have never run
    files: Path | None = None
    checkpoint_seconds: float = 60
