"""The long fault run: python -m benchmarks.faults [--faults 100] [--seed 1]"""

import argparse
import shutil
import statistics
import tempfile
from pathlib import Path

from tests.support.faults import run_faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="streamcalc-faults-"))
    print(f"Logs are in {folder}, which is kept if the run fails.", flush=True)
    done = run_faults(folder, options.faults, options.seed)
    shutil.rmtree(folder)
    print(f"{done['records']:,} records, the same as an undisturbed run's, through {done['faults']}")
    if takeovers := done["takeovers"]:
        median = statistics.median(takeovers)
        print(f"Takeover from a frozen worker: median {median:.1f} s, worst {max(takeovers):.1f} s")


if __name__ == "__main__":
    main()
