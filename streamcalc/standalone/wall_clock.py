"""Drives the calculator from a feed, by the wall clock."""

import asyncio
import logging

from streamcalc.feeds.ingest.pump import Intake
from streamcalc.feeds.sources.kafka_topic import KafkaSource
from streamcalc.feeds.times import now_ms
from streamcalc.standalone.calculator import Calculator

log = logging.getLogger(__name__)

# At a start, cuts wait for the source to connect, and then for its first snapshot.
_CONNECT_MS = 15_000
_SNAPSHOT_MS = 2000
_BACKLOG_MS = 5000  # a cut that is later than this waits for the backlog's ticks to pass it
_MOST_LOGGED = 20


class WallClock:
    def __init__(
        self, intake: Intake, calculator: Calculator, grace: float, checkpoint_seconds: float
    ) -> None:
        self._intake, self._calculator = intake, calculator
        self._grace, self._checkpoint_every = int(grace * 1000), int(checkpoint_seconds * 1000)
        self._logged = 0
        intake.converter.refuses_ahead = True
        if isinstance(intake.source, KafkaSource):
            intake.source.offsets = dict(calculator.offsets)

    def why_not_ready(self) -> str | None:
        overdue = self._calculator.next_due < now_ms() - self._grace - _BACKLOG_MS
        return self._intake.inbox.trouble or ("catching up" if overdue else None)

    async def run(self) -> None:
        """Until it is cancelled. A source that ends leaves the cuts going, as one that is down does."""
        self._calculator.checkpoint(now_ms())
        try:
            async with self._intake.filling() as filling:
                await self._calculate(filling)
        except asyncio.CancelledError:
            self._calculator.stop(now_ms())
            raise

    async def _calculate(self, filling: asyncio.Task[None]) -> None:
        calculator, inbox = self._calculator, self._intake.inbox
        saved_at = now_ms()
        cuts_from = saved_at + _CONNECT_MS
        newest, ended, unsaved = 0, False, False
        while True:
            horizon = now_ms() - self._grace  # before the take, so that all that had come by then is in it
            ticks, rejects, delivery = await self._intake.take()
            calculator.add(ticks, rejects, delivery.offsets)
            for reject in rejects[: max(0, _MOST_LOGGED - self._logged)]:
                log.warning("reject: %s: %s", reject.origin, reject.reason)
            self._logged += len(rejects)
            if delivery.ended and not ended:
                filling.result()
                log.warning("%s has ended; cuts go on with the last prices", self._intake.source.name)
            ended = delivery.ended
            newest = max(newest, max((tick.ts for tick in ticks), default=0))
            if inbox.reconnects or not inbox.trouble:
                cuts_from = min(cuts_from, now_ms() + _SNAPSHOT_MS)
            if delivery.backlog:
                horizon = min(horizon, newest - _BACKLOG_MS)
            elif now_ms() < cuts_from and not ended:
                calculator.brief(horizon)
                continue
            unsaved |= bool(ticks) or calculator.next_due <= horizon
            calculator.advance(horizon)
            calculator.brief(now_ms() - self._grace)
            if calculator.day_ended or (unsaved and now_ms() - saved_at >= self._checkpoint_every):
                calculator.checkpoint(saved_at := now_ms())
                unsaved = False
