"""A snapshot repeats its last trade until there is another."""

import numpy as np

from streamcalc.feeds.batch import Column
from streamcalc.feeds.rules.symbols import grown

_RECENT = 50_000  # trades, by which a repeat is known even after a newer one
_SCRAMBLE, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


def _fingerprints(symbols: Column, *columns: Column) -> Column:
    """64 bits for each trade. Two among those remembered are alike about once in 10^14 trades."""
    mixed = symbols.astype(np.uint64) * _SCRAMBLE
    for column in columns:
        mixed ^= column.astype(float).view(np.uint64)
        for _ in range(2):
            mixed ^= mixed >> _HALF
            mixed *= _SCRAMBLE
    return mixed.view(np.int64)


class Repeats:
    """Knows each symbol's newest trade however old it is, and the recent trades of all."""

    def __init__(self) -> None:
        self._newest_ts, self._newest = np.empty(0, float), np.empty(0, np.int64)
        self._recent: list[Column] = []  # fingerprints, in sorted lots, of which the last is the newest

    def find(self, symbols: Column, ts: Column, prices: Column, volumes: Column) -> tuple[Column, Column]:
        """Which of these trades were given before, and which of those are their symbol's newest."""
        room = symbols.max() + 1
        self._newest_ts, self._newest = grown(self._newest_ts, room, 0), grown(self._newest, room, 0)
        prints = _fingerprints(symbols, ts, prices, volumes)
        was_newest = prints == self._newest[symbols]
        repeats = was_newest.copy()
        old = np.flatnonzero((ts <= self._newest_ts[symbols]) & ~repeats)
        for lot in self._recent if len(old) else ():
            repeats[old] |= lot.take(np.searchsorted(lot, prints[old]), mode="clip") == prints[old]
        lot = np.sort(prints)
        if (lot[1:] == lot[:-1]).any():
            is_later = np.ones(len(prints), bool)
            is_later[np.unique(prints, return_index=True)[1]] = False
            repeats |= is_later
        np.maximum.at(self._newest_ts, symbols, ts)
        newest = ~repeats & (ts == self._newest_ts[symbols])
        self._newest[symbols[newest]] = prints[newest]
        self._remember(prints[~repeats])
        return repeats, was_newest | (repeats & (prints == self._newest[symbols]))

    def _remember(self, prints: Column) -> None:
        """Small lots are joined, so that there are few to search."""
        if not len(prints):
            return
        lots = self._recent
        while lots and len(lots[-1]) < min(2 * len(prints), _RECENT // 4):
            prints = np.concatenate([lots.pop(), prints])
        lots.append(np.sort(prints))
        while sum(map(len, lots[1:])) >= 2 * _RECENT:
            del lots[0]
