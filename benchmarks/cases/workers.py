"""Starting again, and sharing the work. The ticks are all there, and heartbeats release the cuts."""

import asyncio
import re
from collections import defaultdict
from contextlib import AsyncExitStack
from functools import partial
from statistics import median

from benchmarks.broker import load, new_stage
from benchmarks.processes import Timing, note
from benchmarks.race import Contender, race
from benchmarks.workload import Workload


async def _three_starts(address, workload):
    """Each start's seconds to ready and to its last level, and its CPU seconds and peak memory by then."""
    last = workload.cuts - 1
    starts = [
        ("first, with all but two cuts to make", last - 2, last - 1),
        ("after SIGKILL", last - 1, 1),
        ("after SIGTERM", last, 1),
    ]
    async with new_stage(address) as stage, stage.reader() as levels:
        for number, (name, through, cuts) in enumerate(starts):
            await stage.release(workload.cut(through))
            async with stage.calculator(workload.definitions("frames")) as worker:
                ready = await worker.says("calculating")
                await worker.during(levels.take(cuts * workload.indices))
                done = worker.read()
                if number:  # the first is killed as the block ends
                    await worker.stop()
            yield name, (ready.at - worker.started, done.at - worker.started, done.cpu, done.peak_mib)


async def restart(options):
    """From the start of the process until a reader has its next cut."""
    samples = defaultdict(list)
    for _ in range(options.rounds):
        for indices in (1000, 10_000):
            workload = Workload.scaled(options, indices=indices)
            await load(options.kafka, workload, "frames")
            async for name, figures in _three_starts(options.kafka, workload):
                note(f"{indices:,} indices, {name}: {figures[1]:.2f} s")
                samples[indices, name].append(figures)
    rows = []
    for (indices, name), own in samples.items():
        ready, published, cpu, peak = map(median, zip(*own, strict=True))
        rows.append({"Indices": f"{indices:,}", "Start": name, "Ready s": f"{ready:.2f}"})
        rows[-1] |= {"Published s": f"{published:.2f}", "CPU s": f"{cpu:.2f}", "Peak MiB": f"{peak:,.0f}"}
    return rows


def _shards(worker):
    """Those that it is calculating, by its log."""
    latest = dict(re.findall(r"shard (\d+): (calculating|given)", "\n".join(worker.lines)))
    return [number for number, state in latest.items() if state == "calculating"]


async def _shared(address, workload, count):
    """A shard for each worker. CPU time and memory are the sums over them."""
    async with new_stage(address) as stage, stage.reader() as levels, AsyncExitStack() as stack:
        definitions = workload.definitions("frames")
        workers = [
            await stack.enter_async_context(stage.calculator(definitions, "--shards", count))
            for _ in range(count)
        ]
        for worker in workers:
            await worker.says("calculating")
        while sorted(map(_shards, workers)) != [[str(n)] for n in range(count)]:
            for worker in workers:
                await worker.during(asyncio.sleep(0.1))
        for worker in workers:
            await worker.quiet()
        cpu = sum(worker.read().cpu for worker in workers)
        released = await stage.release(workload.cut(workload.cuts - 1))
        at, taken = await workers[0].during(levels.take(workload.levels))
        done = [worker.read() for worker in workers]
        whole = max(await asyncio.gather(*(worker.stop() for worker in workers)))
    cpu, peak = sum(each.cpu for each in done) - cpu, sum(each.peak_mib for each in done)
    return Timing(at - released, cpu, whole, peak, [value for values in taken for value in values])


async def one_against_two(options):
    """Two workers against one, on frames for 10,000 indices."""
    workload = Workload.scaled(options, indices=10_000)
    await load(options.kafka, workload, "frames")
    return await race(
        options,
        workload.ticks,
        workload.levels,
        Contender("two workers", partial(_shared, options.kafka, workload, 2)),
        Contender("one worker", partial(_shared, options.kafka, workload, 1)),
    )
