"""Replay from files."""

import gzip
import json
import shutil
import sys
from dataclasses import replace
from functools import partial

from benchmarks.levels import BenchmarkError
from benchmarks.peers.install import python_peer
from benchmarks.processes import ROOT, time_to_end
from benchmarks.race import Contender, alternate, columns, middle, race
from benchmarks.report import against
from benchmarks.workload import Workload, cached

NIFTY = ROOT.parent / "shared/data/nifty50-ticks"


async def _replay(work, *arguments):
    out = work / "out"
    shutil.rmtree(out, ignore_errors=True)
    command = sys.executable, "-m", "benchmarks.timed_replay", "replay", *arguments, "--out", out
    return await time_to_end(*command, levels=out / "levels.jsonl")


async def _ours(workload, layout):
    files = sorted(workload.data(layout).iterdir())
    return await _replay(workload.work, *files, "--indices", workload.definitions(), "--levels-only")


async def _peer(workload, job, layout, *more):
    out = workload.work / f"{job}.jsonl"
    command = await python_peer(workload.work, job)
    return await time_to_end(*command, workload.definitions(), workload.file(layout), out, *more, levels=out)


def _csp(workload, feed, reach=None):
    name = f"csp on JSON lines, a {'tick' if feed == 'ticks' else 'millisecond'} an event"
    return Contender(name, partial(_peer, workload, "csp_job", "lines", feed), reach)


def _json_loads(workload, layout):
    command = sys.executable, "-m", "benchmarks.peers.bare_json", workload.file(layout)
    return Contender("json.loads alone", partial(time_to_end, *command), reach=8, calculates=False)


async def json_lines(options):
    """Replay of JSON lines."""
    workload = Workload.scaled(options)
    return await race(
        options,
        workload.ticks,
        workload.levels,
        Contender("streamcalc", partial(_ours, workload, "lines")),
        _csp(workload, "ticks", reach=8),
        _csp(workload, "lists"),
        _json_loads(workload, "lines"),
    )


async def _variant(options, layout):
    workload = Workload.scaled(options)
    return await race(
        options,
        workload.ticks,
        workload.levels,
        Contender("streamcalc", partial(_ours, workload, layout)),
        Contender("streamcalc, as in replay-jsonl", partial(_ours, workload, "lines")),
        _json_loads(workload, layout),
    )


async def shuffled(options):
    """Replay of JSON lines whose order of keys and spacing change from line to line."""
    return await _variant(options, "shuffled")


async def rfc3339(options):
    """Replay of JSON lines with RFC 3339 times."""
    return await _variant(options, "rfc3339")


async def parquet(options):
    """Replay of Parquet."""
    workload = Workload.scaled(options)
    return await race(
        options,
        workload.ticks,
        workload.levels,
        Contender("streamcalc", partial(_ours, workload, "parquet")),
        Contender("polars", partial(_peer, workload, "polars_job", "parquet"), reach=1.5),
    )


def _unzip_nifty(folder):
    (folder / "ticks.jsonl").write_bytes(gzip.decompress((NIFTY / "ticks.jsonl.gz").read_bytes()))
    shutil.copyfile(NIFTY / "closes.jsonl", folder / "closes.jsonl")


async def nifty(options):
    """Replay of a real day of the Nifty 50, with all of its usual output."""
    if not NIFTY.is_dir():
        return [{"Skipped": "real market data is not shipped, and ../shared/data/nifty50-ticks is absent"}]
    data = cached(options.work / NIFTY.name, _unzip_nifty)
    files = sorted(data.iterdir())
    ours = Contender("streamcalc", partial(_replay, options.work, data, "--indices", NIFTY / "indices"))
    bare = Contender(
        "json.loads", partial(time_to_end, sys.executable, "-m", "benchmarks.peers.bare_json", *files)
    )

    def inspect(contender, records):
        if contender is ours and not (records and json.loads(records[-1])["type"] == "close"):
            raise BenchmarkError("the replay did not reach its close")

    timings = await alternate([ours] if options.alone else [ours, bare], options.rounds, inspect)
    ticks = sum(file.read_bytes().count(b"\n") for file in files)
    rows = [{"Contender": name} | columns(own, ticks) for name, own in timings.items()]
    if not options.alone:
        ratio = middle(timings[ours.name], "wall") / middle(timings[bare.name], "wall")
        rows[-1] |= {"Our time over its": f"{ratio:.2f}"} | against(ratio, most=0.75)
    return rows


async def growth(options):
    """Replay of JSON lines with ten times the ticks, the indices and the days."""
    base = Workload.scaled(options)
    workloads = {
        "base": base,
        "10 times the ticks": replace(base, rate=10 * base.rate),
        "10 times the indices": replace(base, indices=10 * base.indices),
        "10 times the days": replace(base, days=10),
    }

    def inspect(contender, records):
        workload = workloads[contender.name]
        if len(records) != (count := workload.levels + workload.days * workload.indices):
            raise BenchmarkError(f"{contender.name}: gave {len(records)} levels and closes, not {count}")

    contenders = [Contender(name, partial(_ours, workload, "lines")) for name, workload in workloads.items()]
    timings = await alternate(contenders, options.rounds, inspect)
    rows = []
    for name, own in timings.items():
        time, memory = (middle(own, field) / middle(timings["base"], field) for field in ("wall", "peak_mib"))
        rows.append(
            {"Workload": name}
            | columns(own, workloads[name].ticks)
            | {"Time over base": f"{time:.2f}", "Memory over base": f"{memory:.2f}"}
            | against(memory, most=1.5 if workloads[name].days > 1 else None)
        )
    return rows
