"""The definitions that a worker brings, and how they are shared among the shards."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.model.catalog import Catalog
from streamcalc.formats.definitions.catalog import Problems, every_problem, fingerprint, read_catalog
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.stored.journal import Rollout
from streamcalc.host_clock import CLOCK
from streamcalc.logs.topics import Prefixed


@dataclass(frozen=True)
class ProposedDefinitions:
    """`catalog` has the families that could be read, and `problems` the others."""

    catalog: Catalog
    problems: Problems
    rollout: Rollout
    retired: Collection[str] = ()

    def must_be_sound(self) -> None:
        """For when there is no stored definition to go on under."""
        if self.problems:
            raise InputError(*every_problem(self.problems))

    def within(self, shards: int) -> "ProposedDefinitions":
        beyond = {
            name: [f"{name}.toml: shard: must be below the count of shards, {shards}, got {family.shard}"]
            for name, family in self.catalog.families.items()
            if family.shard is not None and family.shard >= shards
        }
        sound = self.catalog.only(name for name in self.catalog.families if name not in beyond)
        return replace(self, catalog=sound, problems=self.problems | beyond) if beyond else self

    @property
    def tick_topics(self) -> list[str]:
        return sorted({topic for family in self.catalog.families.values() for topic in family.tick_topics})


def read_proposed(
    folder: Path, reading: Reading, started: Collection[str] = (), retired: Collection[str] = ()
) -> ProposedDefinitions:
    rollout = Rollout(fingerprint(folder), CLOCK.now())
    return ProposedDefinitions(*read_catalog(folder, reading, started), rollout, retired)


@dataclass(frozen=True)
class ShardAssignment:
    """One shard's part of the work."""

    number: int
    shards: int
    catalog: Catalog
    reported_elsewhere: frozenset[str]  # topics whose rejects another shard publishes, so that each is once

    def is_home_of(self, name: str) -> bool:
        return _hashed(name, self.shards) == self.number


def _hashed(name: str, shards: int) -> int:
    return zlib.crc32(name.encode(errors="replace")) % shards


def topics_read(catalog: Catalog, log: Prefixed) -> list[str]:
    ticks = {topic for f in catalog.families.values() for topic in f.tick_topics or [log.topic("ticks")]}
    return [*sorted(ticks), log.topic("fx"), log.topic("events")]


def assign_shards(catalog: Catalog, log: Prefixed, shards: int) -> list[ShardAssignment]:
    names: list[list[str]] = [[] for _ in range(shards)]
    for name, family in catalog.families.items():
        names[_hashed(name, shards) if family.shard is None else family.shard].append(name)
    assignments, taken = [], frozenset[str]()
    for number, own in enumerate(names):
        assignments.append(assignment := ShardAssignment(number, shards, catalog.only(own), taken))
        taken = taken.union(topics_read(assignment.catalog, log))
    return assignments
