"""The history as one viewer may read it."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

import msgspec

from streamcalc.history.api import limits
from streamcalc.history.api.names import Names
from streamcalc.history.api.viewers import Viewer
from streamcalc.history.shared import SharedHistory
from streamcalc.history.store.reading import History, Listed, NoSuchIndex

_T = TypeVar("_T")
_NAMES_SECONDS = 2


class _Lineage(msgspec.Struct):
    parents: list[str] = []


class Library:
    def __init__(self, history: SharedHistory, names: Names) -> None:
        self.history, self._names = history, names
        self._turns = asyncio.Semaphore(limits.QUERIES_AT_ONCE)
        self._learning = asyncio.Lock()
        self._learnt: set[tuple[str, str | None]] = set()
        self._learn_at = 0.0

    async def read(self, viewer: Viewer, index: str | None, ask: Callable[[History], _T]) -> _T:
        """Raises NoSuchIndex for another client's index, before the history is asked anything of it."""
        if viewer.indices is None:
            return await self.in_turn(ask)
        if index is not None and not viewer.sees(index):
            raise NoSuchIndex(index)
        await self.learn_names()

        def with_parents(history: History) -> _T:
            if index:
                learn_parents(self._names, history.index(index))
            return ask(history)

        return await self.in_turn(with_parents)

    async def in_turn(self, ask: Callable[[History], _T]) -> _T:
        """A thread cannot be stopped, so a request whose client has gone keeps its turn until it is done."""
        await self._turns.acquire()
        reading = asyncio.ensure_future(self.history.read(ask))
        reading.add_done_callback(lambda _: self._turns.release())
        return await asyncio.shield(reading)

    async def learn_names(self) -> None:
        """Of every index and family in the history, some of which the desk may never have heard."""
        async with self._learning:
            if time.monotonic() >= self._learn_at:
                await self.history.read(self._learn_names)
                self._learn_at = time.monotonic() + _NAMES_SECONDS

    def _learn_names(self, history: History) -> None:
        for index, family in (new := set(history.families()) - self._learnt):
            self._names.add(index, family)
        self._learnt |= new


def learn_parents(names: Names, listed: Listed) -> list[str]:
    """Returns them."""
    parents = msgspec.json.decode(listed.directory or b"{}", type=_Lineage).parents
    names.add(listed.id, listed.family, parents)
    return parents
