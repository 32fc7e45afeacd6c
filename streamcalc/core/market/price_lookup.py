"""Which of a symbol's prices counts: an override, else the date's official close, else the last tick."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.instants import day_end, day_start, local_date
from streamcalc.core.market.last_prices import CELLS, LastPrices
from streamcalc.core.model.ticks import CLOSE


class Latest(Struct, frozen=True):
    """A price for each listing. `asof` is 0 where there is none; `official` is None where none is."""

    asof: Ints
    low: Floats
    high: Floats
    official: Mask | None


class _Closes(Struct, frozen=True):
    """Each listing's official close, with the bounds of its date at the exchange; -1 where there is none."""

    price: Floats
    asof: Ints  # its time, brought within its date
    start: Ints
    end: Ints


class PriceLookup:
    """Prices symbols at known exchanges: an override, else the date's close, else the last tick."""

    def __init__(
        self, table: LastPrices, symbols: Sequence[str], timezones: Sequence[str], kind: int
    ) -> None:
        self._table = table
        self._timezones = timezones
        self._slots = np.fromiter(map(table.symbols.slot, symbols), np.int64, len(symbols))
        self._cells = self._slots * CELLS + kind
        self._closes_seen = -1
        self._closes: _Closes | None = None
        table.make_room()

    def latest(self) -> Latest:
        table = self._table
        asof, low, high = table.ts[self._cells], table.low[self._cells], table.high[self._cells]
        official = None
        if self._closes_seen != table.close_version:
            self._closes, self._closes_seen = self._dated_closes(), table.close_version
        if closes := self._closes:
            official = asof <= closes.end
            for column, of_close in ((asof, closes.asof), (low, closes.price), (high, closes.price)):
                np.putmask(column, official, of_close)
        for symbol, overridden in table.overrides.items():
            for n in np.flatnonzero(self._slots == table.symbols.slot(symbol)).tolist():
                zone = self._timezones[n]
                if asof[n] <= (overridden.until or day_end(local_date(overridden.ts, zone), zone)):
                    official = np.zeros(len(asof), bool) if official is None else official
                    asof[n], official[n] = overridden.ts, True
                    low[n] = high[n] = overridden.price
        return Latest(asof, low, high, official)

    def is_old_close(self, asof: Ints, began: int) -> Mask | None:
        """Which of the prices of time `asof` are closes of a date that had begun by `began`."""
        return (asof == self._closes.asof) & (self._closes.start <= began) if self._closes else None

    def _dated_closes(self) -> _Closes | None:
        cells = self._slots * CELLS + CLOSE
        ordinals = self._table.high[cells].astype(np.int64)
        if not ordinals.any():
            return None
        zones, zone_of = np.unique(np.array(self._timezones), return_inverse=True)
        dates, date_of = np.unique(ordinals * len(zones) + zone_of, return_inverse=True)
        bounds = np.full((len(dates), 2), -1)
        for n, key in enumerate(dates.tolist()):
            ordinal, zone = divmod(key, len(zones))
            if ordinal:
                day = date.fromordinal(ordinal)
                bounds[n] = day_start(day, str(zones[zone])), day_end(day, str(zones[zone]))
        start, end = bounds[date_of].T
        return _Closes(self._table.low[cells], np.clip(self._table.ts[cells], start, end), start, end)
