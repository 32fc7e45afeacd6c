"""Markdown."""

import os
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path

from benchmarks.processes import ROOT


def against(value, least=None, most=None):
    if least is None and most is None:
        return {}
    target, met = (
        (f"at least {least:.3g}", value >= least) if least else (f"at most {most:.4g}", value <= most)
    )
    return {"Target": target, "Met": "yes" if met else "**no**"}


def table(rows):
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([row.get(name, "") for name in names] for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _first_line(*command):
    try:
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return f"no {command[0]}"
    return done.stdout.splitlines()[0]


def setting(options):
    described = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(": ")[2] for line in described if line.startswith("model name")]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    names = "aiokafka", "msgspec", "numba", "numpy", "pyarrow"
    packages = ", ".join(f"{name} {version(name)}" for name in names)
    peers = ", ".join(
        (ROOT / "benchmarks/peers/requirements.txt").read_text().replace("==", " ").splitlines()
    )
    return (
        f"- Machine: {len(os.sched_getaffinity(0))} cores of {models[0] if models else platform.machine()}, "
        f"{memory:.0f} GiB, {platform.system()} {platform.release()}\n"
        f"- streamcalc {_first_line('git', 'describe', '--always', '--dirty')} "
        f"on Python {platform.python_version()}, {packages}\n"
        f"- Peers: {peers}; {_first_line('java', '--version')}\n"
        f"- Rounds: {options.rounds}; scale: {options.scale:g}"
    )
