"""What all sources have in common."""

import asyncio
import logging
import os
import random
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager

from streamcalc.feeds.secrets import Secrets
from streamcalc.feeds.sources.inbox import Inbox

log = logging.getLogger(__name__)

FIRST_WAIT_SECONDS = 0.25
LONGEST_WAIT_SECONDS = 15
_SETTLED_SECONDS = 10  # a connection that lasted this long was a good one


def back_off(first: float | None = None, longest: float | None = None) -> Iterator[float]:
    """Seconds to wait, doubling. The jitter keeps many clients from returning at once."""
    wait = first or FIRST_WAIT_SECONDS
    while True:
        yield wait * random.uniform(0.75, 1)
        wait = min(2 * wait, longest or LONGEST_WAIT_SECONDS)


class Source(ABC):
    name: str  # holds no secret
    is_recording = False
    may_be_recording = False
    identity = ""  # what tells it from another source of the same name, run after run
    can_pause = False  # it waits while we are not reading, and loses nothing
    keeps_messages = False  # even while we are not running
    is_up_while_open = False  # we cannot see its connection
    has_login = False

    @property
    def further_inboxes(self) -> Sequence[Inbox]:
        """A source with several connections fills one for each, since each breaks by itself."""
        return ()

    def troubles(self) -> dict[str, str]:
        """What a person should mend, by cause."""
        return {}

    @abstractmethod
    async def fill(self, inbox: Inbox) -> None:
        """Until the source ends, or is cancelled."""

    @asynccontextmanager
    async def filling(self, inbox: Inbox) -> AsyncIterator[asyncio.Task[None]]:
        """Yields the task that does it. The error that ended it, if any, is raised after the block."""

        def end(task: asyncio.Task[None]) -> None:
            for each in (inbox, *self.further_inboxes):
                each.end(complete=not (task.cancelled() or task.exception()))

        task = asyncio.create_task(self.fill(inbox))
        task.add_done_callback(end)
        try:
            yield task
        finally:
            while task.cancel():  # aiomqtt can swallow a cancellation
                await asyncio.wait([task], timeout=0.5)
        if not task.cancelled():
            task.result()


class NetworkSource(Source):
    passing: tuple[type[BaseException], ...]  # errors after which another attempt may work

    def __init__(self, name: str, secrets: Secrets) -> None:
        self.name, self._secrets = name, secrets

    @abstractmethod
    async def read_connection(self, inbox: Inbox) -> str:
        """Returns why the connection ended."""

    def describe(self, error: BaseException) -> str:
        if isinstance(error, OSError) and not isinstance(error, ssl.SSLError) and (error.errno or 0) > 0:
            return os.strerror(error.errno or 0)
        return str(error) or "no answer in time"

    def connected(self, inbox: Inbox) -> None:
        log.info("connected to %s", self.name)
        if self.keeps_messages:
            inbox.trouble = None
        else:
            inbox.up()

    def unsure_ms(self) -> int:
        """For how long a connection that has just ended may have been dead."""
        return 0

    def waits(self) -> Iterator[float]:
        return back_off()

    async def pause(self, waits: Iterator[float]) -> None:
        await asyncio.sleep(next(waits))

    async def fill(self, inbox: Inbox) -> None:
        task, waits = asyncio.current_task(), self.waits()
        assert task
        while True:
            began = time.monotonic()
            try:
                why = await self.read_connection(inbox)
            except self.passing as error:
                why = self.describe(error)
            if task.cancelling():  # a client may raise its own error in place of the cancellation
                raise asyncio.CancelledError
            trouble = self._secrets.hidden_text(f"{self.name}: {why}")
            if trouble != inbox.trouble:
                log.warning("%s; trying again", trouble)
            if inbox.trouble is None and time.monotonic() - began > _SETTLED_SECONDS:
                waits = self.waits()
            unsure_ms = 0 if inbox.trouble else self.unsure_ms()
            if inbox.trouble and not (inbox.reconnects or self.keeps_messages):
                inbox.up()  # a start that fails still shows that the run before it is over
            inbox.down(trouble, unsure_ms)
            inbox.reconnects += 1
            await self.pause(waits)
