"""What derived indices add to a run, beside what as many equity indices add."""

import json
import shutil
import sys
import zlib
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.levels import BenchmarkError
from benchmarks.market import CURRENCIES
from benchmarks.processes import started
from benchmarks.race import Contender, alternate, middle
from benchmarks.report import against
from benchmarks.workload import START, Workload, cached

FOR_EACH_PARENT = 10
_VERSION = f"{zlib.crc32(Path(__file__).read_bytes()):08x}"
_TARGET = 'kind = "volatility_target"\nstart_volatility = 20\nlambdas = [0.94, 0.97]\nlag = 2\nrate = "ON"\n'
_KINDS = (
    'kind = "leveraged"\nfactor = 2\nrate = "ON"',
    'kind = "leveraged"\nfactor = 3\nrate = "ON"\nreset = 0.25',
    'kind = "leveraged"\nfactor = -1\nrate = "ON"\nborrow = 0.5',
    'kind = "excess_return"\nrate = "ON"',
    'kind = "total_return"\nrate = "ON"\naccrual = "bill"',
    'kind = "decrement"\npercent = 5',
    'kind = "decrement"\npoints = 50',
    _TARGET + 'target = 10\nmax_exposure = 1.5\nfunding = "excess"',
    _TARGET + 'target = 15\nmax_exposure = 1\nfunding = "total"',
)


@dataclass(frozen=True)
class Measured:
    wall: float  # of the median cut
    close: float
    peak_mib: float
    records: tuple = ()


def with_derived(workload):
    """The workload's definitions, and ten more on each of its indices: a family file each, as it has."""

    def fill(folder):
        shutil.copytree(workload.definitions(), folder, dirs_exist_ok=True)
        for n in range(workload.indices):
            other = n + len(CURRENCIES) if n + len(CURRENCIES) < workload.indices else n - len(CURRENCIES)
            blend = f'kind = "blend"\nparts = {{ I{n:05d} = 0.6, I{other:05d} = 0.4 }}\nrebalance = "monthly"'
            for m, keys in enumerate([*(f'{kind}\nparent = "I{n:05d}"' for kind in _KINDS), blend]):
                (folder / f"D{n:05d}-{m}.toml").write_text(
                    f'name = "Derived {n}-{m}"\nmethod = "derived"\ndecimals = 2\n\n'
                    f'[start]\ndate = {START}\n\n[[index]]\nid = "D{n:05d}-{m}"\n{keys}\n'
                    f'currency = "{CURRENCIES[n % len(CURRENCIES)]}"\nlevel = 1000\n'
                )

    base = workload.definitions()
    return cached(base.with_name(f"{base.name}-derived-{_VERSION}"), fill)


async def measure(workload, definitions, indices):
    rate = {"type": "rate", "ts": workload.cut(0) - 1, "name": "ON", "date": str(START), "value": 5.3}
    (rates := workload.work / "rates.jsonl").write_text(json.dumps(rate) + "\n")
    command = sys.executable, "-m", "benchmarks.timed_cuts", definitions, rates, workload.file("frames")
    async with started(*command) as process:
        await process.ended()
    found = json.loads(process.lines[-1].removeprefix("measured:"))
    if found["levels"] != indices * workload.cuts:  # with the close, and without the cut before any tick
        raise BenchmarkError(
            f"{definitions}: gave {found['levels']} firm levels, not {indices * workload.cuts}"
        )
    # The first cut opens the day, and comes before any tick.
    return Measured(median(found["cuts"][1:]), found["close"], found["peak_mib"])


async def beside_equities(options):
    """What 10,000 derived indices on 1,000 parents add to a cut and to memory, and what 10,000 equity do."""
    workload = Workload.scaled(options, closes_at_once=True)
    added = FOR_EACH_PARENT * workload.indices
    larger = replace(workload, indices=workload.indices + added)
    cases = {
        f"{workload.indices:,} parents alone": (workload.definitions(), workload.indices),
        f"With {added:,} equity indices": (larger.definitions(), larger.indices),
        f"With {added:,} derived indices": (with_derived(workload), larger.indices),
    }
    contenders = [Contender(name, partial(measure, workload, *case)) for name, case in cases.items()]
    timings = await alternate(contenders, options.rounds)
    rows = []
    for label, field, scale in (
        ("A cut, ms", "wall", 1000),
        ("Peak MiB", "peak_mib", 1),
        ("The close, ms", "close", 1000),
    ):
        alone, equity, derived = figures = [scale * middle(own, field) for own in timings.values()]
        ratio = (derived - alone) / (equity - alone)
        rows.append(
            {"Measure": label}
            | {name: f"{figure:,.1f}" for name, figure in zip(timings, figures, strict=True)}
            | {"Derived add, over what equity add": f"{ratio:.2f}"}
            | against(ratio, most=None if field == "close" else 1)
        )
    return rows
