"""One day's line on a chart, in bounded memory."""

from array import array

import numpy as np
from numpy.typing import NDArray

MAX_POINTS = 512


class ChartLine:
    """Every point until it is full. Then the line is thinned, and keeps its ends, peaks and troughs."""

    __slots__ = ("_levels", "_times")

    def __init__(self) -> None:
        self._times, self._levels = array("d"), array("d")

    def add(self, time: float, level: float) -> None:
        if len(self._times) == MAX_POINTS:
            self._times, self._levels = (array("d", row.tobytes()) for row in self.points(MAX_POINTS // 2))
        self._times.append(time)
        self._levels.append(level)

    def points(self, at_most: int) -> NDArray[np.float64]:
        """A row of times and a row of levels."""
        points = np.array([self._times, self._levels])
        times, levels = points
        if len(times) <= at_most:
            return points
        slices = np.linspace(times[0], times[-1], at_most // 2 - 1, endpoint=False)
        firsts = np.unique(np.searchsorted(times, slices))
        lasts = np.append(firsts[1:], len(times)) - 1
        by_slice_then_level = np.lexsort((levels, np.searchsorted(slices, times, side="right")))
        kept = ([0, len(times) - 1], by_slice_then_level[firsts], by_slice_then_level[lasts])
        return points[:, np.unique(np.concatenate(kept))]
