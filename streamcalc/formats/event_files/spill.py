"""Blocks of ticks in a temporary file. Small data never touches the disk."""

import tempfile
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcalc.core.model.ticks import Ticks, from_columns
from streamcalc.formats.files.full_disk import TEMPORARY, writing_to

_IN_MEMORY = 1 << 22
_PROBE = 16  # the shortest run of equal values that is worth storing as one


class _Column(Struct, frozen=True, gc=False):
    dtype: str
    base: int = 0
    runs: int = 0  # of equal values, if it is stored as a value and a length for each
    step: int = 0  # if it rises evenly from `base`, and so is not stored at all


class Spilled(Struct, frozen=True):
    offset: int
    rows: int
    columns: list[_Column]  # without `high` where that is `low`
    id_bytes: int


def _even_step(array: NDArray[Any]) -> int:
    """By which it rises from row to row, as the positions of a file in time order do; else 0."""
    if array.dtype != np.int64 or len(array) <= _PROBE:
        return 0
    step = array.item(1) - array.item(0)
    is_even = step > 0 and array.item(-1) - array.item(0) == step * (len(array) - 1)
    return step if is_even and (np.diff(array) == step).all() else 0


class Spill:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115

    def close(self) -> None:
        with suppress(OSError):  # it would try again to write what found no room, and nobody will read that
            self._file.close()

    @writing_to(TEMPORARY)
    def write(self, ticks: Ticks) -> Spilled:
        offset = self._file.tell()
        is_one_price = ticks.low is ticks.high or np.array_equal(ticks.low, ticks.high)
        prices = [ticks.low] if is_one_price else [ticks.low, ticks.high]
        arrays: list[NDArray[Any]] = [ticks.ts, ticks.kind, ticks.slot, ticks.position, *prices]
        columns = list(map(self._write_column, arrays))
        ids = b"" if ticks.ids is None else msgspec.msgpack.encode(ticks.ids.tolist())
        self._file.write(ids)
        self._file.flush()
        return Spilled(offset, len(ticks), columns, len(ids))

    def _write_column(self, array: NDArray[Any]) -> _Column:
        """Repeats, such as the time and date of a day's closes, go once. Integers go as their distance from
        the least, in as few bytes as will do. That more than halves the file.
        """
        if step := _even_step(array):
            return _Column(array.dtype.str, int(array[0]), step=step)
        runs = 0
        if len(array) > _PROBE and array[0] == array[_PROBE - 1]:
            bounds = np.concatenate([[0], (array[1:] != array[:-1]).nonzero()[0] + 1, [len(array)]])
            if len(bounds) * _PROBE < len(array):
                array, runs = array[bounds[:-1]], len(bounds) - 1
                self._file.write(np.diff(bounds).data)
        base = int(array.min()) if array.dtype == np.int64 else 0
        if array.dtype == np.int64:
            narrow = np.empty(len(array), np.min_scalar_type(int(array.max()) - base))
            array = np.subtract(array, base, out=narrow, casting="unsafe")
        self._file.write(np.ascontiguousarray(array).data)
        return _Column(array.dtype.str, base, runs)

    def _read_column(self, column: _Column, rows: int) -> NDArray[Any]:
        if column.step:
            return np.arange(column.base, column.base + rows * column.step, column.step)
        lengths = np.frombuffer(self._file.read(column.runs * 8), np.int64)
        size = (column.runs or rows) * np.dtype(column.dtype).itemsize
        array = np.frombuffer(self._file.read(size), column.dtype)
        if column.base:
            array = np.add(array, column.base, dtype=np.int64, casting="unsafe")
        return array.repeat(lengths) if column.runs else array

    def read(self, block: Spilled) -> Ticks:
        self._file.seek(block.offset)
        arrays = [self._read_column(column, block.rows) for column in block.columns]
        ts, kind, slot, position, *prices = arrays
        ids = msgspec.msgpack.decode(self._file.read(block.id_bytes)) if block.id_bytes else None
        return from_columns((ts, kind, slot, prices[0], prices[-1], position), ids)
