"""Past days whose closes are not as they should be. They are kept until a `confirm` names the family.

A restatement runs the days again, and records nothing for a close that is then sound.
"""

from collections.abc import Iterable
from datetime import date


class UnfinishedCloses:
    """Those of a group that lack one thing, such as their official prices."""

    def __init__(self, *, is_on: bool) -> None:
        self._is_on = is_on
        self.by_family: dict[str, tuple[date, ...]] = {}  # the earliest first
        self.version = 0  # counts changes

    def of(self, family: str) -> tuple[date, ...]:
        return self.by_family.get(family, ())

    def add(self, family: str, days: Iterable[date]) -> None:
        if self._is_on and (found := {*self.of(family), *days}):
            self.by_family[family] = tuple(sorted(found))
            self.version += 1

    def confirm(self, name: str) -> None:
        if self.by_family.pop(name, None):
            self.version += 1
