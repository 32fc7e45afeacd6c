"""One futures contract's trades on one date, and which of them count (Solactive 2.4)."""

from decimal import Decimal

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Ints, exact_sum
from streamcalc.core.instants import NEVER
from streamcalc.core.model.ticks import BLOCK, CANCEL, NO_TICKS, REJECTED, TRADE, ZERO_SIZE, Ticks, joined

COUNTED, CANCELLED, REPEATED = TRADE, CANCEL, 255
TRADE_STATUSES = {
    COUNTED: "counted",
    CANCELLED: "cancelled",
    REPEATED: "repeated id",
    ZERO_SIZE: "zero size",
    BLOCK: "block",
    REJECTED: "rejected",
}


class _Codes(dict[object, int]):
    """Numbers the trade ids, so that they can be compared as arrays. 0 is no id; 7 and "7" are one."""

    def __init__(self) -> None:
        self[None] = 0

    def __missing__(self, trade_id: object) -> int:
        self[trade_id] = code = len(self) if isinstance(trade_id, str) else self[str(trade_id)]
        return code


class ClassifiedTrades(Struct, frozen=True):
    """The trades in time order, each with one of TRADE_STATUSES."""

    trades: Ticks
    statuses: Ints


class TwapTrades:
    """Keeps every row and judges them afresh, so a cancel may come before or after its trade."""

    def __init__(self) -> None:
        self._parts: list[Ticks] = [NO_TICKS]
        self._ids = _Codes()
        self._codes: list[Ints] = []
        self._classified: ClassifiedTrades | None = None
        self.count = 0

    def add(self, rows: Ticks) -> None:
        self._parts.append(rows)
        ids = [None] * len(rows) if rows.ids is None else rows.ids
        self._codes.append(np.fromiter(map(self._ids.__getitem__, ids), np.int64, len(rows)))
        self.count += len(rows)
        self._classified = None

    @property
    def rows(self) -> Ticks:
        self._parts = [joined(self._parts)]
        return self._parts[0]

    def classified(self) -> ClassifiedTrades:
        if self._classified is None:
            self._codes = [np.concatenate(self._codes)]
            rows, codes = self.rows, self._codes[0]
            cancelled = np.zeros(len(self._ids), bool)
            cancelled[codes[rows.kind == CANCEL]] = True
            order = np.flatnonzero(rows.kind != CANCEL)
            order = order[np.argsort(rows.ts[order], kind="stable")]
            trades, codes = rows[order], codes[order]

            statuses = trades.kind.astype(np.int64)
            named = np.flatnonzero((statuses == TRADE) & (codes > 0))
            first = np.full(len(self._ids), len(order))
            np.minimum.at(first, codes[named], named)
            statuses[named[first[codes[named]] != named]] = REPEATED
            statuses[(statuses == REJECTED) & (first[codes] < len(order))] = REPEATED  # it was sent again
            statuses[cancelled[codes]] = CANCELLED
            self._classified = ClassifiedTrades(trades, statuses)
        return self._classified

    def last(self) -> tuple[int, float] | None:
        """The time and price of the last trade that stands."""
        classified = self.classified()
        counted = np.flatnonzero(classified.statuses == COUNTED)
        return (
            (int(classified.trades.ts[counted[-1]]), float(classified.trades.low[counted[-1]]))
            if len(counted)
            else None
        )

    def last_move(self, after: int) -> float:
        """The last trade's price over the one before it; 0 unless that came `after` a time."""
        trades = self.counted()
        earlier = np.flatnonzero((trades.ts > after) & (trades.ts < trades.ts.max(initial=0)))
        return float(trades.low[-1] / trades.low[earlier[-1]]) if len(earlier) else 0

    def counted(self, start: int = 0, end: int = NEVER) -> Ticks:
        classified = self.classified()
        ts = classified.trades.ts
        return classified.trades[(classified.statuses == COUNTED) & (ts >= start) & (ts <= end)]

    def rejected(self, start: int, end: int) -> Ints:
        """The times of the rejected trades that have been neither cancelled nor sent again."""
        classified = self.classified()
        ts = classified.trades.ts
        return classified.trades[(classified.statuses == REJECTED) & (ts >= start) & (ts <= end)].ts

    def twap(self, start: int, end: int) -> Decimal | None:
        """The plain mean of the trades that stand in the window, both ends included."""
        prices = self.counted(start, end).low
        return exact_sum(prices) / len(prices) if len(prices) else None
