"""The definitions that a worker brings, and how they are shared among the shards."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.model.catalog import Catalog, child_families, reached
from streamcalc.formats.definitions.catalog import Problems, every_problem, fingerprint, read_catalog
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.stored.journal import Rollout
from streamcalc.host_clock import CLOCK
from streamcalc.logs.topics import Prefixed
from streamcalc.run.rollouts.placement import HasRun, Placement, hashed


@dataclass(frozen=True)
class ProposedDefinitions:
    """`catalog` has the families that could be read, and `problems` the others."""

    catalog: Catalog
    problems: Problems
    rollout: Rollout
    retired: Collection[str] = ()
    split: Placement | None = None  # of all the families, if that parts some from their parents

    def must_be_sound(self) -> None:
        """For when there is no stored definition to go on under."""
        apart = self.apart(lambda family: False)
        told = [f"{name}.toml: {apart[name]}" for name in (self.split.apart if self.split else ())]
        if problems := every_problem(self.problems) + told:
            raise InputError(*problems)

    def apart(self, has_run: HasRun) -> dict[str, str]:
        """Why some families cannot begin on the shards that they would have, and how to mend that."""
        return self.split.refusals(has_run) if self.split else {}

    def within(self, shards: int) -> "ProposedDefinitions":
        beyond = {
            name: [f"{name}.toml: shard: must be below the count of shards, {shards}, got {family.shard}"]
            for name, family in self.catalog.families.items()
            if family.shard is not None and family.shard >= shards
        }
        families = self.catalog.families
        for name in sorted(reached(beyond, child_families(families)) - beyond.keys()) if beyond else ():
            beyond[name] = [f"{name}.toml: cannot be calculated until its parent's shard is mended"]
        sound = self.catalog.only(name for name in families if name not in beyond) if beyond else self.catalog
        placement = Placement(sound.families, shards)
        return replace(
            self, catalog=sound, problems=self.problems | beyond, split=placement if placement.apart else None
        )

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
        return hashed(name, self.shards) == self.number


def topics_read(catalog: Catalog, log: Prefixed) -> list[str]:
    """A family that only follows our indices adds none: an idle topic would hold its parents up."""
    priced = (f for f in catalog.families.values() if f.method != "derived" or f.start.prices)
    ticks = {topic for family in priced for topic in family.tick_topics or [log.topic("ticks")]}
    return [*sorted(ticks), log.topic("fx"), log.topic("events")]


def assign_shards(catalog: Catalog, log: Prefixed, shards: int) -> list[ShardAssignment]:
    names: list[list[str]] = [[] for _ in range(shards)]
    for name, home in Placement(catalog.families, shards).homes.items():
        names[home].append(name)
    assignments, taken = [], frozenset[str]()
    for number, own in enumerate(names):
        assignments.append(assignment := ShardAssignment(number, shards, catalog.only(own), taken))
        taken = taken.union(topics_read(assignment.catalog, log))
    return assignments
