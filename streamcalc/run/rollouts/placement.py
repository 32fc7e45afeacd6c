"""Which shard calculates each family.

A derived index uses its parent's level of the same cut, so the two must be in one engine. A derived family
therefore follows its parents, and never draws them to itself: adding one moves nothing that runs.
"""

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from graphlib import TopologicalSorter

from streamcalc.core.model.catalog import parent_families, reached
from streamcalc.core.model.definitions import Family

HasRun = Callable[[Family], bool]


def hashed(name: str, shards: int) -> int:
    return zlib.crc32(name.encode(errors="replace")) % shards


class Placement:
    """`homes` has each family's shard. Those that are `apart` from a parent cannot be calculated."""

    def __init__(self, families: Mapping[str, Family], shards: int) -> None:
        self._families, self._parents = families, parent_families(families)
        self.homes = {
            name: hashed(name, shards) if f.shard is None else f.shard for name, f in families.items()
        }
        self._kin: dict[str, list[str]] = defaultdict(list)  # parents and children
        for name in TopologicalSorter(self._parents).static_order():
            if self._follows(name):
                self.homes[name] = self.homes[self._parents[name][0]]
            for parent in self._parents.get(name, ()):
                self._kin[name].append(parent)
                self._kin[parent].append(name)
        self.apart = [
            name for name, own in self._parents.items() if any(self.homes[p] != self.homes[name] for p in own)
        ]

    def _follows(self, name: str) -> bool:
        return self._families[name].shard is None and bool(self._parents.get(name))

    def refusals(self, has_run: HasRun) -> dict[str, str]:
        """Of each family that is apart, with the lines that mend it.

        A new family that must move for one of those is refused too, since it could not once it had begun.
        """
        found: dict[str, str] = {}
        mends: dict[str, tuple[int, list[str]] | None] = {}  # by family: of all that are connected with it
        for name in self.apart:
            if name not in mends:
                kin = reached([name], self._kin)
                mends |= dict.fromkeys(kin, self._gathering(kin, has_run))
            line = reached([name], self._parents)
            if mend := mends[name] or self._gathering(line, has_run):
                shard, movers = mend
                how = f"set `shard = {shard}` at the top of {_files(movers)}"
                waits = f"it waits, since it could not join {name} once it had begun elsewhere: {how}"
                found |= {each: waits for each in movers if each not in found}
            else:
                how = self._copying(line, has_run)
            found[name] = f"it must be on one shard with its parents, but {self._where(name)}: {how}"
        return found

    def _gathering(self, names: Iterable[str], has_run: HasRun) -> tuple[int, list[str]] | None:
        """A shard for all of these, and the files that must name it. None if they already run on several."""
        leaders = sorted(name for name in names if not self._follows(name))
        running = {self.homes[name] for name in leaders if has_run(self._families[name])}
        if len(running) > 1:
            return None
        roots = Counter(self.homes[name] for name in leaders if not self._parents.get(name))
        shard = running.pop() if running else roots.most_common(1)[0][0]
        return shard, [name for name in leaders if self.homes[name] != shard]

    def _copying(self, names: Iterable[str], has_run: HasRun) -> str:
        first, *rest = sorted(n for n in names if not self._follows(n) and has_run(self._families[n]))
        others = _files(name for name in rest if self.homes[name] != self.homes[first])
        return (
            "a family that has run cannot move. Give each shard's derived indices a file of their own; "
            f"or for a blend, copy {others} under a new name, with new ids and `shard = {self.homes[first]}` "
            "at the top, and derive from the copy"
        )

    def _where(self, name: str) -> str:
        named = [*self._parents[name], *([] if self._follows(name) else [name])]
        on_each = {self.homes[each]: each for each in reversed(named)}
        return " and ".join(f"{each}.toml is on shard {shard}" for shard, each in sorted(on_each.items()))


def _files(names: Iterable[str]) -> str:
    return ", ".join(f"{name}.toml" for name in names)
