"""Everything that is due to an equity family before a cut, in order, all of it or none."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import date, timedelta
from decimal import Decimal
from functools import cache

from msgspec import Struct

from streamcalc.core.equity.baskets import Basket
from streamcalc.core.equity.family_state import ClosingMarket, FamilyState, Settled
from streamcalc.core.errors import CannotCalculate
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.maintenance.actions.table import Applying, change_shares, corrected_key
from streamcalc.core.maintenance.adjusted_basket import BASKETS
from streamcalc.core.maintenance.adjusted_family import AdjustedFamily
from streamcalc.core.market.announcements import Announced, Announcements, date_of, key_of
from streamcalc.core.model.action_terms import Bonus, Dividend, Rights, Split, TreasuryDividend
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.records import Adjustment

_OF_ONE_MEMBER = (Dividend, TreasuryDividend, Split, Bonus, Rights)


class Blocked(Struct, frozen=True):
    """`event` is what an operator must amend or skip; None if no one event is to blame."""

    reason: str
    event: Announced | None = None


class _Blocking(Exception):
    def __init__(self, blocked: Blocked) -> None:
        self.blocked = blocked


class EquityFamily(Struct):
    """An equity family in a run. `closing` is the last close that it struck."""

    name: str
    family: Family
    baskets: list[Basket]
    standing: FamilyState
    closing: ClosingMarket

    def symbols(self) -> set[str]:
        return {mark.security.symbol for mark in self.baskets[0].marks}


class Maintained(Struct, frozen=True):
    baskets: list[Basket]
    standing: FamilyState
    adjustments: list[Adjustment]
    notices: list[str]


class _Due:
    """The actions of a day, in order, indexed so that a family finds its own without looking at the rest."""

    def __init__(self, actions: list[Action]) -> None:
        self.actions = actions
        self._corrections = {n: key for n, action in enumerate(actions) if (key := corrected_key(action))}
        self._on: dict[str, list[int]] = {}
        for n, action in enumerate(actions):
            self._on.setdefault(action.symbol, []).append(n)

    def next(self, name: str, standing: FamilyState, symbols: Iterable[str]) -> Action | None:
        """A correction is due to a family that took the dividend, even if the payer has left since."""
        found = [n for symbol in self._on.keys() & symbols for n in self._on[symbol]]
        found += [n for n, key in self._corrections.items() if key in standing.settled]
        own = (self.actions[n] for n in sorted(found))
        return next((a for a in own if a.is_for(name) and key_of(a) not in standing.settled), None)


class Maintenance:
    """The maintenance of one day, for any of a session's families. It changes none of them."""

    def __init__(
        self, day: date, days: TradingDays, announcements: Announcements, cum_prices: Mapping[str, Decimal]
    ) -> None:
        self._day, self._days, self._announcements, self._cum_prices = day, days, announcements, cum_prices
        self._previous_day = days.shift(day, -1)
        self._rebalances = announcements.rebalances(before=day)
        self._actions: dict[date, _Due] = {}
        self._rates: dict[tuple[date, str], Callable[[str], Decimal]] = {}

    def of(self, equity: EquityFamily) -> Maintained | Blocked | None:
        """None if nothing is due."""
        standing = equity.standing
        rebalances = self._due_rebalances(equity)
        leavers = [symbol for symbol, leaving in standing.leaving.items() if leaving.days_left <= 0]
        resized = [symbol for symbol, later in standing.later_shares.items() if later.due <= self._day]
        reinvesting = any(basket.cash and not basket.anchor for basket in equity.baskets)
        due = self._due(equity.closing.date)
        acting = due.actions and due.next(equity.name, standing, equity.symbols())
        if not (rebalances or leavers or resized or reinvesting or acting):
            return None
        try:
            return self._apply(equity, rebalances, leavers, resized)
        except _Blocking as blocking:
            return blocking.blocked
        except Exception as error:  # even a fault of ours must hold only the family that met it
            return Blocked(_cause(error))

    def _apply(
        self, equity: EquityFamily, rebalances: list[Rebalance], leavers: list[str], resized: list[str]
    ) -> Maintained:
        family, standing, notices = equity.family, equity.standing.copy(), list[str]()
        books = [
            BASKETS[family.method](family, index, basket, self._fx(equity.closing, index.currency), self._day)
            for index, basket in zip(family.index, equity.baskets, strict=True)
        ]
        members = AdjustedFamily(
            equity.name, family, books, standing, equity.closing, self._announcements, self._cum_prices
        )
        for symbol in leavers:
            with _changing(members, f"spun-off {symbol} leaves"):
                members.remove(symbol)
        for rebalance in rebalances:
            with _changing(members, rebalance):
                notices += members.rebalance(rebalance)
            standing.settled[key_of(rebalance)] = Settled(rebalance.date)
        for symbol in resized:
            if later := standing.later_shares.pop(symbol, None):
                with _changing(members, later.why):
                    change_shares(members, symbol, later)
        # Sought afresh each time, since one action can bring in the member that another is about.
        while action := self._due(equity.closing.date).next(equity.name, standing, books[0].holdings):
            with _changing(members, action):
                standing.settled[key_of(action)] = Applying(action, members, self._days, notices).apply()
        oldest = self._day - timedelta(REMEMBER_DAYS + 30)  # outlasts the ledger, so nothing comes due again
        standing.settled = {
            key: settled for key, settled in standing.settled.items() if settled.date >= oldest
        }
        baskets = [book.closed() for book in books]
        return Maintained(baskets, standing, [each for book in books for each in book.adjustments], notices)

    def _fx(self, closing: ClosingMarket, target: str) -> Callable[[str], Decimal]:
        if (closing.date, target) not in self._rates:
            self._rates[closing.date, target] = cache(lambda source: closing.rates.rate(source, target).value)
        return self._rates[closing.date, target]

    def _due_rebalances(self, equity: EquityFamily) -> list[Rebalance]:
        # A family that was held over the close of a rebalance waits for a close to value it at.
        latest = equity.closing.date if equity.closing.date < self._previous_day else self._day
        return [
            rebalance
            for rebalance in self._rebalances.get(equity.name, ())
            if equity.family.start.date <= rebalance.date <= latest
            and key_of(rebalance) not in equity.standing.settled
        ]

    def _due(self, closed: date) -> _Due:
        if closed not in self._actions:
            self._actions[closed] = _Due(self._announcements.actions(closed, self._day))
        return self._actions[closed]


@contextmanager
def _changing(members: AdjustedFamily, why: Announced | str) -> Iterator[None]:
    only = why.symbol if isinstance(why, Action) and isinstance(why.terms, _OF_ONE_MEMBER) else None
    try:
        with ExitStack() as stack:
            for book in members.books:
                stack.enter_context(book.change(str(why), only))
            yield
    except Exception as error:
        if isinstance(why, str):
            raise
        reason = f"{why}, of {date_of(why)}, cannot be applied: {_cause(error)}"
        raise _Blocking(Blocked(reason, why)) from error


def _cause(error: Exception) -> str:
    if isinstance(error, ArithmeticError):
        return "a number is out of range"
    return str(error) if isinstance(error, CannotCalculate) else f"a fault in streamcalc, {error!r}"
