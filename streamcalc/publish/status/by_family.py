"""Gathers the families for which the same thing holds, as they are looked at one by one."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from itertools import islice
from typing import Generic, TypeVar

_K = TypeVar("_K", bound=Hashable)
_AT_A_TIME = 1000  # families, so that no cut waits long for the list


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


class AskedInTurn(Generic[_K]):
    """Puts a question to some families at each reading, and to all of them again when the version changes."""

    def __init__(self, families: Iterable[str], ask: Callable[[str], _K | None]) -> None:
        self._families, self._ask = dict.fromkeys(families), ask
        self._answers = ByFamily[_K]()
        self._waiting: dict[str, None] = {}
        self._version: object = None

    def at(self, version: object) -> ByFamily[_K]:
        if version != self._version:
            self._version = version
            self._waiting |= self._families
        for name in list(islice(self._waiting, _AT_A_TIME)):
            del self._waiting[name]
            self._answers.put(name, filter(None, [self._ask(name)]))
        return self._answers
