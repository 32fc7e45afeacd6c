"""The one table of last prices and FX rates that all indices share."""

from datetime import date
from functools import reduce

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Floats, Ints, as_decimal
from streamcalc.core.instants import DAY, SECOND, span
from streamcalc.core.limits import MAX_CLOCK_SECONDS, PRICE_DAYS
from streamcalc.core.market.fx_rates import RateTable
from streamcalc.core.market.rate_pace import RatePaces
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import CLOSE, FX, MISTIMED, SavedTicks, Ticks, from_columns

CELLS = 4  # for each slot: its last trade, quote, rate and official close


class Overridden(Struct, frozen=True):
    price: float
    ts: int
    until: int | None


class Confirmed(Struct, frozen=True):
    ts: int
    until: int | None

    def covers(self, now: int, last_close_at: int) -> bool:
        """Without `until`, it lasts through the first close after it."""
        return now <= self.until if self.until else self.ts > last_close_at


class Mistimed(Struct, frozen=True):
    """A symbol's latest tick whose time was far from that of its arrival. `offset` is positive if ahead."""

    arrived: int
    offset: int

    def matters(self, now: int, last_close_at: int) -> bool:
        """One from the future was rejected, and is missed all day. One from the past soon ceases to tell."""
        return self.arrived > (last_close_at if self.offset > 0 else now - MAX_CLOCK_SECONDS * SECOND)

    def is_after(self, heard: int) -> bool:
        """Whether it is newer than a symbol's last tick, or is that tick."""
        return heard <= self.arrived + min(self.offset + SECOND, 0)

    def described(self, name: str) -> str:
        return (
            f"the feed's clock is wrong: {name} is stamped {span(self.offset)} "
            f"{'ahead' if self.offset > 0 else 'behind'}"
        )


class SavedPrices(Struct, frozen=True):
    last: SavedTicks
    overrides: dict[str, Overridden]
    earlier: SavedTicks | None = None
    confirms: dict[str, Confirmed] = {}
    mistimed: dict[str, Mistimed] = {}
    rate_seconds: dict[str, list[int]] = {}


class LastPrices:
    """In each cell the latest time wins, then the later row. So it is the same however batches are split."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.ts: Ints = np.zeros(0, np.int64)
        self.low: Floats = np.zeros(0)
        self.high: Floats = np.zeros(0)
        # The price before the last, at an earlier time. It can bear out a jump that came between two cuts.
        self.earlier_ts: Ints = np.zeros(0, np.int64)
        self.earlier_price: Floats = np.zeros(0)
        self.overrides: dict[str, Overridden] = {}
        self.confirms: dict[str, Confirmed] = {}
        self.mistimed: dict[str, Mistimed] = {}
        self.paces = RatePaces(symbols)
        self.version = 0  # counts changes
        self.tick_version = self.close_version = 0
        self._copied_at: int | None = None  # for a copy: the `close_version` of its original
        self.forgotten = 0  # symbols, whose slots are free again only in a restored table
        self._rates: RateTable | None = None

    def update(self, ticks: Ticks) -> None:
        self.make_room()
        self.version += 1
        ts, kind, low, high = ticks.ts, ticks.kind, ticks.low, ticks.high
        cell = ticks.slot * CELLS
        cell += kind
        rarest = kind.max()
        if rarest >= CLOSE:
            if (closes := kind == CLOSE).all():
                self._update_closes(ticks, cell)
                return
            if closes.any():
                self._update_closes(ticks[closes], cell[closes])
            if rarest >= MISTIMED:
                self._note_mistimed(ticks[kind == MISTIMED])
            rows = np.flatnonzero(kind < CLOSE)
            cell, ts, low, high = cell[rows], ts[rows], low[rows], high[rows]
        if len(cell):
            self._write_ticks(cell, ts, low, high)
        if rarest >= FX and len(rows := (kind == FX).nonzero()[0]):
            self._rates = None
            self.paces.note(ticks.slot[rows], ticks.ts[rows])

    def _write_ticks(self, cell: Ints, ts: Ints, low: Floats, high: Floats) -> None:
        before = self.ts.take(cell)
        np.maximum.at(self.ts, cell, ts)
        rows = (ts == self.ts.take(cell)).nonzero()[0]
        last, before = cell[rows], before[rows]
        displaced = before < ts[rows]
        moved = last[displaced]
        self.earlier_ts[moved] = before[displaced]
        self.earlier_price[moved] = (self.low[moved] + self.high[moved]) / 2
        self.low[last], self.high[last] = low[rows], high[rows]
        if len(rows) < len(ts):
            ts = ts.copy()
            ts[rows] = 0
            np.maximum.at(self.earlier_ts, cell, ts)
            rows = (ts == self.earlier_ts.take(cell)).nonzero()[0]
            self.earlier_price[cell[rows]] = (low[rows] + high[rows]) / 2
        self.tick_version += 1

    def _note_mistimed(self, marks: Ticks) -> None:
        marks = marks.in_time_order()[::-1]
        for n in np.unique(marks.slot, return_index=True)[1].tolist():  # once for each symbol
            symbol, arrived = self.symbols.names[marks.slot[n]], int(marks.ts[n])
            if symbol not in self.mistimed or self.mistimed[symbol].arrived <= arrived:
                self.mistimed[symbol] = Mistimed(arrived, round(marks.low[n] * SECOND))

    def _update_closes(self, closes: Ticks, cell: Ints) -> None:
        """A close belongs to its date: a later date wins over a later stamp."""
        before = self.high[cell]
        np.maximum.at(self.high, cell, closes.high)
        latest = self.high[cell]
        self.ts[cell[latest > before]] = 0
        ts = np.where(closes.high == latest, closes.ts, -1)
        np.maximum.at(self.ts, cell, ts)
        rows = (ts == self.ts[cell]).nonzero()[0]
        self.low[cell[rows]] = closes.low[rows]
        self.close_version += 1

    @property
    def close_days(self) -> Floats:
        """For each slot: the date of its latest official close, as an ordinal, or 0."""
        return self.high[CLOSE::CELLS]

    def override(self, symbol: str, overridden: Overridden) -> None:
        self.overrides[symbol] = overridden
        self.version += 1

    def confirm(self, symbol: str, confirmed: Confirmed) -> None:
        self.confirms[symbol] = confirmed
        self.version += 1

    def carry_over(self, old: str, new: str) -> None:
        """An override or a confirm goes on under a company's new symbol."""
        if old in self.overrides and new not in self.overrides:
            self.override(new, self.overrides[old])
        if old in self.confirms and new not in self.confirms:
            self.confirm(new, self.confirms[old])

    def last_move(self, cell: int, after: int) -> float:
        """The cell's last price over the one before it; 0 unless that came `after` a time."""
        if self.earlier_ts[cell] <= after:
            return 0
        return float((self.low[cell] + self.high[cell]) / 2 / self.earlier_price[cell])

    def heard_since(self, since: int) -> list[str]:
        return list(self.symbols.named(np.flatnonzero((self.ts >= since).reshape(-1, CELLS).any(axis=1))))

    def official_closes(self, day: date, but_for: "LastPrices") -> dict[str, float]:
        """The official closes of `day` by symbol, except those that the earlier table `but_for` had too."""
        if but_for._copied_at == self.close_version:
            return {}
        if not (new := self.close_days == day.toordinal()).any():
            return {}
        both = slice(CLOSE, min(len(self.ts), len(but_for.ts)), CELLS)
        alike = (self.high[both] == but_for.high[both]) & (self.low[both] == but_for.low[both])
        new[: len(alike)] &= ~alike
        slots = np.flatnonzero(new)
        return dict(zip(self.symbols.named(slots), self.low[CLOSE::CELLS][slots].tolist(), strict=True))

    def forget_old(self, now: int) -> None:
        """Drops the symbols that have long had no price. A member's last price is in its baskets."""
        oldest = now - PRICE_DAYS * DAY
        slots = {symbol: self.symbols.slot(symbol) for symbol in self.overrides}
        self.make_room()
        self.mistimed = {symbol: m for symbol, m in self.mistimed.items() if m.arrived > oldest}
        self.confirms = {symbol: c for symbol, c in self.confirms.items() if max(c.ts, c.until or 0) > oldest}
        by_slot = self.ts.reshape(-1, CELLS)
        newest = reduce(np.maximum, by_slot.T)  # far quicker than `max` along so short an axis
        old = (newest > 0) & (newest <= oldest) & (by_slot[:, FX] == 0)
        for symbol, override in list(self.overrides.items()):
            # It goes only with the ticks that it replaced, and they only with it.
            slot = slots[symbol]
            if max(override.ts, override.until or 0, newest[slot]) <= oldest:
                del self.overrides[symbol]
            else:
                old[slot] = False
        self.version += 1
        if old.any():
            self.forgotten += int(old.sum())
            cells = np.repeat(old, CELLS)
            for column in (self.ts, self.low, self.high, self.earlier_ts, self.earlier_price):
                column[cells] = 0
            self.tick_version += 1
            self.close_version += 1

    def make_room(self) -> None:
        if (missing := len(self.symbols) * CELLS - len(self.ts)) > 0:
            more = (0, max(missing, len(self.ts) // CELLS // 2 * CELLS))
            self.ts, self.earlier_ts = np.pad(self.ts, more), np.pad(self.earlier_ts, more)
            self.earlier_price = np.pad(self.earlier_price, more)
            self.low, self.high = np.pad(self.low, more), np.pad(self.high, more)

    @property
    def rates(self) -> RateTable:
        """The spot rates. It is the same object until one of them changes."""
        if self._rates is None:
            names, rate, ts = self.symbols.names, self.low[FX::CELLS], self.ts[FX::CELLS]
            self._rates = {names[n]: (as_decimal(rate[n]), int(ts[n])) for n in np.flatnonzero(ts).tolist()}
        return self._rates

    def copy(self) -> "LastPrices":
        """A copy of the prices and overrides, without what the checks remember."""
        twin = LastPrices(self.symbols)
        twin.ts, twin.low, twin.high = self.ts.copy(), self.low.copy(), self.high.copy()
        twin.earlier_ts, twin.earlier_price = np.zeros(len(self.ts), np.int64), np.zeros(len(self.ts))
        twin.overrides, twin._copied_at = dict(self.overrides), self.close_version
        return twin

    def saved(self) -> SavedPrices:
        def cells(ts: Ints, low: Floats, high: Floats) -> SavedTicks:
            slot = (cell := np.flatnonzero(ts > 0)) // CELLS
            ticks = from_columns((ts[cell], cell - slot * CELLS, slot, low[cell], high[cell], cell))
            return SavedTicks.of(ticks, self.symbols)

        last, earlier = cells(self.ts, self.low, self.high), cells(self.earlier_ts, *[self.earlier_price] * 2)
        remembered = dict(self.confirms), dict(self.mistimed), self.paces.saved()
        return SavedPrices(last, dict(self.overrides), earlier, *remembered)

    @classmethod
    def restored(cls, saved: SavedPrices, symbols: Symbols) -> "LastPrices":
        table = cls(symbols)
        for ticks in (saved.last, saved.earlier):
            if ticks and ticks.ts:
                table.update(ticks.restored(symbols))
        table.overrides, table.confirms = dict(saved.overrides), dict(saved.confirms)
        table.mistimed, table.paces = dict(saved.mistimed), RatePaces.restored(saved.rate_seconds, symbols)
        return table
