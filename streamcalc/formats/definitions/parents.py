"""Finds each derived family's parents among the other definitions, and checks that they suit it."""

import difflib
from collections.abc import Collection, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from msgspec.structs import replace

from streamcalc.core.instants import ONE_DAY
from streamcalc.core.model.definitions import Family, Index


def link_parents(
    families: dict[str, Family], ids: Collection[str], unsound: Sequence[str]
) -> list[tuple[str, str]]:
    """Gives derived families their parents' schedules, and takes out those that cannot be calculated.

    Returns each problem with its family. `ids` has those of `unsound` families too, where they could be read.
    """
    derived = [name for name, family in families.items() if family.method == "derived"]
    if not derived:
        return []
    links = _Links(families, ids, unsound)
    problems = list(links.circles(derived))
    for name, _ in problems:
        families.pop(name, None)
    for name in links.parents_first([name for name in derived if name in families]):
        if own := list(links.problems(name)):
            problems += [(name, problem) for problem in dict.fromkeys(own)]
            del families[name]
    return problems


class _Links:
    def __init__(
        self,
        families: dict[str, Family],
        ids: Collection[str],
        unsound: Sequence[str],
    ) -> None:
        self._families, self._ids, self._unsound = families, ids, unsound
        self._owners = {index.id: name for name, family in families.items() for index in family.index}
        self._indices = {index.id: index for family in families.values() for index in family.index}

    def _parent_families(self, name: str) -> list[str]:
        owners = (self._owners.get(parent) for parent in self._families[name].parents)
        return [owner for owner in dict.fromkeys(owners) if owner and owner != name]

    def circles(self, names: Sequence[str]) -> Iterator[tuple[str, str]]:
        of_indices = {index.id: index.parents for name in names for index in self._families[name].index}
        told = set()
        for circle in _circles(of_indices):
            for name in dict.fromkeys(self._owners[index] for index in circle):
                told.add(name)
                yield name, f"index: these derive from each other, in a circle: {' -> '.join(circle)}"
        for circle in _circles({name: self._parent_families(name) for name in names if name not in told}):
            files = " -> ".join(f"{name}.toml" for name in circle)
            for name in circle[1:]:
                yield name, f"index: these files need each other, in a circle: {files}; make them one file"

    def parents_first(self, names: Sequence[str]) -> list[str]:
        graph = {name: self._parent_families(name) for name in names}
        return [name for name in TopologicalSorter(graph).static_order() if name in graph]

    def problems(self, name: str) -> Iterator[str]:
        family = self._families[name]
        for symbol in family.start.prices:
            if symbol in self._ids:
                yield f"start.prices.{symbol}: is one of our indices, whose own close is used: leave it out"
        problems = [
            f"index[{n}].{'parent' if index.parent else 'parts'}: {problem}"
            for n, index in enumerate(family.index, 1)
            for parent in index.parents
            if (problem := self._unsuitable(family, index, parent))
        ]
        yield from problems or self._schedule_problems(name)

    def _unsuitable(self, family: Family, index: Index, parent: str) -> str | None:
        needs_members = index.kind == "dividend_points" or (index.kind == "hedged" and not index.currencies)
        mend = "; give currencies" if index.kind == "hedged" else ""
        no_members = f"{parent} is not one of our indices of shares, so its members are not known{mend}"
        if parent in family.start.prices:
            return no_members if needs_members else None
        if parent not in self._ids:
            near = difflib.get_close_matches(parent, [*self._ids, *family.start.prices], 1)
            hint = f"; did you mean {near[0]}?" if near and near[0] != index.id else ""
            unread = f", unless it is in {self._unsound[0]}.toml, which has errors" if self._unsound else ""
            return f"{parent} is not one of our indices{unread}, and is not in start.prices{hint}"
        if not (theirs := self._families.get(self._owners.get(parent, ""))):
            return f"{parent} cannot be calculated until its own definition is mended"
        if (currency := self._indices[parent].currency) != index.currency:
            return f"{parent} is in {currency}, so the currency of {index.id} cannot be {index.currency}"
        if self._indices[parent].kind == "dividend_points":
            return f"{parent} counts dividend points, which go back to 0 and so have no return"
        if theirs.start.date > family.start.date and not family.start.state:
            return f"{parent} starts on {theirs.start.date}, after this family's start.date"
        return no_members if needs_members and not theirs.holds_shares else None

    def _schedule_problems(self, name: str) -> Iterator[str]:
        family = self._families[name]
        theirs = {self._families[each].schedule: each for each in self._parent_families(name)}
        if not family.schedule.calendar_names:
            if len(theirs) == 1:
                self._families[name] = replace(family, schedule=next(iter(theirs)))
            else:
                files = " and ".join(f"{each}.toml" for each in theirs.values())
                yield f"schedule: is missing, and is needed since its parents' differ, in {files}"
            return
        day = family.start.date
        next_open = family.schedule.opens_at(day + ONE_DAY)
        for schedule, parent in theirs.items():
            if schedule != family.schedule and schedule.closes_at(day) >= next_open:
                yield (
                    f"schedule.open: {parent}.toml closes at {schedule.close or schedule.until} in "
                    f"{schedule.timezone}, when this family's next day would have opened: open later"
                )


def _circles(parents: Mapping[str, Sequence[str]]) -> Iterator[list[str]]:
    """Each as its members, child first, and the first of them again."""
    left = dict(parents)
    while True:
        try:
            return TopologicalSorter(left).prepare()
        except CycleError as error:
            yield (circle := error.args[1][::-1])
            left = {child: own for child, own in left.items() if child not in circle}
