"""The start of a Python peer's timed work."""

import gc

from benchmarks.stopwatch import mark


def ready():
    """With its defaults, the garbage collector slows any loop that makes an object for each record."""
    gc.freeze()
    gc.set_threshold(100_000, 50, 100)
    mark("ready")
