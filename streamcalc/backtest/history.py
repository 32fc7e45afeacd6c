"""DATA's closes, rates and actions, to be asked what was known on a day.

Every answer is bounded by that day, in both date and time stamp. This is what keeps a review from looking
ahead.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import chain
from operator import attrgetter, itemgetter

import numpy as np

from streamcalc.backtest.closing_rates import ClosingRates
from streamcalc.backtest.dated_closes import DatedCloses
from streamcalc.core.actions.family_actions import FamilyActions
from streamcalc.core.exact import as_decimals, trusted
from streamcalc.core.instants import ONE_DAY, day_end, day_start, local_date
from streamcalc.core.market.last_prices import Confirmed
from streamcalc.core.market.sessions import Exchanges
from streamcalc.core.model import action_terms as terms
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import (
    Action,
    Batch,
    Confirm,
    Fixing,
    Override,
    Rebalance,
    TimedEvent,
    Withdrawal,
)
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import CLOSE, FX, Ticks, joined
from streamcalc.formats.daily_prices.adjusted import Adjusted, adjusted, issues_among
from streamcalc.formats.review_files import is_review_id

_CHANGING_NO_LISTING = terms.Dividend | terms.DividendCorrection | terms.TreasuryDividend
_AROUND = 90 * ONE_DAY
_PAYOUTS = terms.Dividend | terms.TreasuryDividend | terms.SpinOff


class History:
    """Give it all of the input with `noting`, before asking it anything.

    The families that are `replayed` go by the input's rebalances.
    """

    def __init__(
        self,
        name: str,
        family: Family,
        exchanges: Exchanges,
        symbols: Symbols | None = None,
        replayed: Collection[str] = (),
    ) -> None:
        self._name, self._family, self._exchanges, self._replayed = name, family, exchanges, replayed
        self.symbols = Symbols() if symbols is None else symbols
        self._counted = lru_cache(maxsize=16)(self._count)
        self.ends_at = self.rebalances_passed_over = 0
        self.first_close = date.max
        self._closes = DatedCloses()
        self._rates: list[Ticks] = []
        self._announcements: list[TimedEvent] = []
        self._fixings: list[tuple[int, Fixing]] = []
        self._confirms: dict[str, list[Confirmed]] = {}  # by symbol or pair
        self.confirmed: dict[str, str] = {}  # what each confirm names, by its place in DATA
        self.overrides: dict[str, list[tuple[int, Override]]] = {}  # by symbol

    def noting(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        """Passes the batches on, without the rebalances that are not used."""
        for batch in batches:
            ticks, events, unused = batch.ticks, [], []
            for timed in batch.events:
                match event := timed.event:
                    case Action() | Withdrawal(of="action"):
                        self._announcements.append(timed)
                    case Rebalance() | Withdrawal():
                        if not self._uses(event):
                            unused.append(timed.position)
                            continue
                    case Fixing() if event.name == self._family.fx.fixing:
                        self._fixings.append((timed.ts, event))
                    case Confirm():
                        self._confirms.setdefault(event.symbol, []).append(Confirmed(timed.ts, event.until))
                        self.confirmed[timed.origin] = event.symbol
                    case Override():
                        self.overrides.setdefault(event.symbol, []).append((timed.ts, event))
                events.append(timed)
            if unused:
                ticks = ticks[~np.isin(ticks.position, unused)]
                self.rebalances_passed_over += len(unused)
            closes = ticks if (is_close := ticks.kind == CLOSE).all() else ticks[is_close]
            self.first_close = date.fromordinal(
                int(closes.close_days.min(initial=self.first_close.toordinal()))
            )
            self._closes.add(closes)
            if len(closes) < len(ticks):
                self._rates.append(ticks[ticks.kind == FX])
            self.ends_at = max(self.ends_at, int(ticks.ts.max(initial=0)))
            yield Batch(ticks, events, batch.rejects)

    def _uses(self, event: Rebalance | Withdrawal) -> bool:
        """A withdrawal names no family, but must not take back what this family's own review gives."""
        if isinstance(event, Rebalance):
            return event.family in self._replayed
        is_reviewed = self._family.holds_shares and self._name not in self._replayed
        return bool(self._replayed) and not (is_reviewed and is_review_id(event.id, self._name))

    def note(self, batch: Batch) -> None:
        """For where no engine is to have it."""
        deque(self.noting([batch]), maxlen=0)

    def known_by(self, day: date) -> int:
        """The day's end, since official closes may come after the family's own."""
        return day_end(day, self._family.schedule.timezone)

    def last_closes(
        self, symbols: Sequence[str], since: Sequence[date], up_to: date, known_on: date
    ) -> tuple[list[int], Iterator[Decimal]]:
        """For each symbol, its latest close that is dated from its own `since` to `up_to`.

        Dates are ordinals, and 0 where there is none.
        """
        slots = self.symbols.member_slots(symbols)
        first = np.full(len(self.symbols), date.max.toordinal())
        first[slots] = list(map(date.toordinal, since))
        days, prices = self._closes.latest(first, up_to.toordinal(), self.known_by(known_on))
        return days[slots].tolist(), as_decimals(prices[slots].tolist())

    def overridden(self, symbol: str, exchange: str, closed: date, after: int, up_to: date) -> Decimal | None:
        """An operator's price, given `after` a time, that stands in for the close of the date `closed`."""
        given = sorted(self.overrides[symbol], key=itemgetter(0))
        if not (count := bisect_right(given, self.known_by(up_to), key=itemgetter(0))):
            return None
        (ts, override), sessions = given[count - 1], self._exchanges[exchange]
        ends = session.ends if (session := sessions.on(closed)) else day_start(closed, sessions.timezone)
        return (
            override.price
            if ts >= after and (override.until or sessions.until_next_begins(ts)) >= ends
            else None
        )

    def closes_of(self, symbol: str, since: date, up_to: date, known_on: date) -> list[tuple[date, float]]:
        wanted = np.arange(len(self.symbols)) == self.symbols.slot(symbol)
        closes = self._closes.between(since.toordinal(), up_to.toordinal(), self.known_by(known_on), wanted)
        by_day = dict(zip(closes.close_days.tolist(), closes.low.tolist(), strict=True))
        return [(date.fromordinal(day), price) for day, price in by_day.items()]

    def adjusted_closes(self) -> Iterator[Adjusted]:
        """By the closes around each split or bonus."""
        confirms = (
            TimedEvent(c.ts, 0, Confirm(name, "", "")) for name, own in self._confirms.items() for c in own
        )
        last = local_date(self.ends_at, self._family.schedule.timezone)
        changes = [timed for _, _, timed in sorted(chain.from_iterable(self._versions.values()))]
        for symbol, issues in issues_among([*changes, *confirms]).items():
            for action, ratio in issues:
                if closes := self.closes_of(symbol, action.ex_date - _AROUND, action.ex_date + _AROUND, last):
                    days, prices = (
                        np.array([day.toordinal() for day, _ in closes]),
                        np.array([p for _, p in closes]),
                    )
                    yield from adjusted([(action, ratio)], days, prices, {})

    def closes(self, after: date, up_to: date) -> Ticks:
        days, everyone = (after.toordinal() + 1, up_to.toordinal()), np.ones(len(self.symbols), bool)
        return self._closes.between(*days, self.known_by(up_to), everyone).in_time_order()

    def closes_by_slot(self, after: date, up_to: date) -> Ticks:
        """Each symbol's together, by date."""
        days, everyone = (after.toordinal() + 1, up_to.toordinal()), np.ones(len(self.symbols), bool)
        closes = self._closes.between(*days, self.known_by(up_to), everyone)
        return closes[closes.slot.astype(np.min_scalar_type(len(everyone))).argsort(kind="stable")]

    def confirms(self, names: Iterable[str], known_on: date) -> list[Confirmed]:
        given = (each for name in names for each in self._confirms.get(name, ()))
        return [each for each in given if each.ts <= self.known_by(known_on)]

    def is_confirmed(self, names: Iterable[str], since: date, known_on: date) -> bool:
        return any(each.ts > self.known_by(since - ONE_DAY) for each in self.confirms(names, known_on))

    @cached_property
    def rates(self) -> ClosingRates:
        ticks, self._rates = joined(self._rates).in_time_order(), []
        return ClosingRates(self._family, self.symbols, ticks, self._fixings, self._confirms)

    def usd_rates(self, currencies: Iterable[str], since: date, day: date) -> dict[str, Decimal]:
        """Those that the family's close of `day` would use, where DATA has one from `since` or later."""
        oldest = min(day_start(since, zone) for zone in ("UTC", self._family.schedule.timezone))
        found = {currency: self.rates.on(since, day).rates.find("USD", currency) for currency in currencies}
        return {
            currency: trusted(rate.value) for currency, rate in found.items() if rate and rate.ts >= oldest
        }

    @cached_property
    def _versions(self) -> dict[str, list[tuple[int, int, TimedEvent]]]:
        """Of each id among `_changes`, with the time and the place that put them in order."""
        versions: dict[str, list[tuple[int, int, TimedEvent]]] = {action.id: [] for action in self._changes}
        for n, timed in enumerate(self._announcements if versions else ()):
            assert isinstance(timed.event, Action | Withdrawal)
            if timed.event.id in versions:
                versions[timed.event.id].append((timed.ts, n, timed))
        return versions

    @cached_property
    def _changes(self) -> list[Action]:
        """Every version of the actions that change shares, symbols or members, or may, by ex-date."""
        actions = (timed.event for timed in self._announcements if isinstance(timed.event, Action))
        return sorted(
            (a for a in actions if not isinstance(a.terms, _CHANGING_NO_LISTING)), key=attrgetter("ex_date")
        )

    @cached_property
    def _renames(self) -> list[Action]:
        return [action for action in self._changes if action.new_symbol]

    def announcements(self, after: date, up_to: date) -> list[TimedEvent]:
        """All that was said by `up_to` of the changes that go ex in between, in time order."""
        first, last = (bisect_right(self._changes, day, key=attrgetter("ex_date")) for day in (after, up_to))
        ids = {action.id for action in (*self._changes[first:last], *self._renames)}
        versions, known_by = sorted(v for each in ids for v in self._versions[each]), self.known_by(up_to)
        return [timed for ts, _, timed in versions if ts <= known_by]

    def _count(self, after: date, up_to: date) -> FamilyActions:
        return FamilyActions.of(self.announcements(after, up_to), self._name, self._family)

    def actions(self, after: date, up_to: date) -> list[Action]:
        """The family's changes that go ex in between, in the order in which they apply."""
        return self._counted(after, up_to).between(after, up_to)

    def announced_between(self, after: date, up_to: date) -> Callable[[Action], int]:
        """Says when each of those `actions` was announced."""
        return self._counted(after, up_to).announced_at

    @cached_property
    def _payouts(self) -> dict[str, list[tuple[int, Action]]]:
        found: dict[str, list[tuple[int, Action]]] = {}
        for timed in self._announcements:
            if isinstance(action := timed.event, Action) and isinstance(action.terms, _PAYOUTS):
                found.setdefault(action.symbol, []).append((timed.ts, action))
        return found

    def payouts(self, symbol: str, after: date, up_to: date, known_on: date) -> list[Action]:
        """The dividends and spin-offs that go ex in between."""
        known = (action for ts, action in self._payouts.get(symbol, ()) if ts <= self.known_by(known_on))
        return list({a.id: a for a in known if after < a.ex_date <= up_to}.values())

    def renamed(self, symbols: Iterable[str], of: date, to: date) -> dict[str, str]:
        """From the symbols of one day to those of another, which may be earlier."""
        return self._counted(min(of, to), max(of, to)).renamed(symbols, of, to)
