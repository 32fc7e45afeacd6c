"""When each member's price last changed, and what its last two official closes were."""

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Floats, Ints, Mask
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.price_lookup import PriceLookup
from streamcalc.core.model.field_rules import Lasting


class SavedChanges(Struct, frozen=True):
    """The bytes of each array, with a row for each symbol."""

    symbols: Lasting[tuple[str, ...]] = ()
    watched_from: Lasting[bytes] = b""
    changed: Lasting[bytes] = b""
    price: Lasting[bytes] = b""
    close_day: bytes = b""
    close: bytes = b""
    previous_close: bytes = b""


_COLUMNS = SavedChanges.__struct_fields__[1:]


class PriceChanges:
    """Columns by slot, 0 where nothing is known. They cost a tick nothing, since they are read off the table.

    The table has only the last two ticks, so `changed` is the latest time at which the change can have come.
    """

    def __init__(self, table: LastPrices) -> None:
        self._table = table
        self.watched_from, self.changed, self.close_day = np.zeros((3, 0), np.int64)
        self.price, self.close, self.previous_close = np.zeros((3, 0))

    def _make_room(self) -> None:
        if (missing := len(self._table.close_days) - len(self.price)) > 0:
            for name in _COLUMNS:
                setattr(self, name, np.pad(getattr(self, name), (0, missing)))

    def note_ticks(self, lookup: PriceLookup, now: int, among: Mask | slice) -> None:
        self._make_room()
        table, slots, cells = self._table, lookup.slots[among], lookup.cells[among]
        price, watched_from = (table.low[cells] + table.high[cells]) / 2, self.watched_from[slots]
        has_moved = (price != self.price[slots]) & (watched_from > 0)
        changed = np.where(
            price != table.earlier_price[cells], table.ts[cells], table.earlier_ts[cells] * has_moved
        )
        self.changed[slots], self.price[slots] = np.maximum(self.changed[slots], changed), price
        self.watched_from[slots[watched_from == 0]] = now

    def note_closes(self, lookup: PriceLookup, carried: Floats, carried_asof: Ints) -> None:
        """For a member that is new here, the price at which it is `carried` stands for its last close."""
        self._make_room()
        slots, closes = lookup.slots, lookup.closes
        if not (last := self.close[slots]).all():
            is_new = (last == 0) & (carried_asof < np.where(closes.day, closes.asof, carried_asof + 1))
            self.close[slots[is_new]] = carried[is_new]
        later = slots[closes.day > self.close_day[slots]]
        self.previous_close[later] = self.close[later]
        dated = closes.day.nonzero()
        slots = slots[dated]
        self.close_day[slots], self.close[slots] = closes.day[dated], closes.price[dated]

    def keep_only(self, slots: Ints) -> None:
        gone = self.watched_from > 0
        gone[slots] = False
        for name in _COLUMNS if gone.any() else ():
            getattr(self, name)[gone] = 0

    def saved(self) -> SavedChanges:
        slots = np.flatnonzero(self.watched_from)
        columns = (getattr(self, name)[slots].tobytes() for name in _COLUMNS)
        return SavedChanges(self._table.symbols.named(slots), *columns)

    def restore(self, saved: SavedChanges) -> None:
        slots = self._table.symbols.member_slots(saved.symbols)
        self._table.make_room()
        self._make_room()
        for name in _COLUMNS:
            getattr(self, name)[slots] = np.frombuffer(getattr(saved, name), getattr(self, name).dtype)
