"""`ingest` on Kite's binary frames from a websocket, against the parser of Kite's own SDK."""

import asyncio
import json
import sys
from contextlib import asynccontextmanager
from functools import partial

from aiohttp import web

from benchmarks.kite_frames import read_frames, write_frames
from benchmarks.levels import BenchmarkError
from benchmarks.peers import sdks
from benchmarks.processes import Timing, started, time_to_end
from benchmarks.race import Contender, alternate, columns, middle
from benchmarks.report import against
from benchmarks.stopwatch import Reading
from benchmarks.workload import cached

TICKS = 300_000
TOGETHER = 250  # a second's ticks of a full connection come in a dozen such frames


def _folder(work, ticks, together):
    return cached(work / f"synthetic-kite-frames-{ticks}-{together}", partial(write_frames, ticks, together))


@asynccontextmanager
async def _serving(path, go):
    """A websocket on loopback that sends the frames as fast as they are taken, once `go` is set."""

    async def serve(request):
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        await go.wait()
        for frame in read_frames(path):
            await socket.send_bytes(frame)
        async for _ in socket:
            pass
        return socket

    app = web.Application()
    app.router.add_get("/", serve)
    runner = web.AppRunner(app, shutdown_timeout=0.1, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        yield f"ws://127.0.0.1:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()


async def _ingest(work, ticks, together):
    folder, out, go = _folder(work, ticks, together), work / "ingested-binary.jsonl", asyncio.Event()
    out.unlink(missing_ok=True)
    async with _serving(folder / "frames", go) as url:
        command = sys.executable, "-m", "benchmarks.timed_websocket", 2 * ticks, "ingest", "kite"
        async with started(
            *command, "--from", url, "--symbols", folder / "symbols.csv", "--out", out
        ) as process:
            await process.says("ready: ")
            go.set()
            await process.says("done: ")
            whole = await process.stop()
    with out.open("rb") as file:
        if (written := sum(1 for _ in file)) != 2 * ticks:
            raise BenchmarkError(
                f"{ticks:,} ticks should each give a trade and a quote, but gave {written:,}"
            )
    out.unlink()
    marks = (line.partition(": ")[2] for line in process.lines if line.startswith(("ready: ", "done: ")))
    return Timing.between(*(Reading(*json.loads(mark)) for mark in marks), whole, [])


async def _parse(work, ticks, together):
    frames = _folder(work, ticks, together) / "frames"
    return await time_to_end(sys.executable, "-m", "benchmarks.peers.kite_job", frames, ticks)


async def against_the_sdk(options):
    """Ingest of synthetic Kite binary frames on one core, from a websocket to a file, against kiteconnect."""
    if not (options.alone or sdks.are_installed()):
        raise BenchmarkError(f"kiteconnect is not installed: {sdks.HOW}")
    base, peer = max(1, int(TICKS * options.scale)), "kiteconnect, only parsing"
    workloads = {
        f"{TOGETHER} ticks a frame": (_ingest, base, TOGETHER),
        f"{TOGETHER} ticks a frame, 4 times as many": (_ingest, 4 * base, TOGETHER),
        "20 ticks a frame": (_ingest, base, 20),
    } | ({} if options.alone else {peer: (_parse, base, TOGETHER)})
    contenders = [
        Contender(name, partial(run, options.work, *rest)) for name, (run, *rest) in workloads.items()
    ]
    timings = await alternate(contenders, options.rounds)
    ours, rows = timings[contenders[0].name], []
    for name, own in timings.items():
        ticks = workloads[name][1]
        row = (
            {"Workload": name}
            | columns(own, ticks)
            | {"Ticks a CPU second": f"{ticks / middle(own, 'cpu'):,.0f}"}
        )
        if name == peer:
            ratio = middle(own, "wall") / middle(ours, "wall")
            row |= {"Our speed over its": f"{ratio:.2f}"} | against(ratio, least=10)
        else:
            row["Memory over base"] = f"{middle(own, 'peak_mib') / middle(ours, 'peak_mib'):.2f}"
        rows.append(row)
    return rows
