"""The first release, which the targets for a start and for an ex-date are set against."""

import subprocess

from benchmarks.levels import BenchmarkError
from benchmarks.processes import ROOT
from benchmarks.workload import cached

COMMIT = "3a5fb45"
NAME = f"commit {COMMIT}"


def source(work):
    return cached(work / f"commit-{COMMIT}", _unpack)


def _unpack(folder):
    done = subprocess.run(["git", "archive", COMMIT, "streamcalc"], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise BenchmarkError(f"this needs a clone that has commit {COMMIT}")
    subprocess.run(["tar", "-x", "-C", folder], input=done.stdout, check=True)
