"""How long one cut of 10,000 indices takes to reach a reader, under the event clock."""

import asyncio
import multiprocessing
import time
from collections import defaultdict
from contextlib import asynccontextmanager
from statistics import median

import numpy as np
import orjson

from benchmarks import baseline
from benchmarks.broker import new_stage, reader
from benchmarks.levels import BenchmarkError
from benchmarks.market import Market
from benchmarks.processes import note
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
async def _desk(address, workload, source=None):
    context = multiprocessing.get_context("spawn")
    receiving, sending = context.Pipe(duplex=False)
    async with new_stage(address) as stage, stage.calculator(workload.definitions(), source=source) as worker:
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


async def _days(options, source=None):
    """The seconds and CPU seconds of each kind of moment, and the run's peak memory."""
    workload = Workload(options.work, EVERY, indices=INDICES)
    samples = defaultdict(list)
    async with _desk(options.kafka, workload, source) as desk:
        days = ["a plain day", "an ex-date announced the evening before", "an ex-date announced at the open"]
        for number in range(3 * options.rounds + 1):  # a day to warm up, then each kind in turn
            announced = workload.cut(0, number) - 1 if number % 3 == 2 else epoch_ms(number - 1, CLOSE) + 1
            if number % 3:
                await desk.stage.send("events", desk.market.actions(announced, day(number)))
            if number % 3 == 1:
                await desk.stage.release(announced)
                await desk.worker.quiet()
            for name, *moment in (
                (f"the first cut of {days[number % 3]}", workload.cut(0, number)),
                ("an ordinary cut", workload.cut(1, number)),
                ("a close", epoch_ms(number, CLOSE), "close"),
            ):
                seconds, cpu, _ = await desk.cut(*moment)
                note(f"day {number + 1}, {name}: {seconds:.2f} s")
                if number:
                    samples[name].append((seconds, cpu))
        return samples, desk.worker.read().peak_mib


async def close_and_ex_date(options):
    """A close and an ex-date at 10,000 indices, until a reader has the last level."""
    samples, peak = await _days(options)
    rows = [
        {
            "Moment": name,
            "Times": len(own),
            "Wall s": f"{median(wall for wall, _ in own):.2f}",
            "Worst s": f"{max(wall for wall, _ in own):.2f}",
            "CPU s": f"{median(cpu for _, cpu in own):.2f}",
            "Peak MiB of the run": f"{peak:,.0f}",
        }
        for name, own in samples.items()
    ]
    if not options.alone:
        theirs, _ = await _days(options, baseline.source(options.work))
        for row, (name, own) in zip(rows, samples.items(), strict=True):
            ours, its = (median(wall for wall, _ in each) for each in (own, theirs[name]))
            row |= {f"{baseline.NAME}, s": f"{its:.2f}", "Our time over its": f"{ours / its:.2f}"}
            row |= against(ours / its, most=0.2) if name.endswith("at the open") else {}
    return rows
