"""Keeps the partition queues of a run filled from the log."""

import asyncio
from collections.abc import Callable

from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.core.ordering.partition_queue import PartitionQueue
from streamcalc.core.partitioned_run import PartitionedRun, Step
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.events.log_records import Fetched, add_records
from streamcalc.formats.events.scanner.scanning import Scanned, size_of
from streamcalc.formats.stored.journal import Clock
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Reader
from streamcalc.logs.records import (
    Offsets,
    Partition,
    partition_of,
)
from streamcalc.logs.trouble import DEADLINE_SECONDS

_TURNS_TO_FETCH = 6  # of the event loop, for the reader to send its next fetch
_LARGE = 1 << 18  # bytes
_AHEAD = 200_000  # rows; a partition that is this far ahead of the others waits for them

_Ahead = tuple[Partition, Fetched, int, asyncio.Future[Scanned] | None]  # with when it came, and its scan


class Inputs:
    def __init__(self, reader: Reader, run: PartitionedRun, clock: Clock) -> None:
        self._reader, self._run = reader, run
        self._queues = {partition_of(name): queue for name, queue in run.queues.items()}
        engine = run.engine
        self._decoders = {
            partition: Decoder(engine.symbols, queue.source, trade_ids=engine.needs_trade_ids)
            for partition, queue in self._queues.items()
        }
        reader.timed, reader.for_scanner = clock == "wall", True
        self._seek()

    def _seek(self) -> None:
        self._ahead: list[_Ahead] = []
        self._reader.assign({partition: queue.end >> ROW_BITS for partition, queue in self._queues.items()})

    async def poll(
        self, seconds: float, needed: Callable[[PartitionQueue], bool], *, may_idle: bool = True
    ) -> bool:
        """Whether anything came. A large fetch reaches its queue only in the next poll, so that another core
        scans it while the cuts of the one before are made.
        """
        scans = [await scanning if scanning else None for *_, scanning in self._ahead]
        held = {
            each[0]: len(scan[0]) if scan else _AHEAD for each, scan in zip(self._ahead, scans, strict=True)
        }
        wanted = [
            partition
            for partition, queue in self._queues.items()
            if queue.rows + held.get(partition, 0) < _AHEAD or needed(queue)
        ]
        found = await self._reader.poll(wanted, 0 if self._ahead else seconds)
        self._reader.wait_long(may_idle)
        for _ in range(_TURNS_TO_FETCH if found else 1):  # the next is answered while these are decoded
            await asyncio.sleep(0)
        now, earlier, self._ahead = CLOCK.now(), self._ahead, []
        for (partition, fetched, came, _), scanned in zip(earlier, scans, strict=True):
            queue = self._queues[partition]
            await asyncio.to_thread(add_records, queue, self._decoders[partition], fetched, came, scanned)
            CLOCK.witness(queue.latest_tick)
        for partition, fetched in found.items():
            queue, decoder = self._queues[partition], self._decoders[partition]
            if size_of(fetched.values) < _LARGE:
                add_records(queue, decoder, fetched, now)
                CLOCK.witness(queue.latest_tick)
            else:
                decoder.takes_new_forms = queue.takes_new_forms
                work = decoder.scanning(fetched.values, fetched.offsets)
                scanning = asyncio.get_running_loop().run_in_executor(None, work) if work else None
                self._ahead.append((partition, fetched, now, scanning))
        return bool(found or earlier)

    async def ends(self) -> dict[PartitionQueue, int]:
        """Where each partition ends now, as a position."""
        return self.as_positions(await self._reader.ends())

    def as_positions(self, offsets: Offsets) -> dict[PartitionQueue, int]:
        return {self._queues[partition]: offset << ROW_BITS for partition, offset in offsets.items()}

    def lag(self, ends: dict[PartitionQueue, int]) -> int:
        return sum(max(0, end - queue.end) >> ROW_BITS for queue, end in ends.items())

    async def poll_towards(self, needed: Callable[[PartitionQueue], bool]) -> None:
        """Waits for records that are known to exist."""
        async with asyncio.timeout(DEADLINE_SECONDS):
            while not await self.poll(0.05, needed, may_idle=False):
                pass

    async def reach(self, step: Step) -> None:
        if self._run.read_as(step):
            self._seek()
        positions = dict(zip(self._queues.values(), step.positions, strict=True))
        while any(queue.end < position for queue, position in positions.items()):
            await self.poll_towards(lambda queue: queue.end < positions[queue])
