"""A family together with those of ours that it derives from."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from streamcalc.core.errors import InputError
from streamcalc.core.model.definitions import Family, UnstartedFamily
from streamcalc.formats.definitions.catalog import toml_files
from streamcalc.formats.definitions.parents import link_parents
from streamcalc.formats.files.toml import read_toml


class Defined(NamedTuple):
    """The path's stem names the family, and the files that it refers to are beside it."""

    family: Family
    path: Path

    @property
    def name(self) -> str:
        return self.path.stem


def lineage_in_folder(child: Defined, encoding: str | None = None) -> dict[str, Defined]:
    """Its parents are sought in the files beside it."""
    others, unsound = [], {}
    for path in toml_files(child.path.parent) if child.family.parents else ():
        try:
            others.append(Defined(read_toml(UnstartedFamily, path, encoding), path))
        except InputError as error:
            unsound[path.stem] = error
    return lineage(child, [each for each in others if each.family != child.family], unsound)


def lineage(
    child: Defined, others: list[Defined], unsound: Mapping[str, InputError] = {}
) -> dict[str, Defined]:
    """By name, in the order of a folder. The rest of `others` is left out, and so are their faults."""
    owners: dict[str, list[Defined]] = {}
    for each in (child, *others):
        for index in each.family.index:
            owners.setdefault(index.id, []).append(each)
    found, queue = {child.name: child}, [child]
    while queue:
        for owner in (each for parent in queue.pop().family.parents for each in owners.get(parent, ())):
            if owner.name not in found:
                queue.append(owner)
            if found.setdefault(owner.name, owner) is not owner:
                raise InputError(f"{owner.path}: two of the families are named {owner.name}")
    if problems := list(_repeated_ids(found)):
        raise InputError(*problems)
    families = {name: each.family for name, each in found.items()}
    ids = [index.id for family in families.values() for index in family.index]
    is_lacking = any(parent not in owners for family in families.values() for parent in family.parents)
    if faults := link_parents(families, list(owners) if is_lacking else ids, list(unsound)):
        unread = (problem for error in unsound.values() for problem in error.args if is_lacking)
        raise InputError(*(f"{found[name].path}: {fault}" for name, fault in faults), *unread)
    return {name: Defined(families[name], found[name].path) for name in sorted(found, key="{}.toml".format)}


def _repeated_ids(found: Mapping[str, Defined]) -> Iterator[str]:
    seen: dict[str, Path] = {}
    for family, path in found.values():
        for n, index in enumerate(family.index, 1):
            if index.id in seen:
                yield f"{path}: index[{n}].id: {index.id} is already defined in {seen[index.id]}"
            seen[index.id] = path
