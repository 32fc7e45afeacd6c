"""Moves messages from a source to an output, until the source ends or we are stopped."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from streamcalc.core.model.events import Reject
from streamcalc.feeds.converter import Converter, Counts
from streamcalc.feeds.events import Tick
from streamcalc.feeds.sources.inbox import Delivery, Inbox
from streamcalc.feeds.sources.source import Source

FAREWELL_SECONDS = 3


class Output(Protocol):
    @property
    def trouble(self) -> str | None: ...

    async def write(self, ticks: list[Tick], rejects: Sequence[Reject], delivery: Delivery) -> None: ...


class Intake:
    """A source and its mapping."""

    def __init__(self, source: Source, converter: Converter) -> None:
        self.source, self.converter, self.inbox = source, converter, Inbox()
        converter.may_be_recording = source.may_be_recording

    def filling(self) -> AbstractAsyncContextManager[asyncio.Task[None]]:
        return self.source.filling(self.inbox)

    async def take(self) -> tuple[list[Tick], list[Reject], Delivery]:
        delivery = await self.inbox.take()
        if delivery.recalled:
            self.converter.recall(delivery.recalled)
        ticks, rejects = self.converter.convert(delivery.messages)
        if self.converter.is_recording:
            delivery.whole_at = None
        return ticks, rejects, delivery

    @property
    def counts(self) -> Counts:
        counts = self.converter.counts
        counts.left_out["overflow"], counts.left_out["expired"] = self.inbox.dropped, self.inbox.expired
        return counts


class Pump:
    def __init__(self, intake: Intake, on_reject: Callable[[Reject], None]) -> None:
        self._intake, self._on_reject = intake, on_reject
        self._output: Output | None = None
        self.interrupted = False  # whether it was stopped with events unwritten, or a file part read

    def why_not_ready(self) -> str | None:
        inbox = self._intake.inbox
        if not self._output:
            return "the output is not open yet"
        return self._output.trouble or inbox.trouble or ("catching up" if inbox.behind else None)

    async def run(self, opening: AbstractAsyncContextManager[Output]) -> None:
        """When cancelled, it has a few seconds to write what it has read."""
        async with opening as self._output, self._intake.filling() as filling:
            moving = asyncio.create_task(self._move(self._output))
            try:
                await asyncio.shield(moving)
            except asyncio.CancelledError:
                filling.cancel()
                await asyncio.wait([moving], timeout=FAREWELL_SECONDS)
                self.interrupted = self._intake.source.is_recording or not moving.done()
                raise
            finally:
                moving.cancel()
                await asyncio.wait([moving], timeout=1)

    async def _move(self, output: Output) -> None:
        while True:
            ticks, rejects, delivery = await self._intake.take()
            for reject in rejects:
                self._on_reject(reject)
            await output.write(ticks, rejects, delivery)
            if delivery.ended:
                return
