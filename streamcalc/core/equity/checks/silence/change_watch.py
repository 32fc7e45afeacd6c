"""When a group looks for changes of price: at each cut, and where the next cut's stretch begins.

So a feed that freezes between cuts that are far apart, or while the family is shut, is still seen.
"""

from streamcalc.core.equity.valuation.group_baskets import GroupBaskets
from streamcalc.core.instants import NEVER
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.market.price_changes import PriceChanges, SavedChanges
from streamcalc.core.market.price_lookup import MemberLookup
from streamcalc.core.market.silence import last_stretch, silence_limit
from streamcalc.core.model.definitions import Checks
from streamcalc.core.ordering.timetable import Timetable

FEWEST_MEMBERS = 10  # on one exchange; fewer may well stand still together


class ChangeWatch:
    def __init__(
        self, checks: Checks, baskets: GroupBaskets, table: LastPrices, timetable: Timetable
    ) -> None:
        self._checks, self._baskets, self._table, self._timetable = checks, baskets, table, timetable
        self._limit = silence_limit(checks) if checks.switches.sees_frozen_feeds else 0
        self.changes = PriceChanges(table)
        self._ticks_seen = self._closes_seen = self._kept = object()
        self._laid_out: tuple[int, MemberLookup, list[tuple[int, int]]] | None = None

    def restore(self, saved: SavedChanges) -> None:
        if self._limit:
            self.changes.restore(saved)

    def at_a_cut(self, now: int, *, is_close: bool = False) -> None:
        """Before the cut takes in its prices."""
        if not self._limit:
            return
        prices, table, version = self._baskets.matrix.prices, self._table, self._baskets.version
        if self._ticks_seen != (ticks := (prices.lookup, table.tick_version)):
            self.changes.note_ticks(prices.lookup, now, slice(None))
        if self._closes_seen != (closes := (version, table.close_version)):
            self.changes.note_closes(prices.lookup, prices.price, prices.asof)
        self._ticks_seen, self._closes_seen = ticks, closes
        if is_close and self._kept is not prices.lookup:
            self.changes.keep_only(prices.lookup.slots)
            self._kept = prices.lookup

    def _looks(self, now: int) -> list[tuple[int, int]]:
        """When the stretch of the cut after `now` begins, for each exchange that has enough members."""
        if not self._limit or (cut := self._timetable.next_after(now)) - now < self._limit:
            return []
        lookup = self._baskets.lookup
        if not self._laid_out or self._laid_out[:2] != (cut, lookup):
            large = [n for n, count in enumerate(lookup.counts) if count >= FEWEST_MEMBERS]
            looks = [(last_stretch(lookup.exchanges[n], self._checks, cut).changes_since, n) for n in large]
            self._laid_out = cut, lookup, looks
        return self._laid_out[2]

    def next_after(self, now: int) -> int:
        return min([at for at, _ in self._looks(now) if at > now], default=NEVER)

    def between_cuts(self, now: int) -> None:
        if now in self._timetable.cuts or now >= self._timetable.closes_at:
            return
        for at, exchange in self._looks(now):
            if at == now:
                lookup = self._baskets.lookup
                self.changes.note_ticks(lookup, now, lookup.exchange_of == exchange)
