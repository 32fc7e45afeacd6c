"""Settings of the process that suit our use of memory. The library leaves them to its host."""

import ctypes
import gc
import sys
from contextlib import suppress

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # of glibc's mallopt
_NEW_OBJECTS = 100_000


def tune_memory() -> None:
    gc.set_threshold(_NEW_OBJECTS, 50, 100)  # we make few cycles, and a full collection walks every member
    if sys.platform == "linux":
        # Otherwise each batch's arrays go back to the kernel, and the next pays to fault them in again.
        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_TRIM_THRESHOLD, 64 << 20)
            mallopt(_MMAP_THRESHOLD, 16 << 20)
            # Our work passes from thread to thread, and each would keep a heap as large as its largest job.
            mallopt(_ARENA_MAX, 1)


def keep_for_good() -> None:
    """What is loaded by now lasts until the process ends, so the collector need never walk it."""
    if gc.get_threshold()[0] == _NEW_OBJECTS:  # the process is ours
        gc.freeze()
