"""A history as a server reads it: off the event loop, and with word of what has come."""

import asyncio
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TypeVar

from streamcalc.history.store.reading import History
from streamcalc.history.store.tables import empty

_T = TypeVar("_T")
_THREADS = 3


class SharedHistory:
    """The keeper that fills the file calls `announce`, and says in `behind` why it is not up to date."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.behind: str | None = None
        self.is_made = path.is_file()  # until it is, it reads as empty
        self._threads = ThreadPoolExecutor(_THREADS, "streamcalc-history")
        self._idle: SimpleQueue[History] = SimpleQueue()
        self._listeners: list[Callable[[Collection[str]], None]] = []

    async def read(self, ask: Callable[[History], _T]) -> _T:
        """Runs `ask` in another thread, on one snapshot."""
        return await asyncio.get_running_loop().run_in_executor(self._threads, self._read, ask)

    def _read(self, ask: Callable[[History], _T]) -> _T:
        if not self.is_made:
            with closing(History(self.path, empty())) as history:
                return ask(history)
        try:
            history = self._idle.get_nowait()
        except Empty:
            history = History(self.path)
        try:
            with history.snapshot():
                return ask(history)
        finally:
            self._idle.put(history)

    @contextmanager
    def listening(self, listener: Callable[[Collection[str]], None]) -> Iterator[None]:
        """It is called on the event loop, with the ids whose streams have more to read."""
        self._listeners.append(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)

    def announce(self, indices: Collection[str]) -> None:
        for listener in list(self._listeners):
            listener(indices)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        while not self._idle.empty():
            self._idle.get().close()
