"""The kernels that Python calls, as numba's functions."""

from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types

from streamcalc.formats.events.scanner.kernels import events, framing, names
from streamcalc.formats.events.scanner.kernels.tokens import OPTIONS


def _read_only(item: Any) -> Any:
    """An array that can be written to will do as well."""
    return types.Array(item, 1, "C", readonly=True)


_TEXT, _GIVEN = _read_only(types.uint8), _read_only(types.int64)
_BYTES, _INTS, _FLOATS = types.uint8[::1], types.int64[::1], types.float64[::1]
_NAMES = types.int32[::1], _TEXT, _GIVEN
_COLUMNS = _INTS, _BYTES, _INTS, _FLOATS, _FLOATS, _INTS


class Kernels:
    """Loaded from numba's cache in `folder`, or compiled into it. Each has one signature, so none of them
    ever compiles in the middle of a run.
    """

    def __init__(self, folder: Path | None) -> None:
        if numba.config.DISABLE_JIT or numba.config.BOUNDSCHECK == 0:
            raise RuntimeError("NUMBA_DISABLE_JIT or NUMBA_BOUNDSCHECK turns off what it needs")

        def compiled(function: Any, *arguments: Any) -> Any:
            return numba.njit(types.int64(*arguments), cache=bool(folder), nogil=True, **OPTIONS)(function)

        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            self.split_lines = compiled(framing.split_lines, _TEXT, _INTS)
            self.count_records = compiled(framing.count_records, _TEXT, _GIVEN)
            self.walk_batches = compiled(framing.walk_batches, _TEXT, _GIVEN, _INTS, _INTS, _INTS, _INTS)
            self.enter_names = compiled(names.enter_names, *_NAMES, _GIVEN)
            self.scan = compiled(
                events.scan, _TEXT, _GIVEN, _GIVEN, _GIVEN, *_NAMES, _INTS, _BYTES, *_COLUMNS, _INTS
            )
        finally:
            numba.config.CACHE_DIR = usual  # the program that imports us may use numba too
        self.split_lines(np.empty(0, np.uint8), np.empty(0, np.int64))  # a first call imports yet more
