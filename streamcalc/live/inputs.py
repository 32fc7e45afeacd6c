"""Keeps the lanes of a run filled from Kafka."""

import asyncio
from collections.abc import Callable

from streamcalc.core.lanes import Lane
from streamcalc.core.run import Run, Step
from streamcalc.core.ticks import ROW_BITS
from streamcalc.formats.decode import Decoder
from streamcalc.formats.journal import Clock
from streamcalc.formats.records import add_records
from streamcalc.live.connection import DEADLINE_SECONDS
from streamcalc.live.fetch import Fetcher, partition_of

_TURNS_TO_FETCH = 6  # of the event loop, for aiokafka to send its next fetch
_AHEAD = 200_000  # rows; a lane that is this far ahead of the others waits for them


class Inputs:
    def __init__(self, fetcher: Fetcher, run: Run, clock: Clock) -> None:
        self._fetcher = fetcher
        self._lanes = {partition_of(name): lane for name, lane in run.lanes.items()}
        engine = run.engine
        self._decoders = {
            partition: Decoder(engine.symbols, lane.source, trade_ids=engine.needs_trade_ids)
            for partition, lane in self._lanes.items()
        }
        fetcher.timed = clock == "wall"
        fetcher.assign({partition: lane.place.offset for partition, lane in self._lanes.items()})

    async def poll(self, seconds: float, needed: Callable[[Lane], bool]) -> bool:
        """Whether anything came."""
        wanted = [partition for partition, lane in self._lanes.items() if lane.rows < _AHEAD or needed(lane)]
        found = await self._fetcher.poll(wanted, seconds)
        for _ in range(_TURNS_TO_FETCH if found else 1):  # the next is answered while these are decoded
            await asyncio.sleep(0)
        for partition, fetched in found.items():
            add_records(self._lanes[partition], self._decoders[partition], fetched)
        return bool(found)

    async def ends(self) -> dict[Lane, int]:
        """Where each partition ends now, as a position."""
        return {
            self._lanes[partition]: end << ROW_BITS for partition, end in (await self._fetcher.ends()).items()
        }

    def lag(self, ends: dict[Lane, int]) -> int:
        return sum(max(0, end - lane.end) >> ROW_BITS for lane, end in ends.items())

    async def poll_towards(self, needed: Callable[[Lane], bool]) -> None:
        """Waits for records that are known to exist."""
        async with asyncio.timeout(DEADLINE_SECONDS):
            while not await self.poll(0.05, needed):
                pass

    async def reach(self, step: Step) -> None:
        positions = dict(zip(self._lanes.values(), step.positions, strict=True))
        while any(lane.end < position for lane, position in positions.items()):
            await self.poll_towards(lambda lane: lane.end < positions[lane])
