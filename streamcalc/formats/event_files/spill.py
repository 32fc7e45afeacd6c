"""Blocks of ticks in a temporary file. Small data never touches the disk."""

import tempfile
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcalc.core.model.ticks import Ticks, from_columns

_IN_MEMORY = 1 << 22


class _Column(Struct, frozen=True, gc=False):
    dtype: str
    base: int = 0


class Spilled(Struct, frozen=True):
    offset: int
    rows: int
    columns: list[_Column]  # without `high` where that is `low`
    id_bytes: int


class Spill:
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def write(self, ticks: Ticks) -> Spilled:
        """Integers go as their distance from the least, in as few bytes as will do. That halves the file."""
        offset, columns = self._file.tell(), []
        is_one_price = ticks.low is ticks.high or np.array_equal(ticks.low, ticks.high)
        prices = [ticks.low] if is_one_price else [ticks.low, ticks.high]
        arrays: list[NDArray[Any]] = [ticks.ts, ticks.kind, ticks.slot, ticks.position, *prices]
        for array in arrays:
            base = int(array.min()) if array.dtype == np.int64 else 0
            if array.dtype == np.int64:
                narrow = np.empty(len(array), np.min_scalar_type(int(array.max()) - base))
                array = np.subtract(array, base, out=narrow, casting="unsafe")
            self._file.write(np.ascontiguousarray(array).data)
            columns.append(_Column(array.dtype.str, base))
        ids = b"" if ticks.ids is None else msgspec.msgpack.encode(ticks.ids.tolist())
        self._file.write(ids)
        return Spilled(offset, len(ticks), columns, len(ids))

    def read(self, block: Spilled) -> Ticks:
        self._file.seek(block.offset)
        arrays = []
        for column in block.columns:
            array = np.frombuffer(self._file.read(block.rows * np.dtype(column.dtype).itemsize), column.dtype)
            arrays.append(
                np.add(array, column.base, dtype=np.int64, casting="unsafe") if column.base else array
            )
        ts, kind, slot, position, *prices = arrays
        ids = msgspec.msgpack.decode(self._file.read(block.id_bytes)) if block.id_bytes else None
        return from_columns((ts, kind, slot, prices[0], prices[-1], position), ids)
