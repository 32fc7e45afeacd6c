"""What a group's recent closes were made from, to tell whether a late official close or fixing changes one.

The table of last prices cannot say: on Wednesday it has Tuesday's closes, and drops Monday's.
"""

from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.equity.checks.findings import Cut
from streamcalc.core.equity.checks.official_closes import closing_date
from streamcalc.core.equity.valuation.group_baskets import GroupBaskets
from streamcalc.core.exact import Ints, as_decimal, exactly, rounded
from streamcalc.core.groups.late_input import Found, Late, LateLedger, dated_prices
from streamcalc.core.instants import day_end
from streamcalc.core.limits import LATE_DAYS
from streamcalc.core.market.fx_rates import Rates, RateTable
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Fixing
from streamcalc.core.model.field_rules import Lasting
from streamcalc.core.model.records import DoubtCause, Verdict
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import Ticks

# For each member: the date of the official close that counts (0 if none would), the price that was used, and
# the time of the official close that gave it (0 if none did).
_USED = np.dtype([("date", "<i4"), ("price", "<f8"), ("ts", "<i8")])
# An official close ends these doubts, even at the price that was used.
_LACKS: frozenset[DoubtCause] = frozenset(
    {"coverage", "silence", "frozen_feed", "unpriced", "lost_input", "no_official_close"}
)


class Came(Struct, frozen=True, array_like=True):
    """A late official close that is news. Unless it `moves` the price, it can only change a status."""

    date: date
    price: float
    ts: int
    moves: bool


class PastClose(Struct, omit_defaults=True):
    """Its fields are a stored format."""

    day: date
    symbols: Lasting[tuple[str, ...]]  # sorted; stored as none where they are the day before's
    used: bytes  # a `_USED` for each
    fixings: RateTable = {}
    held: frozenset[str] = frozenset()  # families that had no close
    lacking: frozenset[str] = frozenset()  # families whose close was indicative for lack of prices
    closes: dict[str, Came] = {}  # by symbol
    late_fixings: RateTable = {}
    confirmed: dict[str, dict[str, float]] = {}  # by family: the late values that its `confirm` covered


class Turnover(Struct, frozen=True, array_like=True):
    """A change of a family's members before the close of `day`."""

    day: date
    joined: list[str]
    left: list[str]


class SavedPastCloses(Struct, omit_defaults=True):
    closes: list[PastClose] = []
    turnover: dict[str, list[Turnover]] = {}  # by family

    def shortened(self) -> "SavedPastCloses":
        """Only the last close, and those for which something came late."""
        kept, symbols = [], tuple[str, ...]()
        for past in self.closes:
            symbols = past.symbols or symbols
            if past.closes or past.late_fixings or past is self.closes[-1]:
                kept.append(replace(past, symbols=symbols))
        return replace(self, closes=kept)


class PastCloses:
    def __init__(self, rules: Family, baskets: GroupBaskets, ledger: LateLedger) -> None:
        self._rules, self._baskets, self._ledger = rules, baskets, ledger
        self._closes: list[PastClose] = []
        self._turnover: dict[str, list[Turnover]] = {}
        self._sorted: tuple[object, tuple[str, ...], Ints] | None = None
        self._found: list[Found] | None = None

    def saved(self) -> SavedPastCloses:
        before = [(), *(past.symbols for past in self._closes)]
        closes = [
            replace(
                past,
                symbols=() if past.symbols == earlier else past.symbols,
                closes=dict(sorted(past.closes.items())),
            )
            for past, earlier in zip(self._closes, before, strict=False)
        ]
        return SavedPastCloses(closes, self._turnover)

    def restore(self, saved: SavedPastCloses) -> None:
        saved, symbols = deepcopy(saved), tuple[str, ...]()
        for past in saved.closes:
            past.symbols = symbols = past.symbols or symbols
        self._closes = saved.closes
        self._turnover = {name: own for name, own in saved.turnover.items() if name in self._baskets.rows}

    # Remembering

    def closed(self, cut: Cut, verdict: Verdict, held: Collection[str], fixings: RateTable) -> None:
        symbols, used = self._used(cut)
        rows = {row for cause in _LACKS & verdict.doubted.keys() for row in verdict.doubted[cause]}
        lacking = frozenset(cut.matrix.series[row].family for row in rows if not verdict.firm[row])
        day = cut.timetable.day
        self._forget_before(day - timedelta(LATE_DAYS))
        self._closes.append(PastClose(day, symbols, used, fixings, frozenset(held), lacking))

    def _used(self, cut: Cut) -> tuple[tuple[str, ...], bytes]:
        prices = cut.matrix.prices
        lookup, closes = prices.lookup, prices.lookup.closes
        days = [closing_date(each, cut.now, cut.timetable.day) for each in lookup.exchanges]
        ends = lookup.spread([day_end(d, s.timezone) for d, s in zip(days, lookup.exchanges, strict=True)])
        dates = lookup.spread([day.toordinal() for day in days])
        is_used = (prices.asof <= ends) & (prices.latest.override_until < cut.now)
        used = np.empty(len(is_used), _USED)
        used["date"], used["price"] = is_used * dates, prices.price
        used["ts"] = (closes.day == dates) * closes.ts
        if not self._sorted or self._sorted[0] is not lookup:
            places = sorted(dict(zip(lookup.symbols, range(len(used)), strict=True)).items())
            self._sorted = lookup, tuple(s for s, _ in places), np.array([n for _, n in places], np.int64)
        return self._sorted[1], used.take(self._sorted[2]).tobytes()

    def _forget_before(self, oldest: date) -> None:
        """What still stands moves to the ledger, where a repeat can no longer be told from news."""
        while self._closes and self._closes[0].day < oldest:
            for name, day, what in self._standing(self._closes.pop(0), self._baskets.families):
                self._ledger.add(name, Late(what, day, what))
            self._found = None
        kept = ((name, [t for t in own if t.day > oldest]) for name, own in self._turnover.items())
        self._turnover = {name: own for name, own in kept if own}

    def members_changed(self, name: str, day: date, before: set[str], after: set[str]) -> None:
        if before != after:
            turnover = Turnover(day, sorted(after - before), sorted(before - after))
            self._turnover.setdefault(name, []).append(turnover)

    def members_on(self, name: str, day: date) -> set[str]:
        members = self._baskets.families[name].symbols()
        for turnover in reversed(self._turnover.get(name, ())):
            if turnover.day > day:
                members = members.difference(turnover.joined).union(turnover.left)
        return members

    # Late input

    def take_closes(self, closes: Ticks, symbols: Symbols) -> None:
        """A close bears on the first of ours that would have used it."""
        if not self._closes:
            return
        last, days = self._closes[-1], closes.close_days
        newest = max(last.day.toordinal(), np.frombuffer(last.used, _USED)["date"].max(initial=0))
        for ordinal in sorted(set(days[days <= newest].tolist())):
            own, places = closes[days == ordinal], dict[str, tuple[PastClose, int]]()
            for past in reversed(self._closes):
                rows = np.flatnonzero(np.frombuffer(past.used, _USED)["date"] == ordinal).tolist()
                places |= {past.symbols[n]: (past, n) for n in rows}
            for slot, price, ts in zip(own.slot.tolist(), own.low.tolist(), own.ts.tolist(), strict=True):
                if place := places.get(symbols.names[slot]):
                    self._take_close(*place, date.fromordinal(ordinal), price, ts)

    def _take_close(self, past: PastClose, n: int, day: date, price: float, ts: int) -> None:
        symbol, (_, used, used_ts) = past.symbols[n], np.frombuffer(past.used, _USED)[n].tolist()
        known = past.closes.get(symbol)
        if ts < (known.ts if known else used_ts):
            return
        moves = price != used and self._rounded(price) != self._rounded(used)
        if moves or known or not used_ts:
            past.closes[symbol], self._found = Came(day, price, ts, moves), None

    @exactly
    def _rounded(self, price: float) -> Decimal:
        return rounded(as_decimal(price), self._rules.rounding.price)

    def take_fixing(self, fixing: Fixing, ts: int) -> None:
        for past in self._closes if fixing.name == self._rules.fx.fixing else ():
            known = (past.fixings | past.late_fixings).get(fixing.pair)
            if past.day == fixing.date and (not known or ts >= known[1]):
                past.late_fixings[fixing.pair], self._found = (fixing.rate, ts), None

    def found(self) -> list[Found]:
        if self._found is None:
            families = self._baskets.families
            self._found = [each for past in self._closes for each in self._standing(past, families)]
        return self._found

    def confirm(self, name: str) -> bool:
        """Returns whether anything stood."""
        standing = [past for past in self._closes if any(self._standing(past, [name]))]
        for past in standing:
            past.confirmed[name] = {symbol: came.price for symbol, came in sorted(past.closes.items())} | {
                pair: float(rate) for pair, (rate, _) in past.late_fixings.items()
            }
            self._found = None
        return bool(standing)

    def _standing(self, past: PastClose, families: Collection[str]) -> Iterator[Found]:
        if not (past.closes or past.late_fixings):
            return
        had = np.frombuffer(past.used, _USED)["ts"] > 0
        official = {symbol for symbol, is_official in zip(past.symbols, had, strict=True) if is_official}
        for name in (name for name in families if name not in past.held):
            confirmed, by_date = past.confirmed.get(name, {}), dict[date, list[str]]()
            for symbol in past.closes.keys() & self.members_on(name, past.day):
                came = past.closes[symbol]
                is_news = came.moves or (name in past.lacking and symbol not in official)
                if is_news and confirmed.get(symbol) != came.price:
                    by_date.setdefault(came.date, []).append(symbol)
            for day, symbols in sorted(by_date.items()):
                yield name, past.day, dated_prices("official close", symbols, day)
            if past.late_fixings and (pairs := self._changed_rates(past, name, confirmed)):
                yield name, past.day, dated_prices(f"{self._rules.fx.fixing} fixing", pairs, past.day)

    @exactly
    def _changed_rates(self, past: PastClose, name: str, confirmed: Mapping[str, float]) -> set[str]:
        """The family's conversions for which the late fixings give a rate, or another one."""
        family, late = self._baskets.families[name], past.late_fixings
        covered = {pair: stamp for pair, stamp in late.items() if confirmed.get(pair) == float(stamp[0])}
        was, now = (Rates((past.fixings | more,), self._rules.rounding.fx) for more in (covered, late))
        sources = {security.currency for security in family.securities}
        return {
            source + index.currency
            for source in sources
            for index in family.rules.index
            if (new := now.find(source, index.currency))
            and not ((old := was.find(source, index.currency)) and old.value == new.value)
        }
