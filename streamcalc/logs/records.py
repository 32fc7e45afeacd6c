"""Records on their way to a log, and which partition each goes to."""

from collections.abc import Iterable
from typing import NamedTuple

from aiokafka.partitioner import murmur2

_MANY = 256  # keys


class Partition(NamedTuple):
    topic: str
    partition: int


class Record(NamedTuple):
    """As a subscriber gets it."""

    topic: str
    partition: int
    offset: int
    timestamp: int  # when the log took it, in epoch milliseconds
    key: bytes | None
    value: bytes


Keyed = tuple[bytes | None, bytes]  # on a compacted topic, an empty value removes its key
Addressed = dict[Partition, list[Keyed]]
Written = dict[Partition, range]  # the offsets that records were given
Offsets = dict[Partition, int]
Bookmarks = dict[str, int]  # the next offset to read of a vendor's topic, by "topic[partition]"
_Portion = tuple[list[bytes], list[int]]  # some of a list's keys, and their places in it


def partition_name(partition: Partition) -> str:
    return f"{partition.topic}[{partition.partition}]"


def partition_of(name: str) -> Partition:
    topic, _, number = name.removesuffix("]").rpartition("[")
    return Partition(topic, int(number))


def unkeyed(values: Iterable[bytes]) -> list[Keyed]:
    return [(None, value) for value in values]


class Spread(dict[str, tuple[int, bytes]]):
    """Each key's partition and bytes. The partition is the one that Kafka's Java client would choose."""

    def __init__(self, topic: str, partitions: int) -> None:
        self.partitions = [Partition(topic, n) for n in range(partitions)]
        self._sorted: dict[str, tuple[list[str], list[_Portion]]] = {}  # long lists, by their first key

    def __missing__(self, key: str) -> tuple[int, bytes]:
        encoded = key.encode()
        self[key] = (murmur2(encoded) & 0x7FFFFFFF) % len(self.partitions), encoded
        return self[key]

    def add(self, records: Addressed, keys: Iterable[str], values: Iterable[bytes]) -> None:
        value = list(values).__getitem__
        for partition, (own, places) in zip(self.partitions, self._portions(list(keys)), strict=True):
            if own:
                records.setdefault(partition, []).extend(zip(own, map(value, places), strict=True))

    def add_to_each(self, records: Addressed, value: bytes) -> None:
        for partition in self.partitions:
            records.setdefault(partition, []).append((None, value))

    def _portions(self, keys: list[str]) -> list[_Portion]:
        """One for each partition. Every cut of a group has the same keys, so they are sorted out once."""
        known = self._sorted.get(keys[0]) if keys else None
        if known and known[0] == keys:
            return known[1]
        portions: list[_Portion] = [([], []) for _ in self.partitions]
        for n, (partition, key) in enumerate(map(self.__getitem__, keys)):
            portions[partition][0].append(key)
            portions[partition][1].append(n)
        if len(keys) >= _MANY:
            self._sorted[keys[0]] = keys, portions
        return portions
