"""The rules by which snapshots become events. A row's trade and its quote are judged apart."""

from collections.abc import Callable, Iterable

import numpy as np

from streamcalc.core.instants import DAY, MILLISECOND
from streamcalc.core.limits import LARGEST, SMALLEST
from streamcalc.feeds.batch import FX, RELAYED, Batch, Column, Snapshots
from streamcalc.feeds.events import Fx, LeftOutCause, Misfit, Quote, RejectCause, Tick, Trade
from streamcalc.feeds.instruments import Instruments
from streamcalc.feeds.prices import mid
from streamcalc.feeds.rules.cached import FirstSnapshots, Volumes
from streamcalc.feeds.rules.repeats import Repeats
from streamcalc.feeds.rules.symbols import REFUSED, UNLISTED, SymbolNumbers
from streamcalc.feeds.times import MAX_AHEAD_MS, is_in_range, is_placeholder, now_ms, span
from streamcalc.host_clock import CLOCK

_RECORDING_MS = 7 * DAY // MILLISECOND  # past any run of holidays
_NO_TIME = "time: is missing, and only a live price can be stamped on arrival"


class Rules:
    """What is remembered from batch to batch."""

    def __init__(self, instruments: Instruments, warn: Callable[[str], None]) -> None:
        self.symbols = SymbolNumbers(instruments, warn)
        self.refuses_ahead = False  # whether a tick stamped in the future is a reject
        self.may_be_recording = False  # a pipe does not say whether it is live
        self.is_logged_in = False  # we subscribed, so we know which snapshots are the first
        self.newest = 0.0
        self.repeats, self.volumes, self.firsts = Repeats(), Volumes(), FirstSnapshots()

    @property
    def is_recording(self) -> bool:
        return self.may_be_recording and 0 < self.newest < now_ms() - _RECORDING_MS

    def events(self, rows: Snapshots, arrivals: Column, batch: Batch) -> tuple[list[Tick], set[str]]:
        """Also the symbols whose newest trade came again. `arrivals` are by message, NaN in a recording."""
        judging = _Judging(self, rows, arrivals[rows.message], batch)
        return judging.events(), judging.repeated


class _Judging:
    """One batch. Each step takes a mask of rows, and gives those that are still to have an event."""

    def __init__(self, rules: Rules, rows: Snapshots, arrived: Column, batch: Batch) -> None:
        self._rules, self._rows, self._arrived, self._batch = rules, rows, arrived, batch
        self._symbols = rules.symbols.of(rows.token)
        self._misfits: dict[int, Misfit] = {}  # a row gives at most one reject
        self.repeated: set[str] = set()

    def events(self) -> list[Tick]:
        rows, listed = self._rows, self._listed()
        price, bid, ask = (column.astype(float, copy=False) for column in (rows.price, rows.bid, rows.ask))
        has_price, is_fx = ~np.isnan(price), rows.kind == FX
        for times in (rows.time, rows.trade_time):
            self._rules.newest = times.max(where=listed & is_in_range(times), initial=self._rules.newest)

        trades = self._readable(listed & has_price, price, "price")
        trades = self._without(trades, price == 0, "no_price")
        trades, traded = self._timed(trades, "trade_time", "time")
        trades = self._new(trades, listed, traded, price)

        quotes = listed & ~np.isnan(bid) & ~(is_fx & has_price)
        quotes = self._readable(self._readable(quotes, bid, "bid"), ask, "ask")
        quotes = self._without(quotes, (bid == 0) | (ask == 0), "no_quote")
        quotes, quoted = self._timed(quotes, "time", "trade_time")

        for row, misfit in sorted(self._misfits.items()):
            self._batch.reject(misfit, int(rows.item[row]), int(rows.message[row]))
        sizes = np.where((rows.size > 0) & (rows.size <= LARGEST), rows.size, np.array(None))
        slots = np.empty((len(price), 2), object)
        self._make(slots[:, 0], "trade", Trade, trades & ~is_fx, traded, rows.price, sizes)
        self._make(slots[:, 1], "quote", Quote, quotes & ~is_fx, quoted, rows.bid, rows.ask)
        self._make(slots[:, 0], "fx", Fx, trades & is_fx, traded, rows.price)
        self._make(slots[:, 1], "fx", _at_mid, quotes & is_fx, quoted, rows.bid, rows.ask)
        return slots[np.column_stack([trades, quotes])].tolist()  # type: ignore[no-any-return]

    def _make(
        self, slots: Column, name: str, make: Callable[..., Tick], own: Column, ts: Column, *values: Column
    ) -> None:
        if count := int(np.count_nonzero(own)):
            names = self._rules.symbols.names[self._symbols[own]]
            columns = ts[own].astype(np.int64), names, *(column[own] for column in values)
            slots[own] = np.fromiter(map(make, *(column.tolist() for column in columns)), object, count)
            self._batch.counts.events[name] += count

    def _listed(self) -> Column:
        for row in _rows_of(self._symbols == REFUSED):
            try:
                self._rules.symbols.symbol(self._rows.token[row])
            except Misfit as misfit:
                self._misfits[row] = misfit
        return self._without(self._symbols != REFUSED, self._symbols == UNLISTED, "unlisted")

    def _without(self, own: Column, unwanted: Column, cause: LeftOutCause) -> Column:
        self._batch.leave_out(cause, int(np.count_nonzero(own & unwanted)))
        return own & ~unwanted

    def _readable(self, own: Column, prices: Column, column: str) -> Column:
        fits = (prices == 0) | ((prices >= SMALLEST) & (prices <= LARGEST))
        for row in _rows_of(own & ~fits):
            self._fault(row, column, "price", f"{column}: must be a positive number, got {prices[row]}")
        return own & fits  # type: ignore[no-any-return]

    def _fault(self, row: int, column: str, cause: RejectCause, reason: str) -> None:
        """The reader's own words come first, if it has any."""
        place = int(self._rows.message[row]), int(self._rows.item[row]), column
        if column != "ask" or row not in self._misfits:
            self._misfits[row] = Misfit(*self._batch.faults.get(place, (cause, reason)))

    def _timed(self, own: Column, column: str, other: str) -> tuple[Column, Column]:
        """The other time stands in for one that is absent, but not for a placeholder."""
        first = getattr(self._rows, column)
        ts = np.where(np.isnan(first), getattr(self._rows, other), first)
        if not self._rules.is_recording:
            ts = np.where(np.isnan(ts), self._arrived, ts)
        own, fits = self._without(own, is_placeholder(ts), "placeholder_time"), is_in_range(ts)
        for row in _rows_of(own & ~fits):
            if np.isnan(ts[row]):
                self._misfits[row] = Misfit("no_time", _NO_TIME)
            else:
                reason = f"time: must be from 1981 to 2199, got {ts[row]:.0f} in ms"
                self._fault(row, other if np.isnan(first[row]) else column, "time", reason)
        own &= fits
        if self._rules.refuses_ahead:
            ahead = ts - np.where(np.isnan(self._arrived), now_ms(), self._arrived)
            for row in _rows_of(own & (ahead > MAX_AHEAD_MS)):
                CLOCK.witness(int(ts[row]) * MILLISECOND)
                lead = f"time: is {span(int(ahead[row]))} ahead of its arrival"
                self._misfits[row] = Misfit("ahead", f"{lead}; check the feed's clock and time zone")
                own[row] = False
        return own, ts

    def _new(self, trades: Column, listed: Column, ts: Column, price: Column) -> Column:
        """Without the snapshots that repeat a trade, or that may be a cached price of an earlier day."""
        rules, rows, symbols = self._rules, self._rows, self._symbols
        is_snapshot, has_volume = rows.kind <= RELAYED, ~np.isnan(rows.volume)
        lacks_own_time = is_snapshot & np.isnan(rows.trade_time)
        is_stamped = lacks_own_time & np.isnan(rows.time)  # by us, on arrival
        repeats, cached, again = np.zeros((3, len(ts)), bool)
        if (own := trades & is_snapshot & ~is_stamped).any():
            repeats[own], again[own] = rules.repeats.find(symbols[own], ts[own], price[own], rows.volume[own])
        is_relayed = lacks_own_time & ((rows.kind == RELAYED) | (is_stamped & rules.is_logged_in))
        if (own := trades & ~repeats & is_relayed & has_volume).any():
            cached[own], again[own] = rules.volumes.compare(symbols[own], ts[own], rows.volume[own])
        if rules.is_logged_in:
            own = listed & is_snapshot & ~np.isnan(price)
            cached[own] |= rules.firsts.find(symbols[own]) & (lacks_own_time & ~has_volume)[own]
        self.repeated = set(rules.symbols.names[symbols[again]].tolist())
        return self._without(self._without(trades, repeats, "repeat"), cached, "cached")


def _rows_of(mask: Column) -> Iterable[int]:
    return np.flatnonzero(mask).tolist()


def _at_mid(ts: int, pair: str, bid: float, ask: float) -> Fx:
    return Fx(ts, pair, mid(bid, ask))
