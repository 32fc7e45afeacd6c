"""The one table of last prices and FX rates that all indices share."""

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Floats, Ints, as_decimal
from streamcalc.core.market.fx_rates import RateTable
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import CLOSE, FX, SavedTicks, Ticks, from_columns

CELLS = 4  # for each slot: its last trade, quote, rate and official close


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
        cell = ticks.slot * CELLS + kind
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
        if (missing := len(self.symbols) * CELLS - len(self.ts)) > 0:
            more = (0, max(missing, len(self.ts) // CELLS // 2 * CELLS))
            self.ts = np.pad(self.ts, more)
            self.low, self.high = np.pad(self.low, more), np.pad(self.high, more)

    @property
    def rates(self) -> RateTable:
        """The spot rates. It is the same object until one of them changes."""
        if self._rates is None:
            names, rate, ts = self.symbols.names, self.low[FX::CELLS], self.ts[FX::CELLS]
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
            (self.ts[cell], cell % CELLS, cell // CELLS, self.low[cell], self.high[cell], cell)
        )
        return SavedPrices(SavedTicks.of(last, self.symbols), dict(self.overrides))

    @classmethod
    def restored(cls, saved: SavedPrices, symbols: Symbols) -> "LastPrices":
        table = cls(symbols)
        if saved.last.ts:
            table.update(saved.last.restored(symbols))
        table.overrides = dict(saved.overrides)
        return table
