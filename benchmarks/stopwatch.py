"""Readings of a process. The monotonic clock is the same in all of them; the rest needs Linux's /proc."""

import json
import os
import time
from pathlib import Path
from typing import NamedTuple


class Reading(NamedTuple):
    at: float
    cpu: float
    peak_mib: float


def read(pid):
    at = time.monotonic()
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    # Not ru_maxrss, which a child inherits from its parent.
    return Reading(at, (int(user) + int(system)) / os.sysconf("SC_CLK_TCK"), mebibytes(pid, "VmHWM"))


def mebibytes(pid, field):
    return int(Path(f"/proc/{pid}/status").read_text().partition(f"{field}:")[2].split()[0]) / 1024


def mark(name):
    """For a contender that ends by itself, and so may be gone before the harness could look at it."""
    print(f"{name}:", json.dumps(read("self")._replace(cpu=time.process_time())), flush=True)
