"""Closes that wait for their input, and past closes that are missing or should be restated."""

import time
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from streamcalc.core.groups.doubts import listed
from streamcalc.core.groups.late_input import LateInput
from streamcalc.core.groups.readings import AwaitedCloses
from streamcalc.core.groups.views import GroupView
from streamcalc.publish.status.due_items import Items
from streamcalc.publish.status.records import Due

_INDICES_A_SECOND = 2000
_MOST_DAYS = 4  # that an item's words name


class DueCloses:
    def __init__(self, group: GroupView, items: Items) -> None:
        self._group, self._items = group, items
        self._awaited_since: dict[date, int] = {}
        self._kept: tuple[date, float, list[Due]] = date.min, 0, []
        self._unfinished: tuple[object, list[Due]] = None, []

    def at(self, now: int) -> Iterator[Due]:
        group, items = self._group, self._items
        late = group.late_inputs()
        if self._unfinished[0] != (version := (group.unfinished_version, late)):
            self._unfinished = version, [*self._missing(), *self._late(late), *self._unofficial(late)]
        yield from self._unfinished[1]
        yield from self._awaited_lately(now)
        if group.rules.futures and (day := group.unsettled):  # a derived family only waits for its parent
            what, since = f"the close of {day} waits for a settlement price", items.closes_at(day)
            yield items.make("no_close", what, day, items.opens_after(day), group.families, since)

    def _missing(self) -> Iterator[Due]:
        futures = self._group.rules.futures
        for days, names in _alike(self._group.missing_closes):
            at, root = self._items.closes_at(days[0]), futures.root if futures else ""
            yield self._items.make("missing_close", missing_words(days), days[0], at, names, at, root)

    def _late(self, late: list[LateInput]) -> Iterator[Due]:
        items = self._items
        for each in late:
            what, day = (
                f"{each.what} came late, and would change the close of {each.first_day}",
                each.first_day,
            )
            yield items.make(
                "late_input", what, day, items.opens_after(day), each.families, items.closes_at(day)
            )

    def _unofficial(self, late: list[LateInput]) -> Iterator[Due]:
        """A day whose input has come since is told as late. If that is not enough, it comes back."""
        items, has_come = self._items, {(name, each.first_day) for each in late for name in each.families}
        lacking = {
            name: left
            for name, days in self._group.unofficial_closes.items()
            if (left := tuple(day for day in days if (name, day) not in has_come))
        }
        for days, names in _alike(lacking):
            what, first = f"{_closes_of(days)} struck without official closes", days[0]
            yield items.make(
                "no_official_close",
                what,
                first,
                items.opens_after(first),
                names,
                items.closes_at(first),
                self._outside(names),
            )

    def _outside(self, families: Sequence[str]) -> str:
        """A parent of theirs that is not ours, whose close no bhavcopy has."""
        return next(iter(self._group.families[families[0]].outside_parents), "")

    def _awaited_lately(self, now: int) -> list[Due]:
        """Finding them takes a look at every index, so a large group keeps its answer for a while."""
        group, (day, until, items) = self._group, self._kept
        if not items or day != group.timetable.day or time.monotonic() >= until:
            until = time.monotonic() + len(group.series) // _INDICES_A_SECOND
            self._kept = group.timetable.day, until, list(self._awaited(now))
        return self._kept[2]

    def _awaited(self, now: int) -> Iterator[Due]:
        """Families await different members, so the words name them only where one family waits."""
        by_day: dict[date, list[AwaitedCloses]] = {}
        for each in self._group.awaited_closes(now):
            if each.is_enough:
                by_day.setdefault(each.day, []).append(each)
        self._awaited_since = {day: self._awaited_since.get(day, now) for day in by_day}
        for day, (first, *others) in by_day.items():
            which = "" if others else f": {listed(sorted(first.symbols))}"
            what, names = f"the official closes of {day} are awaited{which}", [e.family for e in by_day[day]]
            yield self._items.make(
                "official_closes",
                what,
                day,
                first.closes_at,
                names,
                self._awaited_since[day],
                self._outside(names),
            )


def _alike(by_family: Mapping[str, tuple[date, ...]]) -> list[tuple[tuple[date, ...], list[str]]]:
    alike: dict[tuple[date, ...], list[str]] = {}
    for name, days in by_family.items():
        alike.setdefault(days, []).append(name)
    return list(alike.items())


def missing_words(days: Sequence[date]) -> str:
    return f"{_closes_of(days, 'is', 'are')} missing"


def _closes_of(days: Sequence[date], one: str = "was", many: str = "were") -> str:
    *earlier, last = map(str, days)
    if len(days) > _MOST_DAYS:
        return f"{len(days)} closes from {days[0]} to {last} {many}"
    return (
        f"the closes of {', '.join(earlier)} and {last} {many}" if earlier else f"the close of {last} {one}"
    )
