"""How often each currency pair ticks."""

from itertools import groupby

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Ints
from streamcalc.core.instants import SECOND
from streamcalc.core.model.symbols import Symbols

_KEPT = 41  # for each pair: the latest seconds in which it ticked
_FEWEST_GAPS = 3
_SHORTEST_RUN = 30  # seconds; a rate that is merely sent several times over has not been ticking
_DAILY = 12 * 3600  # seconds; after two such gaps in a row, a pair comes once a day, whatever it did before
_MOST_WAITING = 1 << 16  # ticks
_SPAN = 1 << 34  # more than any time in seconds


class Pace(Struct, frozen=True, array_like=True):
    """When a pair last ticked, and its usual gap; 0 if it has not been ticking."""

    last: int
    gap: int


class RatePaces:
    """It keeps the latest times and no running average, so it is the same however batches are split.

    Ticks are only put aside as they come. They are sorted when someone asks.
    """

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self._keys: Ints = np.zeros(0, np.int64)  # slot * _SPAN + second, in order
        self._waiting: list[tuple[Ints, Ints]] = []
        self._count = 0
        self._by_pair: dict[str, Pace] | None = None

    def note(self, slots: Ints, ts: Ints) -> None:
        self._waiting.append((slots, ts))
        self._count, self._by_pair = self._count + len(ts), None
        if self._count > _MOST_WAITING:
            self._take_in()

    def _take_in(self) -> None:
        if self._waiting:
            slots, ts = map(np.concatenate, zip(*self._waiting, strict=True))
            new = slots.astype(np.int64) * _SPAN - (-ts // SECOND)  # rounded up
            keys = np.sort(np.append(self._keys, new))
            keys = keys[np.diff(keys, prepend=-1) > 0]  # as `np.unique`, without its slow import of `np.ma`
            ends = np.searchsorted(keys, (keys // _SPAN + 1) * _SPAN)
            self._keys, self._waiting, self._count = keys[ends - np.arange(len(keys)) <= _KEPT], [], 0

    def _seconds(self) -> dict[str, list[int]]:
        self._take_in()
        by_slot = groupby(self._keys.tolist(), lambda key: key // _SPAN)
        return {self._symbols.names[slot]: [key % _SPAN for key in keys] for slot, keys in by_slot}

    @property
    def by_pair(self) -> dict[str, Pace]:
        if self._by_pair is None:
            self._by_pair = {pair: _pace(seconds) for pair, seconds in self._seconds().items()}
        return self._by_pair

    def saved(self) -> dict[str, list[int]]:
        return dict(sorted(self._seconds().items()))

    @classmethod
    def restored(cls, saved: dict[str, list[int]], symbols: Symbols) -> "RatePaces":
        paces = cls(symbols)
        for pair, seconds in saved.items():
            paces.note(np.full(len(seconds), symbols.slot(pair)), np.array(seconds, np.int64) * SECOND)
        return paces


def _pace(seconds: list[int]) -> Pace:
    """The usual gap is the one that three in four do not exceed, so nights and bursts do not count."""
    gaps = np.diff(seconds)
    usual = np.sort(gaps)[: (3 * len(gaps) + 3) // 4]
    is_ticking = len(usual) >= _FEWEST_GAPS and usual.sum() >= _SHORTEST_RUN and gaps[-2:].min() < _DAILY
    return Pace(seconds[-1] * SECOND, int(usual[-1]) * SECOND if is_ticking else 0)
