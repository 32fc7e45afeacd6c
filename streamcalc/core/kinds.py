"""The kinds of group, and the order in which groups step. Nothing else in the engine names a kind."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import date
from graphlib import CycleError, TopologicalSorter

from msgspec.structs import replace

from streamcalc.core.derived.group import DerivedGroup
from streamcalc.core.derived.saved import SavedDerived
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.equity.saved import SavedEquities
from streamcalc.core.errors import InputError
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.futures.saved import SavedFutures
from streamcalc.core.groups.cut_group import AnyGroup
from streamcalc.core.market.market import Markets
from streamcalc.core.model.catalog import parent_families
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.records import Output

KINDS: dict[str, type[AnyGroup]] = {
    "divisor": EquityGroup,
    "shares": EquityGroup,
    "futures": FuturesGroup,
    "derived": DerivedGroup,
}
SavedGroup = SavedEquities | SavedFutures | SavedDerived  # what those kinds store


def parents_close(saved: SavedGroup, name: str, parent: str, day: date) -> int | None:
    """In units: a parent's close of `day`, if the stored state of the family `name` stands at that."""
    levels = saved.families[name].parents.get(parent, ()) if isinstance(saved, SavedDerived) else ()
    return next((each.units for each in levels if each.closed_on == day.toordinal()), None)


class Grouping:
    """Sorts a run's families into groups. Each group has one edition.

    Families share a group only if their parents could too. So no group needs itself, and a parent's late
    close delays no family that does not derive from it.
    """

    def __init__(self, families: Mapping[str, Family], markets: Markets, out: list[Output]) -> None:
        self._families, self._markets, self._out = families, markets, out
        self._parents = parent_families(families)
        self._likeness: dict[str, int] = {}  # by family
        self._seen: dict[Hashable, int] = {}

    def _likeness_of(self, name: str) -> int:
        if name not in self._likeness:
            family, self._likeness[name] = self._families[name], -1  # a circle is told by `in_step_order`
            kind, launch = KINDS[family.method], self._markets.of(name, family).launch
            shared = name if launch else kind.shared_by(name, family)
            parents = frozenset(map(self._likeness_of, self._parents.get(name, ())))
            key = kind, family.checks.switches, shared, parents
            self._likeness[name] = self._seen.setdefault(key, len(self._seen))
        return self._likeness[name]

    def groups_of(self, names: Iterable[str]) -> list[AnyGroup]:
        """They are yet to be started or restored."""
        alike: dict[int, dict[str, Family]] = {}
        for name in names:
            family = self._families[name]
            launch = self._markets.of(name, family).launch
            rules = replace(family, start=launch.start) if launch else family
            alike.setdefault(self._likeness_of(name), {})[name] = rules
        return [self._group(own, *next(iter(own.items()))) for own in alike.values()]

    def _group(self, families: dict[str, Family], name: str, first: Family) -> AnyGroup:
        return KINDS[first.method](families, self._markets.of(name, first), self._out)


def link_followers(groups: Sequence[AnyGroup]) -> dict[AnyGroup, list[AnyGroup]]:
    """Has each group follow its parents, and returns each parent's followers. Raises InputError."""
    wanted = {group: ids for group in groups if (ids := group.requires())}
    owners = {series.id: group for group in groups for series in group.series} if wanted else {}
    followers: dict[AnyGroup, list[AnyGroup]] = {}
    for group, ids in wanted.items():
        if missing := sorted(set(ids) - owners.keys()):
            raise InputError(f"{_named(group)}: needs the index {missing[0]}, which is not calculated here")
        group.follow(parents := list(dict.fromkeys(owners[index] for index in ids)))
        for parent in parents:
            followers.setdefault(parent, []).append(group)
    return followers


def in_step_order(groups: Sequence[AnyGroup], followers: Mapping[AnyGroup, list[AnyGroup]]) -> list[AnyGroup]:
    """Puts each group after those that it requires, and otherwise keeps their order."""
    depth = dict.fromkeys(groups, 0)
    try:
        last_first = list(TopologicalSorter(followers).static_order())
    except CycleError as error:
        circle = " -> ".join(map(_named, error.args[1]))
        raise InputError(f"these are calculated from each other, in a circle: {circle}") from None
    for parent in reversed(last_first):
        for follower in followers.get(parent, ()):
            depth[follower] = max(depth[follower], depth[parent] + 1)
    return sorted(groups, key=depth.__getitem__)


def kin_of(groups: Sequence[AnyGroup], followers: Mapping[AnyGroup, list[AnyGroup]]) -> list[list[int]]:
    """The places of the groups, in sets that parents and followers tie together."""
    kin = {group: {group} for group in groups}
    for parent, own in followers.items():
        joined = kin[parent].union(*(kin[each] for each in own))
        kin |= dict.fromkeys(joined, joined)
    places: dict[int, list[int]] = {}
    for n, group in enumerate(groups):
        places.setdefault(id(kin[group]), []).append(n)
    return list(places.values())


def _named(group: AnyGroup) -> str:
    return f"{next(iter(group.families))}.toml"
