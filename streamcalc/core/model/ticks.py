"""Market data as columns. After decoding, a tick is a row of arrays and never a Python object."""

from collections.abc import Sequence
from operator import is_
from typing import Any, Final

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcalc.core.exact import Floats, Ints
from streamcalc.core.model.field_rules import Lasting
from streamcalc.core.model.symbols import Symbols

# Kinds of row. The first four each have a cell in the price table.
TRADE: Final = 0
QUOTE: Final = 1
FX: Final = 2
CLOSE: Final = 3
CANCEL: Final = 4
ZERO_SIZE: Final = 5
BLOCK: Final = 6
HEARTBEAT: Final = 7
OTHER: Final = 8  # sets no price, but shows that time has passed
BAD: Final = 9  # keeps a rejected record's place in its partition
MISTIMED: Final = 10  # a tick of this symbol came at `ts`, stamped `low` seconds ahead of that
REJECTED: Final = 11  # a futures contract's trade at `ts` was rejected. It does not show that time has passed

ROW_BITS = 16  # a position is a line number or an offset, then the row within a frame (0: not a frame)


class Ticks(Struct, frozen=True):
    """`low` and `high` are a bid and an ask, or a price twice. They may be one array: never write to them.

    An official close has its price in `low`, and a date: read that from `close_days`.
    """

    ts: Ints
    kind: NDArray[np.uint8]
    slot: Ints
    low: Floats
    high: Floats
    position: Ints
    ids: NDArray[np.object_] | None = None

    def __len__(self) -> int:
        return len(self.ts)

    def __getitem__(self, rows: Any) -> "Ticks":
        ids = None if self.ids is None else self.ids[rows]
        low = self.low[rows]
        return Ticks(
            self.ts[rows],
            self.kind[rows],
            self.slot[rows],
            low,
            low if self.high is self.low else self.high[rows],
            self.position[rows],
            ids,
        )

    @property
    def close_days(self) -> Ints:
        """The date of each row, as an ordinal, where all rows are official closes.

        It is stored in the column `high`, which a close does not need, so other ticks pay nothing for it.
        """
        return self.high.astype(np.int64)

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        return self.ts, self.kind, self.slot, self.low, self.high, self.position

    @property
    def is_in_time_order(self) -> bool:
        return not (self.ts[1:] < self.ts[:-1]).any()

    def named(self, row: int, names: Sequence[str]) -> dict[str, object]:
        """A row's symbol, and its id if ids are being read. `names` are by slot."""
        if not names or self.kind[row] in (HEARTBEAT, OTHER, BAD):
            return {}
        return {"symbol": names[self.slot[row]], "id": None if self.ids is None else self.ids[row]}

    def in_time_order(self) -> "Ticks":
        """Rows of equal time keep their order."""
        return self if self.is_in_time_order else self[np.argsort(self.ts, kind="stable")]


DTYPES = (np.int64, np.uint8, np.int64, np.float64, np.float64, np.int64)


def from_columns(columns: Sequence[Any], ids: Sequence[object] | None = None) -> Ticks:
    arrays: Any = [np.asarray(column, dtype) for column, dtype in zip(columns, DTYPES, strict=True)]
    return Ticks(*arrays, ids=None if ids is None else np.fromiter(ids, object, len(ids)))  # type: ignore[misc]


NO_TICKS = from_columns([()] * len(DTYPES))


def joined(parts: Sequence[Ticks]) -> Ticks:
    parts = [part for part in parts if len(part)]
    if len(parts) <= 1:
        return parts[0] if parts else NO_TICKS
    ids = None
    if any(part.ids is not None for part in parts):
        ids = np.concatenate([np.full(len(part), None) if part.ids is None else part.ids for part in parts])
    ts, kind, slot, lows, highs, position = zip(*(part.columns for part in parts), strict=True)
    join, low = np.concatenate, np.concatenate(lows)
    high = low if all(map(is_, lows, highs)) else join(highs)
    return Ticks(join(ts), join(kind), join(slot), low, high, join(position), ids)


class SavedTicks(Struct, frozen=True):
    """Ticks in a snapshot, by symbol, since slots differ from run to run. Numbers are their arrays' bytes."""

    ts: Lasting[bytes] = b""
    kind: Lasting[bytes] = b""
    symbol: Lasting[tuple[str, ...]] = ()
    low: Lasting[bytes] = b""
    high: Lasting[bytes] = b""
    ids: list[str | int | None] | None = None

    @classmethod
    def of(cls, ticks: Ticks, symbols: Symbols) -> "SavedTicks":
        if not (kept := (ticks.kind < HEARTBEAT) | (ticks.kind >= MISTIMED)).all():
            ticks = ticks[kept]
        ts, kind, _, low, high, _ = (column.tobytes() for column in from_columns(ticks.columns).columns)
        ids = None if ticks.ids is None else ticks.ids.tolist()
        return cls(ts, kind, symbols.named(ticks.slot), low, high, ids)

    def restored(self, symbols: Symbols) -> Ticks:
        slots = symbols.member_slots(self.symbol).tobytes()
        columns = map(bytearray, (self.ts, self.kind, slots, self.low, self.high, bytes(len(slots))))
        return from_columns(list(map(np.frombuffer, columns, DTYPES)), self.ids)
