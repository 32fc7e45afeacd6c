"""What streaming clients cost a run on one machine, whose process serves them too."""

import asyncio
import re
import secrets
import time
from contextlib import AsyncExitStack
from itertools import pairwise
from statistics import median

import aiohttp

from benchmarks.cases.cadence import open_now, produce
from benchmarks.folder import new_folder
from benchmarks.levels import BenchmarkError
from benchmarks.report import against
from benchmarks.workload import Workload

CLIENTS = 500
_NOISE_MS = 5


def _write_tokens(folder):
    """Each client has a token and an index of its own, so no read is shared."""
    desk, tokens = secrets.token_hex(16), {f"I{n:05d}": secrets.token_hex(16) for n in range(CLIENTS)}
    (folder / "token").write_text(desk)
    entries = (f'[[client]]\nname = "{i}"\ntoken = "{t}"\nindices = ["{i}"]\n' for i, t in tokens.items())
    (folder / "clients.toml").write_text("\n".join(entries))
    return desk, tokens, ("--token-file", folder / "token", "--clients", folder / "clients.toml")


async def _follow(response, seqs):
    async for line in response.content:
        if line.startswith(b"id: "):
            seqs.append(int(line[4:]))


async def _after_next_cut(get, desk):
    """The count and the sum of the cuts' latencies, asked for while the run has no cut to make."""
    await asyncio.sleep(1 - (time.time() - 0.7) % 1)
    async with get("metrics", desk) as response:
        text = await response.text()
    found = (re.findall(rf"(?m)cut_latency_seconds_{part}\S* (\S+)$", text) for part in ("count", "sum"))
    return [sum(map(float, each)) for each in found]


async def _run(options, clients):
    """The milliseconds from each cut's time to its commit, less the grace; and the worker's CPU for a cut."""
    workload, cuts, grace = Workload(options.work), max(2, round(4 * options.scale)), 0.1
    definitions, _ = open_now(workload, every=1)
    async with AsyncExitStack() as stack:
        stage = await stack.enter_async_context(new_folder(options.work))
        desk, tokens, access = _write_tokens(options.work)
        calculator = stage.calculator(definitions, *access, "--grace", grace, clock="wall")
        worker = await stack.enter_async_context(calculator)
        await worker.says("calculating")
        url = next(line for line in worker.lines if line.startswith("Desk monitor: ")).split()[-1]
        session = await stack.enter_async_context(
            aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))
        )

        def get(path, token):
            return session.get(url + path, headers={"Authorization": f"Bearer {token}"})

        def start(work):
            stack.callback(asyncio.create_task(work).cancel)

        async def is_stored(index):
            async with get(f"v1/indices/{index}", desk) as response:
                return response.ok and (await response.json())["latest"]

        start(produce(stage, workload.rate, []))
        while not await worker.during(is_stored(max(tokens))):
            await asyncio.sleep(0.1)
        heard = {index: [] for index in list(tokens)[:clients]}
        for index, seqs in heard.items():
            response = await stack.enter_async_context(get(f"v1/stream?index={index}", tokens[index]))
            if not response.ok:
                raise BenchmarkError(f"a stream was refused: {await response.text()}")
            start(_follow(response, seqs))
        await asyncio.sleep(0.5)
        readings, began = [await _after_next_cut(get, desk)], worker.read()
        readings += [await _after_next_cut(get, desk) for _ in range(cuts)]
        cpu = worker.read().cpu - began.cpu
        if not all(
            len(seqs) >= cuts and seqs == list(range(seqs[0], seqs[-1] + 1)) for seqs in heard.values()
        ):
            raise BenchmarkError("a client missed a level, had one twice, or fell behind")
    steps = pairwise(readings)
    late = [1000 * ((after - before) / (m - n) - grace) for (n, before), (m, after) in steps if m > n]
    if not late:
        raise BenchmarkError("no cut was made")
    return late, 1000 * cpu / cuts


async def with_and_without(options):
    """1,000 indices cut each second on one machine, with no streaming client and with 500."""
    late, cpu = {0: [], CLIENTS: []}, {0: [], CLIENTS: []}
    for _ in range(options.rounds):
        for clients in late:
            own, used = await _run(options, clients)
            late[clients] += own
            cpu[clients].append(used)

    def row(name, figures, of=median, most=None):
        without, with_them = of(figures[0]), of(figures[CLIENTS])
        shown = {"No client": f"{without:.1f}", f"{CLIENTS} clients": f"{with_them:.1f}"}
        more = with_them - without
        return {"Measure": name} | shown | {"More": f"{more:+.1f}"} | against(more, most=most)

    return [
        row("From when a cut is due to its commit, median ms", late, most=_NOISE_MS),
        row("The same, worst", late, max),
        row("The worker's CPU ms for each cut, median", cpu),
    ]
