"""The long fault run: seeded faults on three brokers, which must leave an undisturbed run's records."""

import argparse
import logging
import shutil
import statistics
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tests.support.broker import Broker, Cluster
from tests.support.faults import MIX, drawn, run_faults, undisturbed


def run_part(root, calm_run, faults, seed):
    def tell(fault, pause):
        print(f"seed {seed}: {fault}, {pause:.1f} s", file=sys.stderr, flush=True)

    logging.disable(logging.ERROR)  # our own clients' retries
    (folder := root / f"seed-{seed}").mkdir()
    with Cluster(folder) as cluster:
        records, pauses = run_faults(cluster, "faults", folder, faults, seed, calm_run, tell)
    print(
        f"seed {seed}: {records:,} records are an undisturbed run's, through {len(faults)} faults", flush=True
    )
    return pauses


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1, help="of the first part; the others count up from it")
    parser.add_argument("--parts", type=int, default=4, help="each with its own cluster and three days")
    parser.add_argument("--at-once", type=int, default=2, help="parts")
    parser.add_argument("--only", choices=MIX, help="one kind of fault")
    options = parser.parse_args()
    root = Path(tempfile.mkdtemp(prefix="streamcalc-faults-"))
    print(f"Logs are in {root}, which is kept if the run fails.", flush=True)
    faults = [options.only] * options.faults if options.only else drawn(options.faults, options.seed)
    parts = [faults[n :: options.parts] for n in range(options.parts)]
    with Broker(root) as broker:
        calm_run = undisturbed(broker.address, "faults", root)
    pauses = defaultdict(list)
    with ProcessPoolExecutor(options.at_once) as pool:
        seeds = range(options.seed, options.seed + options.parts)
        for own in pool.map(partial(run_part, root, calm_run), parts, seeds):
            for kind, each in own.items():
                pauses[kind] += each
    shutil.rmtree(root)
    print("\n| Fault | Times | Median pause, s | Worst |\n|---|---|---|---|")
    for kind, each in sorted(pauses.items()):
        print(f"| {kind} | {len(each)} | {statistics.median(each):.1f} | {max(each):.1f} |")


if __name__ == "__main__":
    main()
