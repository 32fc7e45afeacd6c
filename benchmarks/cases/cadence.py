"""One worker under the wall clock, at full size."""

import asyncio
import time
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from statistics import median
from zoneinfo import ZoneInfo

import orjson

from benchmarks.broker import new_stage
from benchmarks.folder import new_folder
from benchmarks.market import Market
from benchmarks.processes import note
from benchmarks.report import against
from benchmarks.workload import EVERY, Workload, cached, write_families

_SLICE = 100  # milliseconds of ticks that are sent together


def open_now(workload, every=EVERY):
    """Definitions in a zone where it is about noon, on a day that is open whatever its weekday."""
    folder = cached(workload.work / workload.topic(f"wall-{workload.indices}"), workload.members)
    zone = ZoneInfo(f"Etc/GMT{datetime.now(UTC).hour - 12:+d}")
    now = datetime.now(zone).replace(microsecond=0)
    today, yesterday = now.date(), now.date() - timedelta(1)
    schedule = (
        f'timezone = "{zone}"\nopen = {now.time()}\nuntil = 23:00:00\nopen_days = [{yesterday}, {today}]'
    )
    write_families(folder, workload.indices, schedule, yesterday, every=every)
    return folder, int(now.timestamp())


async def produce(stage, rate, delays):
    """Notes how long after its end each slice was acknowledged."""
    market, after = Market(), int(time.time() * 1000)
    while True:
        frames = market.ticks(after, _SLICE, rate).frames()
        after += _SLICE
        await asyncio.sleep(after / 1000 - time.time())
        await stage.send("ticks", frames)
        delays.append(time.time() - after / 1000)


async def _collect(levels, arrivals, count, deadline=float("inf")):
    """Until `count()` records have come. They are parsed afterwards, to keep the times of arrival true."""
    total = sum(len(values) for _, values in arrivals)
    while total < count() and time.time() < deadline:
        for values in (await levels.poll()).values():
            arrivals.append((time.time(), values))
            total += len(values)


def _lateness(arrivals, cuts, indices):
    """Of each cut that came once for every index: how long after its time the last level came."""
    seen, last, doubtful = defaultdict(list), {}, 0
    for at, values in arrivals:
        for row in map(orjson.loads, values):
            cut = int(datetime.fromisoformat(row["ts"]).timestamp())
            if row["type"] == "intraday" and cut in cuts:
                seen[cut].append(row["index"])
                last[cut] = at
                doubtful += row["status"] != "firm"
    return [last[cut] - cut for cut, ids in seen.items() if len(ids) == len(set(ids)) == indices], doubtful


async def wall_clock(options):
    """200,000 indices and 100,000 ticks a second in frames, in one worker under the wall clock."""
    return await _measure(
        Workload.scaled(options, rate=100_000, indices=200_000), new_stage(options.kafka), 4096
    )


async def on_one_machine(options):
    """10,000 indices and 100,000 ticks a second in frames, on the embedded log under the wall clock."""
    return await _measure(
        Workload.scaled(options, rate=100_000, indices=10_000), new_folder(options.work), 1024
    )


async def _measure(workload, staging, most_mib):
    definitions, opened = open_now(workload)
    arrivals, delays = [], []

    def due(at):
        return (int(at) - opened) // EVERY + 1

    async with (
        staging as stage,
        stage.reader() as levels,
        stage.calculator(definitions, clock="wall") as worker,
    ):
        ready = await worker.says("calculating")
        note("making the cuts that fell due while it started")
        await worker.during(_collect(levels, arrivals, lambda: due(time.time()) * workload.indices))
        producing = asyncio.create_task(produce(stage, workload.rate, delays))
        try:
            first = opened + (due(time.time()) + 1) * EVERY  # with a whole interval of ticks before it
            cuts = range(first, first + workload.seconds, EVERY)
            note(f"watching {len(cuts)} cuts")
            began = worker.read()
            await worker.during(
                _collect(levels, arrivals, lambda: due(cuts[-1]) * workload.indices, cuts.stop + 4 * EVERY)
            )
            done = worker.read()
            if producing.done():
                producing.result()
        finally:
            producing.cancel()
    lateness, doubtful = _lateness(arrivals, cuts, workload.indices)
    missed = len(cuts) - sum(late < EVERY for late in lateness)
    seconds, sent = done.at - began.at, len(delays) * workload.rate * _SLICE / 1000
    lateness = lateness or [float("inf")]
    figures = [
        ("Cuts watched", len(cuts), {}),
        ("Cuts incomplete, or later than the next", missed, against(missed, most=0)),
        ("Peak MiB, start-up included", f"{done.peak_mib:,.0f}", against(done.peak_mib, most=most_mib)),
        ("Seconds from a cut's time to its last level, median", f"{median(lateness):.2f}", {}),
        ("The same, worst", f"{max(lateness):.2f}", {}),
        ("Levels that were not firm", doubtful, {}),
        ("The worker's CPU seconds, and wall seconds", f"{done.cpu - began.cpu:.1f} in {seconds:.0f}", {}),
        ("Trades sent a second", f"{sent / seconds:,.0f}", {}),
        ("Seconds that the producer was behind, worst", f"{max(delays):.2f}", {}),
        ("Seconds from the start of the process to ready", f"{ready.at - worker.started:.1f}", {}),
    ]
    return [{"Measure": name, "Value": value} | target for name, value, target in figures]
