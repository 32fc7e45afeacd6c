"""An earlier release, which the targets that have no peer are set against."""

import subprocess
import sys

from benchmarks.levels import BenchmarkError
from benchmarks.processes import ROOT
from benchmarks.report import against
from benchmarks.workload import cached

COMMIT = "d6317cb"
NAME = f"commit {COMMIT}"
OURS, THIS_PYTHON = "streamcalc", (sys.executable,)
_COMPILE_THE_SCANNER = "from streamcalc.formats.events.scanner.loading import LOADER; LOADER.wait()"


def pythons(options):
    """By contender: the command for a Python that imports its streamcalc. Ours is first."""
    if options.alone:
        return {OURS: THIS_PYTHON}
    return {OURS: THIS_PYTHON, NAME: _python(cached(options.work / f"commit-{COMMIT}", _unpack))}


def _python(source):
    return "env", f"PYTHONPATH={source}:{ROOT}", sys.executable, "-P"


def _unpack(folder):
    done = subprocess.run(["git", "archive", COMMIT, "streamcalc"], cwd=ROOT, capture_output=True)
    if done.returncode:
        raise BenchmarkError(f"this needs a clone that has commit {COMMIT}")
    subprocess.run(["tar", "-x", "-C", folder], input=done.stdout, check=True)
    for arguments in (
        ("-m", "compileall", "-q", folder),
        ("-c", _COMPILE_THE_SCANNER),
    ):  # so that no run does
        subprocess.run([*_python(folder), *arguments], check=True)


def beside(seconds, most=None):
    """The cells that set our time beside the baseline's, from the seconds of each contender."""
    if NAME not in seconds:
        return {}
    ratio = seconds[OURS] / seconds[NAME]
    return {f"{NAME}, s": f"{seconds[NAME]:.2f}", "Our time over its": f"{ratio:.2f}"} | against(
        ratio, most=most
    )
