"""The one table of last prices and FX rates that all indices share."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Floats, Ints, Mask, as_decimal
from streamcalc.core.instants import day_end, day_start, local_date
from streamcalc.core.market.fx_rates import RateTable
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import CLOSE, FX, SavedTicks, Ticks, from_columns

_CELLS = 4  # for each slot: its last trade, quote, rate and official close


class Overridden(Struct, frozen=True):
    price: float
    ts: int
    until: int | None


class SavedPrices(Struct, frozen=True):
    last: SavedTicks
    overrides: dict[str, Overridden]


class LastPrices:
    """In each cell the latest time wins, then the later row. So it is the same however batches are split."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.ts: Ints = np.zeros(0, np.int64)
        self.low: Floats = np.zeros(0)
        self.high: Floats = np.zeros(0)
        self.overrides: dict[str, Overridden] = {}
        self.version = 0  # counts changes
        self.close_version = 0
        self._rates: RateTable | None = None

    def update(self, ticks: Ticks) -> None:
        self.make_room()
        ts, kind, low, high = ticks.ts, ticks.kind, ticks.low, ticks.high
        cell = ticks.slot * _CELLS + kind
        rarest = kind.max()
        if rarest >= CLOSE:
            if (closes := kind == CLOSE).any():
                self._update_closes(ticks[closes], cell[closes])
            rows = np.flatnonzero(kind < CLOSE)
            cell, ts, low, high = cell[rows], ts[rows], low[rows], high[rows]
        self._write(cell, ts, low, high)
        if rarest >= FX and (kind == FX).any():
            self._rates = None

    def _write(self, cell: Ints, ts: Ints, low: Floats, high: Floats) -> None:
        np.maximum.at(self.ts, cell, ts)
        rows = (ts == self.ts[cell]).nonzero()[0]
        cell = cell[rows]
        self.low[cell], self.high[cell] = low[rows], high[rows]
        self.version += 1

    def _update_closes(self, closes: Ticks, cell: Ints) -> None:
        """A close belongs to its date: a later date wins over a later stamp."""
        before = self.high[cell]
        np.maximum.at(self.high, cell, closes.high)
        self.ts[cell[self.high[cell] > before]] = 0
        rows = closes.high == self.high[cell]
        self._write(cell[rows], closes.ts[rows], closes.low[rows], closes.high[rows])
        self.close_version += 1

    def override(self, symbol: str, overridden: Overridden) -> None:
        self.overrides[symbol] = overridden
        self.version += 1

    def make_room(self) -> None:
        if (missing := len(self.symbols) * _CELLS - len(self.ts)) > 0:
            more = (0, max(missing, len(self.ts) // _CELLS // 2 * _CELLS))
            self.ts = np.pad(self.ts, more)
            self.low, self.high = np.pad(self.low, more), np.pad(self.high, more)

    @property
    def rates(self) -> RateTable:
        """The spot rates. It is the same object until one of them changes."""
        if self._rates is None:
            names, rate, ts = self.symbols.names, self.low[FX::_CELLS], self.ts[FX::_CELLS]
            self._rates = {names[n]: (as_decimal(rate[n]), int(ts[n])) for n in np.flatnonzero(ts).tolist()}
        return self._rates

    def copy(self) -> "LastPrices":
        twin = LastPrices(self.symbols)
        twin.ts, twin.low, twin.high = self.ts.copy(), self.low.copy(), self.high.copy()
        twin.overrides = dict(self.overrides)
        return twin

    def saved(self) -> SavedPrices:
        cell = np.flatnonzero(self.ts)
        last = from_columns(
            (self.ts[cell], cell % _CELLS, cell // _CELLS, self.low[cell], self.high[cell], cell)
        )
        return SavedPrices(SavedTicks.of(last, self.symbols), dict(self.overrides))

    @classmethod
    def restored(cls, saved: SavedPrices, symbols: Symbols) -> "LastPrices":
        table = cls(symbols)
        if saved.last.ts:
            table.update(saved.last.restored(symbols))
        table.overrides = dict(saved.overrides)
        return table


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
        self._cells = self._slots * _CELLS + kind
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
        cells = self._slots * _CELLS + CLOSE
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
