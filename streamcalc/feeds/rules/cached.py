"""A broker sends its cached price on subscribing, and a relay stamps that with the present time."""

import numpy as np

from streamcalc.core.instants import DAY, MILLISECOND
from streamcalc.feeds.batch import ABSENT, Column
from streamcalc.feeds.rules.symbols import grown

_DAY_MS = DAY // MILLISECOND


class FirstSnapshots:
    """Which symbols have had a snapshot since they were subscribed to."""

    def __init__(self) -> None:
        self._heard = np.empty(0, bool)

    def forget(self, symbols: Column | None = None) -> None:
        self._heard[slice(None) if symbols is None else symbols[symbols < len(self._heard)]] = False

    def find(self, symbols: Column) -> Column:
        self._heard = grown(self._heard, symbols.max(initial=0) + 1, False)
        unheard, first = np.flatnonzero(~self._heard[symbols]), np.zeros(len(symbols), bool)
        first[unheard[np.unique(symbols[unheard], return_index=True)[1]]] = True
        self._heard[symbols] = True
        return first


class Volumes:
    """Each symbol's volume for the day, which shows a trade where no time does."""

    def __init__(self) -> None:
        self._volume, self._day = np.empty(0, float), np.empty(0, float)

    def compare(self, symbols: Column, ts: Column, volumes: Column) -> tuple[Column, Column]:
        """Which snapshots show no new trade, and which of those show the one before it again."""
        room = symbols.max() + 1
        self._volume, self._day = grown(self._volume, room, ABSENT), grown(self._day, room, ABSENT)
        days = ts // _DAY_MS
        before, day_before = _previous(self._volume, symbols, volumes), _previous(self._day, symbols, days)
        # The count starts again each day, and the volume before may have been yesterday's, cached.
        has_restarted = (volumes < before) & ((days > day_before) | (volumes < before / 2))
        return (volumes <= 0) | ((volumes <= before) & ~has_restarted), (volumes > 0) & (volumes == before)


def _previous(kept: Column, symbols: Column, values: Column) -> Column:
    """For each row, its symbol's value in the row before, or else in `kept`, which is brought up to date."""
    order, previous = np.argsort(symbols, kind="stable"), kept[symbols]
    follows = symbols[order[1:]] == symbols[order[:-1]]
    previous[order[1:][follows]] = values[order[:-1][follows]]
    kept[symbols] = values
    return previous
