"""How long one cut of 10,000 indices takes to reach a reader, under the event clock."""

import asyncio
import multiprocessing
import time
from collections import Counter, defaultdict
from contextlib import AsyncExitStack, asynccontextmanager
from statistics import median

import numpy as np
import orjson

from benchmarks import baseline
from benchmarks.broker import new_stage, reader
from benchmarks.levels import BenchmarkError
from benchmarks.market import Market
from benchmarks.processes import note
from benchmarks.race import in_turn, with_range
from benchmarks.report import against
from benchmarks.workload import CLOSE, EVERY, Workload, day, epoch_ms
from streamcalc.core.instants import MILLISECOND, rfc3339
from streamcalc.logs.kafka.client.sending import PRODUCER, send_all
from streamcalc.logs.kafka.topics import create_missing
from streamcalc.logs.topics import PARTITIONS

INDICES = 10_000
CUTS = 200
_WARM_UP = 3  # cuts


def _read(address, topics, pipe):
    async def forward():
        async with reader(address, *topics) as levels:
            while True:
                pipe.send(await levels.take(INDICES))

    asyncio.run(forward())


class Desk:
    """A calculator that is given one cut at a time, and a reader in a third process."""

    def __init__(self, stage, workload, worker, pipe):
        self.stage, self.worker, self.market = stage, worker, Market()
        self._workload, self._pipe = workload, pipe

    async def seen(self):
        """When the reader had the last of the next levels, and those by partition."""
        return await self.worker.during(asyncio.to_thread(self._pipe.recv))

    async def cut(self, ts, kind="intraday"):
        """The seconds, the calculator's CPU seconds and the keyed records. Its ticks are sent well before."""
        ticks = self.market.ticks(ts - EVERY * 1000, EVERY * 1000, self._workload.rate)
        await self.stage.send("ticks", ticks.frames())
        await self.worker.quiet()
        cpu = self.worker.read().cpu
        released = await self.stage.release(ts)
        at, taken = await self.seen()
        cpu = self.worker.read().cpu - cpu
        rows = [list(map(orjson.loads, values)) for values in taken]
        found = {
            row["index"] for part in rows for row in part if (row["type"], row["ts"]) == (kind, _text(ts))
        }
        if len(found) != INDICES:
            raise BenchmarkError(f"{len(found)} of {INDICES} indices had their {kind} level at {_text(ts)}")
        keyed = [
            [(row["index"].encode(), value) for row, value in zip(part, values, strict=True)]
            for part, values in zip(rows, taken, strict=True)
        ]
        return at - released, cpu, keyed


def _text(ts):
    return rfc3339(ts * MILLISECOND)


@asynccontextmanager
async def _desk(address, workload, python=baseline.THIS_PYTHON):
    context = multiprocessing.get_context("spawn")
    receiving, sending = context.Pipe(duplex=False)
    async with new_stage(address) as stage, stage.calculator(workload.definitions(), python=python) as worker:
        bare = stage.kafka.topic("bare")
        await create_missing(stage.kafka, {bare: (PARTITIONS, {})})
        child = context.Process(target=_read, args=(address, [stage.levels, bare], sending))
        child.start()
        sending.close()
        try:
            await worker.says("calculating")
            yield Desk(stage, workload, worker, receiving)
        finally:
            child.kill()
            child.join()


async def _in_batches(producer, topic, keyed):
    await asyncio.gather(*(send_all(producer, topic, n, records) for n, records in enumerate(keyed)))


async def _one_by_one(producer, topic, keyed):
    sent = [await producer.send(topic, value, key, n) for n, part in enumerate(keyed) for key, value in part]
    await asyncio.gather(*sent)


_BARE = {"a bare transaction, in batches": _in_batches, "a bare transaction, a send() a record": _one_by_one}


async def cut(options):
    """A cut of 10,000 indices, until a reader has the last level."""
    workload = Workload.scaled(options, CUTS * EVERY, indices=INDICES)
    workload = Workload(options.work, workload.seconds + (_WARM_UP - 1) * EVERY, indices=INDICES)
    samples = defaultdict(list)
    async with _desk(options.kafka, workload) as desk:
        topic = desk.stage.kafka.topic("bare")
        async with desk.stage.kafka.producer(transactional_id=topic, **PRODUCER) as producer:
            for number in range(workload.cuts):
                seconds, cpu, keyed = await desk.cut(workload.cut(number))
                samples["streamcalc"].append((seconds, cpu))
                for name, send in _BARE.items():
                    await desk.worker.quiet()
                    began, cpu = time.monotonic(), time.process_time()
                    async with producer.transaction():
                        await send(producer, topic, keyed)
                    cpu = time.process_time() - cpu
                    samples[name].append(((await desk.seen())[0] - began, cpu))
                note(
                    f"cut {number + 1}: "
                    + ", ".join(f"{own[-1][0] * 1000:.0f} ms" for own in samples.values())
                )
    rows, ours = [], None
    for name, own in samples.items():
        walls, cpus = np.array(own[_WARM_UP:]).T * 1000
        p50, p99 = np.percentile(walls, [50, 99])
        rows.append({"Contender": name, "Cuts": len(walls), "p50 ms": f"{p50:.0f}", "p99 ms": f"{p99:.0f}"})
        rows[-1] |= {"Worst ms": f"{walls.max():.0f}", "Mean CPU ms": f"{cpus.mean():.0f}"}
        if ours:
            rows[-1] |= {
                "Our p99 over its": f"{ours[1] / p99:.2f}",
                "Our p50 over its": f"{ours[0] / p50:.2f}",
            }
            rows[-1] |= against(ours[0] / p50, most=1.5 if _BARE[name] is _in_batches else None)
        ours = ours or (p50, p99)
    return rows


_DAYS = "a plain day", "an ex-date announced the evening before", "an ex-date announced at the open"


async def _day(desk, workload, number):
    """The seconds and CPU seconds of each moment of that day. The kinds of day come in turn."""
    kind = number % len(_DAYS)
    announced = workload.cut(0, number) - 1 if kind == 2 else epoch_ms(number - 1, CLOSE) + 1
    if kind:
        await desk.stage.send("events", desk.market.actions(announced, day(number)))
    if kind == 1:
        await desk.stage.release(announced)
        await desk.worker.quiet()
    found = {
        f"the first cut of {_DAYS[kind]}": await desk.cut(workload.cut(0, number)),
        "an ordinary cut": await desk.cut(workload.cut(1, number)),
        "a close": await desk.cut(epoch_ms(number, CLOSE), "close"),
    }
    await desk.worker.quiet()  # or its checkpoint would slow the other contender
    return {moment: (seconds, cpu) for moment, (seconds, cpu, _) in found.items()}


async def _days(options, method):
    """The contenders are up at once, and take each day in turn. The first day is to warm up."""
    workload = Workload(options.work, EVERY, indices=INDICES, method=method)
    samples, days_done = defaultdict(lambda: defaultdict(list)), Counter()
    async with AsyncExitStack() as stack:
        desks = {
            name: await stack.enter_async_context(_desk(options.kafka, workload, python))
            for name, python in baseline.pythons(options).items()
        }
        for name in in_turn(list(desks), len(_DAYS) * options.rounds + 1):
            for moment, figures in (await _day(desks[name], workload, days_done[name])).items():
                note(f"{name}, {moment}: {figures[0]:.2f} s")
                if days_done[name]:
                    samples[moment][name].append(figures)
            days_done[name] += 1
        peak = desks[baseline.OURS].worker.read().peak_mib
    rows = []
    for moment, by_contender in samples.items():
        walls, cpus = zip(*by_contender[baseline.OURS], strict=True)
        medians = {name: median(wall for wall, _ in own) for name, own in by_contender.items()}
        rows.append(
            {"Moment": moment, "Times": len(walls), "Wall s (range)": with_range(walls)}
            | {"CPU s": f"{median(cpus):.2f}", "Peak MiB of the run": f"{peak:,.0f}"}
            | baseline.beside(medians, most=1 / 3 if moment.endswith("at the open") else None)
        )
    return rows


async def days_by_divisor(options):
    """A close and an ex-date at 10,000 indices, until a reader has the last level."""
    return await _days(options, "divisor")


async def days_by_shares(options):
    """The same under `method = "shares"`."""
    return await _days(options, "shares")
