"""What each symbol traded on each day, as arrays."""

from collections.abc import Collection, Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Floats, Ints
from streamcalc.core.model.symbols import Symbols

_ALIKE = 1e-6  # a vendor's close may have been through a 32-bit float


class DailyRows(NamedTuple):
    """One file's rows, with no two of one symbol and day. Days are ordinals, and an unknown volume is NaN."""

    path: Path
    is_bhavcopy: bool
    days: Ints
    slots: Ints
    close: Floats
    volume: Floats
    value: Floats  # in the currency of the close
    coarseness: int  # of `value`: where two files have one row, the lower stands


class Trading:
    """`close`, `volume` and `value` have a line for each wanted symbol, and a column for each of `days`.

    A close is NaN where the symbol has no row. A further line, the last, has no row at all.
    """

    def __init__(self, files: Sequence[DailyRows], symbols: Symbols, wanted: Collection[str]) -> None:
        self._files, self._symbols = sorted(files, key=lambda file: -file.coarseness), symbols
        self.days = np.unique(np.concatenate([np.unique(file.days) for file in files]))
        slots = symbols.member_slots(names := sorted(wanted))
        self._line_of_slot = np.full(len(symbols), -1)
        self._line_of_slot[slots] = np.arange(len(names))
        self._lines = {name: n for n, name in enumerate(names)}

        shape = len(names) + 1, len(self.days)
        self.close, self.volume, self.value = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape)
        self.in_bhavcopy = np.zeros(shape[0], bool)
        self.has_bhavcopy = np.zeros(shape[1], bool)
        self.has_unwanted = np.zeros(shape[1], bool)  # a table of prices has another symbol's row that day
        for file in self._files:
            self._add(file)

    def line(self, symbol: str) -> int:
        return self._lines.get(symbol, -1)

    def after(self, day: date) -> int:
        """The first column that is later than `day`."""
        return int(self.days.searchsorted(day.toordinal(), "right"))

    def _add(self, file: DailyRows) -> None:
        lines, columns = self._line_of_slot[file.slots], self.days.searchsorted(file.days)
        if file.is_bhavcopy:
            self.has_bhavcopy[columns] = True
            self.in_bhavcopy[lines[lines >= 0]] = True
        else:
            self.has_unwanted[columns[lines < 0]] = True
        rows = np.flatnonzero(lines >= 0)
        at = lines[rows], columns[rows]
        if (repeated := ~np.isnan(self.close[at])).any():  # NSE's file for a holiday repeats the day before
            for name in ("close", "volume"):
                old, new = getattr(self, name)[at], getattr(file, name)[rows]
                if (differs := repeated & (abs(old - new) > _ALIKE * new)).any():
                    n = differs.argmax()
                    raise self._conflict(file, rows[n], f"a {name} of {new[n]:.12g}", old[n])
            rows = rows[~(repeated & np.isnan(file.volume[rows]))]
            at = lines[rows], columns[rows]
        self.close[at], self.volume[at], self.value[at] = (
            file.close[rows],
            file.volume[rows],
            file.value[rows],
        )

    def _conflict(self, file: DailyRows, row: int, what: str, old: float) -> InputError:
        day, slot = file.days[row], file.slots[row]
        other = next(each for each in self._files if ((each.days == day) & (each.slots == slot)).any())
        return InputError(
            f"{file.path}: gives {self._symbols.names[slot]} {what} on {date.fromordinal(day)}, "
            f"where {other.path} has {old:.12g}; remove one of the files"
        )
