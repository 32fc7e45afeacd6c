"""What a worker is told at its start."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from streamcalc.core.model.catalog import Catalog
from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.stored.journal import Clock
from streamcalc.live.kafka.connection import Kafka
from streamcalc.live.kafka.topics import PARTITIONS


@dataclass(frozen=True)
class Settings:
    kafka: Kafka
    catalog: Catalog
    clock: Clock = "wall"
    grace: float = 0.5  # seconds
    shards: int | None = None
    partitions: int = PARTITIONS
    state: Snapshot | None = None  # for shards that have never run
    retired: Collection[str] = ()
    files: Path | None = None
    checkpoint_seconds: float = 60
