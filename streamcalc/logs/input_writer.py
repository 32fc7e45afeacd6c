"""Writes a feed's events to the input topics, and outlasts any trouble with the log."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from streamcalc.logs.records import Addressed, Bookmarks

logger = logging.getLogger(__name__)

_SLOW_SECONDS = 5


class InputWriter(ABC):
    def __init__(
        self, name: str, passing: tuple[type[BaseException], ...], words_for: Callable[[BaseException], str]
    ) -> None:
        self._name, self._passing, self._words_for = name, passing, words_for
        self.bookmarks: Bookmarks = {}  # as they are stored; known after the first write
        self.trouble: str | None = None

    async def write(self, records: Addressed, bookmarks: Bookmarks, waits: Iterator[float]) -> None:
        """Returns once the log has them all. `waits` are the seconds between attempts, while they last."""
        left, silent = dict(records), f"{self._name} is not answering"
        alarm = asyncio.get_running_loop().call_later(_SLOW_SECONDS, self._complain, silent)
        try:
            while True:
                try:
                    await self._attempt(left, bookmarks)
                    break
                except self._passing as error:
                    if (wait := next(waits, None)) is None:
                        raise
                    self._complain(self._words_for(error))
                    alarm.cancel()
                    await self.close()
                    await asyncio.sleep(wait)
        finally:
            alarm.cancel()
        if self.trouble:
            logger.info("writing to %s again", self._name)
        self.trouble = None

    def _complain(self, trouble: str) -> None:
        if trouble != self.trouble:
            logger.warning("%s; still trying", trouble)
        self.trouble = trouble

    @abstractmethod
    async def _attempt(self, left: Addressed, bookmarks: Bookmarks) -> None:
        """If it fails, it takes out of `left` whatever need not be sent again."""

    @abstractmethod
    async def close(self) -> None:
        """A later write connects again."""
