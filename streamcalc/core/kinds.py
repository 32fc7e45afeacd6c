"""The kinds of group, and the order in which groups step. Nothing else in the engine names a kind."""

from collections.abc import Hashable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from msgspec.structs import replace

from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.equity.saved import SavedEquities
from streamcalc.core.errors import InputError
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.futures.saved import SavedFutures
from streamcalc.core.groups.cut_group import AnyGroup
from streamcalc.core.market.market import Markets
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.editions import Switches
from streamcalc.core.model.records import Output

KINDS: dict[str, type[AnyGroup]] = {"divisor": EquityGroup, "shares": EquityGroup, "futures": FuturesGroup}
SavedGroup = SavedEquities | SavedFutures  # what those kinds store


def groups_of(families: Mapping[str, Family], markets: Markets, out: list[Output]) -> list[AnyGroup]:
    """Sorts families into groups, which are yet to be started or restored. Each group has one edition."""
    alike: dict[tuple[type[AnyGroup], Switches, Hashable], dict[str, Family]] = {}
    for name, family in families.items():
        kind, launch = KINDS[family.method], markets.of(name, family).launch
        shared = name if launch else kind.shared_by(name, family)
        rules = replace(family, start=launch.start) if launch else family
        alike.setdefault((kind, family.checks.switches, shared), {})[name] = rules
    return [kind(own, markets.of(*next(iter(own.items()))), out) for (kind, _, _), own in alike.items()]


def followers_of(groups: Sequence[AnyGroup]) -> dict[AnyGroup, list[AnyGroup]]:
    """For each group that others require, those others. Raises InputError for an index that none has."""
    wanted = {group: ids for group in groups if (ids := group.requires())}
    owners = {series.id: group for group in groups for series in group.series} if wanted else {}
    followers: dict[AnyGroup, list[AnyGroup]] = {}
    for group, ids in wanted.items():
        if missing := sorted(set(ids) - owners.keys()):
            raise InputError(f"{_named(group)}: needs the index {missing[0]}, which is not calculated here")
        for parent in dict.fromkeys(owners[index] for index in ids):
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


def _named(group: AnyGroup) -> str:
    return f"{next(iter(group.families))}.toml"
