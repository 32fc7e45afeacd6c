"""Gathers the families for which the same thing holds, as they are looked at one by one."""

from collections.abc import Collection, Hashable, Iterable, Iterator
from typing import Generic, TypeVar

_K = TypeVar("_K", bound=Hashable)


class ByFamily(Generic[_K]):
    def __init__(self) -> None:
        self._of: dict[str, set[_K]] = {}
        self._families: dict[_K, dict[str, None]] = {}

    def put(self, family: str, keys: Iterable[_K]) -> None:
        """Replaces what was known of the family."""
        before, now = self._of.pop(family, set()), list(keys)
        for key in before.difference(now):
            del self._families[key][family]
            if not self._families[key]:
                del self._families[key]
        for key in now:
            self._families.setdefault(key, {})[family] = None
        if now:
            self._of[family] = set(now)

    def __iter__(self) -> Iterator[tuple[_K, Collection[str]]]:
        return iter(self._families.items())
