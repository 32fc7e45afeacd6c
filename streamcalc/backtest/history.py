"""DATA's closes, rates and actions, to be asked what was known on a day.

Every answer is bounded by that day, in both date and time stamp. This is what keeps a review from looking
ahead.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property
from operator import attrgetter, itemgetter

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Floats, Ints, as_decimal, as_decimals, trusted
from streamcalc.core.instants import day_end, day_start
from streamcalc.core.market.fx_rates import Rates, RateTable
from streamcalc.core.model import action_terms as terms
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action, Batch, Fixing, Rebalance, TimedEvent, Withdrawal
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import CLOSE, FX, Ticks, from_columns
from streamcalc.review.share_counts import announced

_DAY_BITS = 20  # hold any date's ordinal
_PAYMENTS = terms.Dividend | terms.DividendCorrection | terms.TreasuryDividend | terms.Unusable


class _Prices(Struct, frozen=True):
    """A key is a slot, then the ordinal of a close's date."""

    key: Ints
    ts: Ints
    price: Floats


class _Ordered:
    """`key` is in order, and then by time. `row` says where each is in `ts` and `price`, which are not.

    It begins with a row that is before all others, where every search back ends.
    """

    def __init__(self, parts: list[_Prices]) -> None:
        parts = [_Prices(np.array([-1]), np.array([0]), np.array([0.0])), *parts]
        key, self.ts, self.price = (
            np.concatenate([getattr(part, name) for part in parts]) for name in _Prices.__struct_fields__
        )
        self.row = np.lexsort((self.ts, key))
        key.sort()
        self.key: Ints = key


class History:
    """Give it all of the input with `noting`, before asking it anything."""

    def __init__(self, name: str, family: Family) -> None:
        self._name, self._family = name, family
        self.symbols = Symbols()
        self.ends_at = self.rebalances_passed_over = 0
        self.first_close = date.max
        self._close_parts: list[_Prices] = []
        self._rate_parts: list[_Prices] = []
        self._announcements: list[TimedEvent] = []
        self._fixings: list[tuple[Fixing, int]] = []

    def noting(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Passes the batches on, without their rebalances."""
        for batch in batches:
            ticks, events, unused = batch.ticks, [], []
            for timed in batch.events:
                match event := timed.event:
                    case Rebalance() | Withdrawal(of="rebalance"):
                        unused.append(timed.position)
                        continue
                    case Action() | Withdrawal():
                        self._announcements.append(timed)
                    case Fixing() if event.name == self._family.fx.fixing:
                        self._fixings.append((event, timed.ts))
                events.append(timed)
            if unused:
                ticks = ticks[~np.isin(ticks.position, unused)]
                self.rebalances_passed_over += len(unused)
            closes, rates = ticks[ticks.kind == CLOSE], ticks[ticks.kind == FX]
            self.first_close = date.fromordinal(int(closes.high.min(initial=self.first_close.toordinal())))
            keys = closes.slot << _DAY_BITS | closes.high.astype(np.int64)
            self._close_parts.append(_Prices(keys, closes.ts, closes.low))
            self._rate_parts.append(_Prices(rates.slot, rates.ts, rates.low))
            self.ends_at = max(self.ends_at, int(ticks.ts.max(initial=0)))
            yield Batch(ticks, events, batch.rejects)

    def known_by(self, day: date) -> int:
        """The day's end, since official closes may come after the family's own."""
        return day_end(day, self._family.schedule.timezone)

    @cached_property
    def _closes(self) -> _Ordered:
        parts, self._close_parts = self._close_parts, []
        return _Ordered(parts)

    def last_closes(
        self, symbols: Sequence[str], since: Sequence[date], up_to: date, known_on: date
    ) -> list[tuple[date, Decimal] | None]:
        """For each symbol, its latest close that is dated from its own `since` to `up_to`."""
        closes, known_by = self._closes, self.known_by(known_on)
        slots = np.fromiter(map(self.symbols.slot, symbols), np.int64) << _DAY_BITS
        rows = closes.key.searchsorted(slots | up_to.toordinal(), "right") - 1
        earliest = slots | np.fromiter(map(date.toordinal, since), np.int64)
        while (unknown := (closes.ts[closes.row[rows]] > known_by) & (closes.key[rows] >= earliest)).any():
            rows -= unknown
        ordinals = np.where(closes.key[rows] >= earliest, closes.key[rows] - slots, 0)
        prices = as_decimals(closes.price[closes.row[rows]].tolist())
        return [
            (date.fromordinal(ordinal), price) if ordinal else None
            for ordinal, price in zip(ordinals.tolist(), prices, strict=True)
        ]

    def closes(self, after: date, up_to: date) -> Ticks:
        closes = self._closes
        slots = np.arange(len(self.symbols)) << _DAY_BITS
        first, end = (closes.key.searchsorted(slots | day.toordinal(), "right") for day in (after, up_to))
        rows = np.concatenate([np.arange(0), *map(np.arange, first.tolist(), end.tolist())])
        slots, days = np.divmod(closes.key[rows], 1 << _DAY_BITS)
        ts, price = closes.ts[closes.row[rows]], closes.price[closes.row[rows]]
        ticks = from_columns((ts, np.full(len(rows), CLOSE), slots, price, days, rows))
        return ticks[ts <= self.known_by(up_to)].in_time_order()

    @cached_property
    def _spot(self) -> dict[str, tuple[Ints, Floats]]:
        rates, self._rate_parts = _Ordered(self._rate_parts), []
        slots, starts = np.unique(rates.key, return_index=True)
        runs = zip(slots.tolist(), np.split(rates.row, starts[1:]), strict=True)
        names = self.symbols.names
        return {names[slot]: (rates.ts[rows], rates.price[rows]) for slot, rows in runs if slot >= 0}

    def usd_rates(self, currencies: Iterable[str], since: date, day: date) -> dict[str, Decimal]:
        """Those that the family's close of `day` would use, where DATA has one from `since` or later."""
        schedule = self._family.schedule
        at = self._family.fx.snaps_at(schedule.closes_at(day)) or schedule.closes_at(day)
        spot: RateTable = {}
        for pair, (ts, rates) in self._spot.items():
            if (n := int(ts.searchsorted(at, "right"))) and ts[n - 1] >= day_start(since, schedule.timezone):
                spot[pair] = as_decimal(rates[n - 1]), int(ts[n - 1])
        known_by = self.known_by(day)
        known = ((f.date, ts, f) for f, ts in self._fixings if since <= f.date <= day and ts <= known_by)
        fixed = {f.pair: (f.rate, day_start(f.date, "UTC")) for *_, f in sorted(known, key=itemgetter(0, 1))}
        found = {currency: Rates((fixed, spot)).find("USD", currency) for currency in currencies}
        return {currency: trusted(rate.value) for currency, rate in found.items() if rate}

    @cached_property
    def _versions(self) -> dict[str, list[tuple[int, int, TimedEvent]]]:
        """Of each id, with the time and the place that put them in order."""
        versions: dict[str, list[tuple[int, int, TimedEvent]]] = {}
        for n, timed in enumerate(self._announcements):
            assert isinstance(timed.event, Action | Withdrawal)
            versions.setdefault(timed.event.id, []).append((timed.ts, n, timed))
        return versions

    @cached_property
    def _changes(self) -> list[Action]:
        """Every version of the actions that change shares, symbols or members, by ex-date."""
        actions = (timed.event for timed in self._announcements if isinstance(timed.event, Action))
        return sorted((a for a in actions if not isinstance(a.terms, _PAYMENTS)), key=attrgetter("ex_date"))

    @cached_property
    def _renames(self) -> list[Action]:
        return [action for action in self._changes if isinstance(action.terms, terms.Rename)]

    def announcements(self, after: date, up_to: date) -> list[TimedEvent]:
        """All that was said by `up_to` of the changes that go ex in between, in time order."""
        first, last = (bisect_right(self._changes, day, key=attrgetter("ex_date")) for day in (after, up_to))
        ids = {action.id for action in (*self._changes[first:last], *self._renames)}
        versions, known_by = sorted(v for each in ids for v in self._versions[each]), self.known_by(up_to)
        return [timed for ts, _, timed in versions if ts <= known_by]

    def actions(self, after: date, up_to: date) -> list[Action]:
        """The family's changes that go ex in between, in the order in which they apply."""
        known = announced(self.announcements(after, up_to), refuse_duplicates=False)
        found: list[Action] = []
        by_day: dict[tuple[str, date], list[Action]] = {}
        for action in (action for action in known.actions(after, up_to) if action.is_for(self._name)):
            beside = by_day.setdefault((action.symbol, action.ex_date), [])
            # The same action may have come once for all families, and once for this one.
            if action.distinct or not any(other.repeats(action) and not other.distinct for other in beside):
                beside.append(action)
                found.append(action)
        return found

    def renamed(self, symbols: Iterable[str], of: date, to: date) -> dict[str, str]:
        """From the symbols of one day to those of another, which may be earlier."""
        actions = self.actions(min(of, to), max(of, to))
        changes = [(a.symbol, a.terms.new_symbol) for a in actions if isinstance(a.terms, terms.Rename)]
        was = {symbol: symbol for symbol in symbols}  # by the symbol that it has come to
        for old, new in changes if of <= to else (change[::-1] for change in reversed(changes)):
            if old in was:
                was[new] = was.pop(old)
        return {then: now for now, then in was.items()}
