"""Moves messages from a source to an output, until the source ends or we are stopped."""

import asyncio
import logging
import re
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager
from hashlib import sha256
from itertools import count
from typing import Protocol

from streamcalc.core.model.events import Reject
from streamcalc.feeds.converter import Converter, Counts
from streamcalc.feeds.events import Tick
from streamcalc.feeds.ingest.overflow import Converted, Overflow
from streamcalc.feeds.needs.wanted import Renames, Wanted, rename
from streamcalc.feeds.sources.inbox import POLL_SECONDS, Delivery, Inbox
from streamcalc.feeds.sources.source import Source

logger = logging.getLogger(__name__)

FAREWELL_SECONDS = 3
_CONNECT_SECONDS = 15
_SNAPSHOT_SECONDS = 2
_STUCK_SECONDS = 1  # shorter than a source's patience
_MOST_LOGGED = 20


def log_reject(reject: Reject) -> None:
    logger.warning("reject: %s: %s", reject.origin, reject.reason)


def log_first_rejects() -> Callable[[Reject], None]:
    """For an output that keeps them all."""
    numbers = count(1)
    return lambda reject: log_reject(reject) if next(numbers) <= _MOST_LOGGED else None


class Output(Protocol):
    @property
    def trouble(self) -> str | None: ...

    async def write(self, ticks: list[Tick], rejects: Sequence[Reject], delivery: Delivery) -> None: ...


class Intake:
    """A source and its mapping. `wanted` is what a source that logs in subscribes to."""

    def __init__(self, source: Source, converter: Converter, wanted: Wanted | None = None) -> None:
        self.wanted = wanted or Wanted()
        self.source, self.converter, self.inbox = source, converter, Inbox()
        converter.rules.may_be_recording = source.may_be_recording
        converter.rules.is_logged_in = source.has_login
        self.overflow = Overflow()
        self.renames: Renames = {}
        self._turn = 0

    @property
    def inboxes(self) -> list[Inbox]:
        return [self.inbox, *self.source.further_inboxes]

    @property
    def trouble(self) -> str | None:
        """Why some connection is down. A refusal stands while the login is being tried again."""
        down = (inbox.trouble for inbox in self.inboxes if inbox.trouble)
        return next(down, None) or self.source.troubles().get("login_refused")

    @property
    def name(self) -> str:
        """The same run after run. Levels' reasons quote it, so it shows neither a host nor a secret."""
        parts = self.source.name, self.source.identity, self.converter.table_name
        stem = re.sub(r"[^\w.-]", "_", self.converter.name)[:40]
        return f"{stem}-{sha256(ascii(parts).encode()).hexdigest()[:6]}"

    def filling(self) -> AbstractAsyncContextManager[asyncio.Task[None]]:
        return self.source.filling(self.inbox)

    async def next_delivery(self) -> Delivery:
        """From each connection in turn. It must be converted before the next is taken."""
        inboxes = self.inboxes
        self._turn = (self._turn + 1) % len(inboxes)
        gather = not self._turn and not any(inbox.is_busy for inbox in inboxes)
        delivery = await inboxes[self._turn].take(gather=gather)
        if delivery.subscribed:
            self.converter.subscribed(delivery.subscribed)
        return delivery

    async def take(self) -> Converted:
        delivery = await self.next_delivery()
        if delivery.recalled:
            self.converter.recall(delivery.recalled)
        more_follow = (self.source.is_recording or self.converter.is_recording) and not delivery.ended
        ticks, rejects = self.converter.convert(delivery.messages, more_follow=more_follow)
        delivery.repeated = self.converter.repeated
        if self.renames:
            rename(ticks, self.renames)
        if self.source.is_recording or self.converter.is_recording:
            delivery.whole_at, delivery.is_recording = None, True
        return ticks, rejects, delivery

    @property
    def counts(self) -> Counts:
        counts = self.converter.counts
        counts.left_out["overflow"] = sum(inbox.dropped for inbox in self.inboxes) + self.overflow.dropped
        counts.left_out["expired"] = self.inbox.expired
        return counts


class Pump:
    def __init__(self, intake: Intake, on_reject: Callable[[Reject], None]) -> None:
        self.intake, self._on_reject = intake, on_reject
        self._output: Output | None = None
        # A tick from the future would stop its partition's clock, or pass later for a fresh price.
        intake.converter.rules.refuses_ahead = not intake.source.is_recording
        self.has_caught_up = False  # since the start: the source's first snapshot and backlog are written
        self.interrupted = False  # whether it was stopped with events unwritten, or a file part read

    def why_not_ready(self) -> str | None:
        inbox = self.intake.inbox
        if not self._output:
            return "the output is not open yet"
        return self._output.trouble or self.intake.trouble or ("catching up" if inbox.behind else None)

    async def run(self, opening: AbstractAsyncContextManager[Output]) -> None:
        """When cancelled, it has a few seconds to write what it has read."""
        async with opening as self._output, self.intake.filling() as filling:
            moving = asyncio.create_task(self._move(self._output))
            try:
                await asyncio.shield(moving)
            except asyncio.CancelledError:
                filling.cancel()
                await asyncio.wait([moving], timeout=FAREWELL_SECONDS)
                self.interrupted = self.intake.source.is_recording or not moving.done()
                raise
            finally:
                moving.cancel()
                await asyncio.wait([moving], timeout=1)

    async def _move(self, output: Output) -> None:
        inbox, awaited_until = self.intake.inbox, time.monotonic() + _CONNECT_SECONDS
        waiting, ended = self.intake.overflow.lots, set[str]()
        while True:
            ticks, rejects, delivery = waiting.popleft() if waiting else await self.intake.take()
            for reject in rejects:
                self._on_reject(reject)
            await self._converting_meanwhile(output.write(ticks, rejects, delivery))
            if inbox.reconnects or not inbox.trouble:
                awaited_until = min(awaited_until, time.monotonic() + _SNAPSHOT_SECONDS)
            self.has_caught_up |= delivery.ended or (
                time.monotonic() > awaited_until and not delivery.backlog
            )
            if delivery.ended:
                ended.add(delivery.label)
                if len(ended) == len(self.intake.inboxes):
                    return

    async def _converting_meanwhile(self, write: Coroutine[object, object, None]) -> None:
        """Only once a message is converted can we tell whether it is its symbol's newest, and keep it."""
        intake = self.intake
        if intake.source.can_pause:
            return await write
        writing, stuck_at = asyncio.create_task(write), time.monotonic() + _STUCK_SECONDS
        try:
            while not writing.done():
                is_stuck = time.monotonic() > stuck_at
                is_pressed = any(i.is_filling_up or (is_stuck and not i.wants_more) for i in intake.inboxes)
                if is_pressed and intake.overflow.has_room:
                    intake.overflow.add(*await intake.take())
                else:
                    await asyncio.wait([writing], timeout=POLL_SECONDS)
        except BaseException:
            writing.cancel()
            await asyncio.wait([writing], timeout=1)
            raise
        return writing.result()
