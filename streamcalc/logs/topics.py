"""Our topics: how many partitions each has, and what kind of record it keeps."""

from collections.abc import Iterable
from typing import Literal, Protocol

PARTITIONS = 4
COMPACTED = ("members", "actions", "desk")  # only the latest record of each key matters
MAX_COMPACTED_BYTES = 7 << 20

Keeps = Literal["input", "output", "detail", "history", "latest", "desk"]
KEEPS_LATEST: tuple[Keeps, ...] = ("latest", "desk")
Wanted = dict[str, tuple[int, Keeps]]  # by topic


class Prefixed(Protocol):
    def topic(self, name: str) -> str: ...


def input_topics(log: Prefixed, partitions: int, more_ticks: Iterable[str] = ()) -> Wanted:
    wanted: Wanted = dict.fromkeys((log.topic("ticks"), *more_ticks), (partitions, "input"))
    return wanted | {
        log.topic("fx"): (1, "input"),
        log.topic("events"): (1, "input"),
        log.topic("rejects"): (1, "output"),
    }


def output_topics(log: Prefixed, partitions: int, shards: int) -> Wanted:
    wanted: Wanted = {
        "levels": (partitions, "output"),
        "directory": (1, "output"),
        "detail": (1, "detail"),
        "history": (1, "history"),
        "ledger": (1, "history"),
        "members": (shards, "latest"),
        "actions": (shards, "latest"),
        "desk": (shards, "desk"),
        "shards": (shards, "output"),
        "journal": (shards, "history"),
        "checkpoints": (shards, "output"),
    }
    return {log.topic(name): settings for name, settings in wanted.items()}
