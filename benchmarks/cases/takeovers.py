"""How long 200,000 indices go without a level, as a worker starts or takes over."""

import asyncio
import signal
from collections import defaultdict
from contextlib import AsyncExitStack
from statistics import median

from benchmarks import baseline
from benchmarks.broker import new_stage
from benchmarks.levels import BenchmarkError, intraday
from benchmarks.market import Market
from benchmarks.processes import note
from benchmarks.race import in_turn, with_range
from benchmarks.report import against
from benchmarks.workload import EVERY, Workload

INDICES = 200_000
_STARTS = "a first start", "a new process, after the last one's SIGTERM"
_SIGNALS = signal.SIGTERM, signal.SIGKILL
_TO_HEAR_A_SIGNAL = 0.25  # seconds; an owner that had not would make the cut itself


def _workload(options):
    """Its day has room for 240 cuts."""
    return Workload(options.work, 3600, indices=max(1, round(INDICES * options.scale)))


class _Day:
    """Releases a stage's cuts one at a time, and reads their levels."""

    def __init__(self, stage, levels, workload):
        self._stage, self._levels, self._workload = stage, levels, workload
        self._market, self._cuts = Market(), map(workload.cut, range(workload.cuts))

    async def release(self):
        ts = next(self._cuts)
        ticks = self._market.ticks(ts - EVERY * 1000, EVERY * 1000, self._workload.rate)
        await self._stage.send("ticks", ticks.frames())
        await self._stage.release(ts)

    async def published(self, worker):
        """When the reader had the cut's last level, and the levels."""
        at, taken = await worker.during(self._levels.take(self._workload.indices))
        levels = intraday(value for values in taken for value in values)
        if len(levels) != self._workload.indices or len({ts for _, ts in levels}) != 1:
            raise BenchmarkError(f"{len(levels)} levels came, and not one cut of {self._workload.indices}")
        return at, levels


async def _two_starts(address, workload, python):
    """For each: the seconds to its first cut and to ready, its peak memory, and that cut's levels."""
    async with new_stage(address) as stage, stage.reader() as levels:
        day = _Day(stage, levels, workload)
        for name in _STARTS:
            await day.release()
            async with stage.calculator(workload.definitions(), python=python) as worker:
                ready = await worker.says("calculating")
                at, cut = await day.published(worker)
                yield name, (at - worker.started, ready.at - worker.started, worker.read().peak_mib), cut
                if name == _STARTS[0]:
                    await worker.quiet()
                    await worker.stop()


async def start(options):
    """A first start and a cold takeover, from the start of the process until a reader has its first cut."""
    workload, pythons = _workload(options), baseline.pythons(options)
    samples, cuts = defaultdict(lambda: defaultdict(list)), {}
    for contender in in_turn(list(pythons), options.rounds):
        async for name, figures, cut in _two_starts(options.kafka, workload, pythons[contender]):
            note(f"{contender}, {name}: {figures[0]:.1f} s")
            samples[name][contender].append(figures)
            if cuts.setdefault(name, cut) != cut:
                raise BenchmarkError(f"{contender}: gave other levels than our first run, after {name}")
    rows = []
    for name, by_contender in samples.items():
        published, ready, peak = zip(*by_contender[baseline.OURS], strict=True)
        medians = {each: median(figures[0] for figures in own) for each, own in by_contender.items()}
        rows.append(
            {"Start": name, "Indices": f"{workload.indices:,}", "Seconds (range)": with_range(published)}
            | {"Ready s": f"{median(ready):.2f}", "Peak MiB": f"{median(peak):,.0f}"}
            | baseline.beside(medians, most=1 / 3)
        )
    return rows


async def standby(options):
    """A takeover by a warm standby, from the owner's signal until a reader has the next cut."""
    workload, samples = _workload(options), defaultdict(list)
    async with new_stage(options.kafka) as stage, stage.reader() as levels, AsyncExitStack() as stack:
        day, definitions = _Day(stage, levels, workload), workload.definitions()
        owner = await stack.enter_async_context(stage.calculator(definitions))
        await owner.says("calculating")
        for number in in_turn(_SIGNALS, options.rounds):
            heir = await stack.enter_async_context(stage.calculator(definitions))
            await heir.says("warm, and following")
            await day.release()
            await day.published(owner)
            for worker in (owner, heir):
                await worker.quiet()
            signalled = owner.signal(number)
            await asyncio.sleep(_TO_HEAR_A_SIGNAL)
            await day.release()
            at, _ = await day.published(heir)
            if not any("taking over, warm" in line for line in heir.lines):
                raise BenchmarkError(f"after {number.name}, the cut did not come from a warm standby")
            note(f"{number.name}: {at - signalled:.1f} s")
            samples[number.name].append(at - signalled)
            await owner.ended((0, -signal.SIGKILL))
            owner = heir
    return [
        {"The owner's end": name, "Indices": f"{workload.indices:,}", "Seconds (range)": with_range(own)}
        | against(max(own), most=EVERY)
        for name, own in samples.items()
    ]
