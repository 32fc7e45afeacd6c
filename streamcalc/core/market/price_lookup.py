"""Which of a symbol's prices counts: an override, else the date's official close, else the last tick."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.instants import HOUR, ONE_DAY, day_end, day_start
from streamcalc.core.market.barred_ticks import BarredTicks, Price
from streamcalc.core.market.last_prices import CELLS, LastPrices
from streamcalc.core.market.sessions import Session, Sessions
from streamcalc.core.model.members import Security
from streamcalc.core.model.ticks import CLOSE

_QUARTER_HOUR = HOUR // 4  # every midnight falls on one


class Latest(Struct, frozen=True):
    """A price for each symbol. `asof` is 0 where there is none."""

    asof: Ints
    low: Floats
    high: Floats
    official: Mask  # a close or an override
    override_until: Ints  # of an override that gives the price, in force or not; else 0
    heard: Ints  # the time of its last tick

    def __getitem__(self, n: int) -> Price:
        return Price(int(self.asof[n]), float(self.low[n]), float(self.high[n]))


class Closes(Struct, frozen=True):
    """Each symbol's latest official close, with the bounds of its date at the exchange; -1 if it has none."""

    day: Ints  # as an ordinal, or 0
    price: Floats
    ts: Ints
    asof: Ints  # that time, brought within its date's session and evening
    start: Ints
    end: Ints
    misdated: Mask  # stamped before its date began there, so it is taken for none


class PriceLookup:
    """`exchanges` are the symbols', each named once; `exchange_of` says which is each symbol's."""

    def __init__(
        self,
        table: LastPrices,
        symbols: Sequence[str],
        exchanges: Sequence[Sessions],
        exchange_of: Ints,
        kind: int,
    ) -> None:
        self.table, self.symbols, self.exchanges, self.exchange_of = table, symbols, exchanges, exchange_of
        self.slots = table.symbols.member_slots(symbols)
        self.cells, self._close_cells = self.slots * CELLS + kind, self.slots * CELLS + CLOSE
        self._places: dict[str, list[int]] = {}
        self._closes: tuple[int, Closes] | None = None
        table.make_room()

    def places(self, symbol: str) -> list[int]:
        if not self._places:
            for n, each in enumerate(self.symbols):
                self._places.setdefault(each, []).append(n)
        return self._places.get(symbol, [])

    def spread(self, by_exchange: Sequence[int]) -> Ints | int:
        """Each symbol's, of a number for each exchange. It is just that number where there is only one."""
        return by_exchange[0] if len(by_exchange) == 1 else np.array(by_exchange)[self.exchange_of]

    def _last_ticks(self) -> tuple[Ints, Floats, Floats]:
        return self.table.ts[self.cells], self.table.low[self.cells], self.table.high[self.cells]

    def latest(self) -> Latest:
        asof, low, high = self._last_ticks()
        heard, closes = asof.copy(), self.closes
        official, override_until = asof <= closes.end, np.zeros(len(asof), np.int64)
        np.putmask(asof, official, closes.asof)
        np.putmask(low, official, closes.price)
        np.putmask(high, official, closes.price)
        for symbol, override in self.table.overrides.items():
            for n in self.places(symbol):
                until = override.until or self.exchanges[self.exchange_of[n]].until_next_begins(override.ts)
                if asof[n] <= until:
                    asof[n], official[n], override_until[n] = override.ts, True, until
                    low[n] = high[n] = override.price
        return Latest(asof, low, high, official, override_until, heard)

    def without_close(self, session: Session) -> Mask:
        """Which of that exchange's symbols have no official close of it, override, or later day's price."""
        found: Mask = self.closes.day < session.date.toordinal()
        if found.any():
            latest, next_day = self.latest(), session.date + ONE_DAY
            next_begins = self.spread([each.date_begins(next_day) for each in self.exchanges])
            found &= (latest.override_until < session.begins) & (latest.asof < next_begins)
        return found

    @property
    def closes(self) -> Closes:
        if not self._closes or self._closes[0] != self.table.close_version:
            self._closes = self.table.close_version, self._dated_closes()
        return self._closes[1]

    def _dated_closes(self) -> Closes:
        table, cells = self.table, self._close_cells
        ordinals, ts = table.close_days[self.slots].astype(np.int64), table.ts[cells]
        keys = ordinals * len(self.exchanges) + self.exchange_of
        if (keys == keys[:1]).all():  # as a rule
            dates, date_of = keys[:1], np.zeros_like(keys)
        else:
            dates, date_of = np.unique(keys, return_inverse=True)
        bounds = np.array([*map(self._bounds, dates.tolist()), self._bounds(0)]).T
        misdated = ts < bounds[0][date_of]
        ordinals[misdated], date_of[misdated] = 0, -1
        start, begins, end = bounds[1:].take(date_of, axis=1)
        asof = np.maximum(np.minimum(ts, end), begins)
        return Closes(ordinals, table.low[cells], ts, asof, start, end, misdated)

    def _bounds(self, key: int) -> tuple[int, int, int, int]:
        """For a date at an exchange: the first stamp that its close may have; its start, session and end."""
        ordinal, exchange = divmod(key, len(self.exchanges))
        if not ordinal:
            return -1, -1, -1, -1
        day, sessions = date.fromordinal(ordinal), self.exchanges[exchange]
        start, end = day_start(day, sessions.timezone), day_end(day, sessions.timezone)
        return start if sessions.are_known else -1, start, sessions.date_begins(day), end


class MemberLookup(PriceLookup):
    """For an equity group, which may not use every tick."""

    def __init__(
        self,
        table: LastPrices,
        securities: Sequence[Security],
        barred: BarredTicks,
        kind: int,
        ex_from: Mapping[str, int] | None = None,
    ) -> None:
        """`ex_from` says from when some symbols' ticks are barred, in place of the group's own."""
        listed_on = [security.exchange for security in securities]
        self.mics = sorted(set(listed_on))
        places = {mic: n for n, mic in enumerate(self.mics)}
        exchange_of = np.fromiter(map(places.__getitem__, listed_on), np.int64, len(listed_on))
        self.counts = np.bincount(exchange_of).tolist()  # of the members on each
        exchanges = [barred.exchanges[mic] for mic in self.mics]
        super().__init__(table, [security.symbol for security in securities], exchanges, exchange_of, kind)
        self._barred, self._ex_from = barred, ex_from
        self._judged, self._shut = np.zeros(len(securities), np.int64), np.zeros(len(securities), bool)

    def of_shut_days(self, ts: Ints) -> Mask:
        """Which members' last tick is stamped on a shut day. `ts` are those stamps."""
        if not (is_new := ts != self._judged).any():
            return self._shut
        self._shut[is_new] = False
        if len(rows := (is_new & (ts < self._barred.day_began)).nonzero()[0]):
            count = len(self.mics)
            keys, key_of = np.unique(
                ts[rows] // _QUARTER_HOUR * count + self.exchange_of[rows], return_inverse=True
            )
            shut = [
                self._barred.is_shut_at(self.mics[k % count], k // count * _QUARTER_HOUR)
                for k in keys.tolist()
            ]
            self._shut[rows], self._judged[rows] = np.array(shut)[key_of], ts[rows]
        return self._shut

    def _last_ticks(self) -> tuple[Ints, Floats, Floats]:
        asof, low, high = super()._last_ticks()
        barred = self.of_shut_days(asof).copy()
        for symbol, ex_start in (self._ex_from or self._barred.ex_from).items():
            for n in self.places(symbol):
                barred[n] |= asof[n] >= ex_start
        if barred.any():
            asof[barred] = low[barred] = high[barred] = 0
            for symbol, price in self._barred.stand_ins.items():
                for n in self.places(symbol):
                    if barred[n]:
                        asof[n], low[n], high[n] = price.asof, price.low, price.high
        return asof, low, high
