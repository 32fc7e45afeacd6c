"""Millions of official closes, to be looked up by date."""

from datetime import timedelta

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.model.ticks import CLOSE, Ticks, from_columns, joined

LONGEST_HOLIDAY = timedelta(days=7)  # of nearly any exchange

_RUN = 1 << 17


class _Run(Struct, frozen=True):
    """Closes in order of date. From `starts[n]` to `starts[n + 1]` they are of `days[n]` and `ts[n]`."""

    days: Floats
    ts: Ints
    starts: Ints
    slot: NDArray[np.unsignedinteger]
    price: Floats

    @classmethod
    def of(cls, parts: list[Ticks]) -> "_Run":
        slot = np.concatenate([p.slot.astype(np.min_scalar_type(p.slot.max())) for p in parts])
        day, ts, price = (np.concatenate([getattr(p, name) for p in parts]) for name in ("high", "ts", "low"))
        if (day[1:] < day[:-1]).any():
            order = day.argsort(kind="stable")
            day, slot, ts, price = day[order], slot[order], ts[order], price[order]
        changes = np.flatnonzero((day[1:] != day[:-1]) | (ts[1:] != ts[:-1])) + 1
        starts = np.concatenate([[0], changes, [len(day)]])
        return cls(day[starts[:-1]], ts[starts[:-1]], starts, slot, price)

    def between(self, first: int, last: int, known_by: int, wanted: Mask) -> Ticks:
        start, end = self.starts[self.days.searchsorted((first, last + 1))]
        rows = start + np.flatnonzero(wanted.take(self.slot[start:end]))
        n, kinds = self.starts.searchsorted(rows, "right") - 1, np.full(len(rows), CLOSE)
        closes = from_columns((self.ts[n], kinds, self.slot[rows], self.price[rows], self.days[n], rows))
        return closes if closes.ts.max(initial=0) <= known_by else closes[closes.ts <= known_by]


class DatedCloses:
    """Dates are ordinals. Each run is sorted by itself, since closes as a rule come in order already."""

    def __init__(self) -> None:
        self._runs: list[_Run] = []
        self._parts: list[Ticks] = []
        self._count = 0  # in those parts

    def add(self, closes: Ticks) -> None:
        if len(closes):
            self._parts.append(closes)
            self._count += len(closes)
        if self._count >= _RUN:
            self._end_run()

    def _end_run(self) -> None:
        if self._parts:
            self._runs.append(_Run.of(self._parts))
            self._parts, self._count = [], 0

    def between(self, first: int, last: int, known_by: int, wanted: Mask) -> Ticks:
        """Of the `wanted` slots, by date, then by time, and then as they came."""
        self._end_run()
        runs = (run for run in self._runs if run.days[0] <= last and first <= run.days[-1])
        closes = joined([run.between(first, last, known_by, wanted) for run in runs])
        if closes.is_in_time_order and not (closes.high[1:] < closes.high[:-1]).any():
            return closes
        return closes[np.lexsort((closes.ts, closes.close_days))]

    def latest(self, first: Ints, last: int, known_by: int) -> tuple[Ints, Floats]:
        """For every slot, the date and price of its latest from its own `first` date on; or 0 for a date.

        It looks back in growing steps, since most have one on the `last` date itself.
        """
        days, prices, step = np.zeros(len(first), np.int64), np.zeros(len(first)), 1
        while (wanted := (days == 0) & (first <= last)).any():
            start = max(last - step + 1, int(first[wanted].min()))
            closes = self.between(start, last, known_by, wanted)
            days[closes.slot], prices[closes.slot] = closes.close_days, closes.low
            last, step = start - 1, step * 8
        return np.where(days >= first, days, 0), prices
