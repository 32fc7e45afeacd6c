"""Input that came too late for a close that is published. It stands until a restatement or a `confirm`.

Nothing here changes a level or sends a notice, so every edition keeps it. A restatement runs the days again
with the input in time, and so records nothing.
"""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import chain

from msgspec import Struct

from streamcalc.core.groups.doubts import listed

_MOST_KEPT = 50  # of one family: the earliest, which say from when to restate


class LateInput(Struct, frozen=True):
    """What a restatement from `first_day` would take in for these families."""

    first_day: date
    what: str  # "the official close of A, B for 2024-01-08"
    families: tuple[str, ...]


class Late(Struct, frozen=True):
    """One input that was late for one family. Its fields are a stored format."""

    key: str  # a later version of the input takes its place
    first_day: date
    what: str


Found = tuple[str, date, str]  # a family, the first day to restate, and what came


class LateLedger:
    """Those of a group, by family."""

    def __init__(self) -> None:
        self._late: dict[str, tuple[Late, ...]] = {}

    def of(self, family: str) -> tuple[Late, ...]:
        return self._late.get(family, ())

    def put(self, family: str, late: Iterable[Late]) -> None:
        if kept := sorted(late, key=lambda each: (each.first_day, each.key))[:_MOST_KEPT]:
            self._late[family] = tuple(kept)
        else:
            self._late.pop(family, None)

    def add(self, family: str, late: Late) -> None:
        self.put(family, [late, *(each for each in self.of(family) if each.key != late.key)])

    def remove(self, family: str, key: str) -> None:
        if family in self._late:
            self.put(family, (each for each in self.of(family) if each.key != key))

    def found(self) -> Iterator[Found]:
        return ((name, each.first_day, each.what) for name, own in self._late.items() for each in own)


def gathered(*sources: Iterable[Found]) -> list[LateInput]:
    """One for each input, with all of its families, and the earliest first."""
    families: dict[tuple[date, str], list[str]] = {}
    for name, day, what in chain(*sources):
        families.setdefault((day, what), []).append(name)
    return [LateInput(*key, tuple(sorted(names))) for key, names in sorted(families.items())]


def dated_prices(kind: str, names: Iterable[str], day: date) -> str:
    return f"the {kind} of {listed(sorted(names))} for {day}"
