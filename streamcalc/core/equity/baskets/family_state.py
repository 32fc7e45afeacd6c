"""What an equity family remembers between cuts, beside its baskets."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal
from functools import cache, cached_property
from itertools import takewhile
from typing import Any

from msgspec import Struct, field
from msgspec.structs import astuple

from streamcalc.core.equity.baskets.basket import Basket
from streamcalc.core.equity.baskets.doubted_inputs import ClosingDoubts
from streamcalc.core.exact import exactly
from streamcalc.core.market.fx_rates import Rates
from streamcalc.core.market.last_prices import LastPrices
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.events import Action, Remembered
from streamcalc.core.model.field_rules import Lasting
from streamcalc.core.model.members import Member, Security, WaitingShares


class ClosingMarket(Struct, frozen=True, dict=True):
    """The market at a close. All of the next day's changes are valued at it."""

    date: date
    rates: Rates
    prices: LastPrices
    doubts: ClosingDoubts = field(default_factory=ClosingDoubts)

    @cached_property
    def fx(self) -> Callable[[str, str], Decimal]:
        """The rate from one currency to another."""
        rate = self.rates.rate
        return cache(exactly(lambda source, target: rate(source, target).value))


class Paid(Struct, frozen=True, gc=False):
    """An applied dividend, for a later correction. `per_unit` is each index's cash for an amount of 1.

    `divisors` are those of its ex-date, once that day's changes have been made. `shares` are the index shares
    that earned an ordinary one, whatever part each index took; earlier releases did not note them.
    """

    currency: str
    special: bool
    per_unit: tuple[Decimal, ...]
    divisors: tuple[Decimal, ...] = ()
    shares: tuple[Decimal, ...] = ()


class Declared(Struct, frozen=True, array_like=True, gc=False):
    """An ordinary dividend, or a correction of one, before tax. There is an amount for each index."""

    what: str
    paid_as: str  # the key under which its `Paid` is
    currency: str
    amounts: tuple[Decimal, ...]
    ex_date: date | None = None


class Done(Struct, frozen=True, omit_defaults=True, gc=False):
    """An action or a rebalance that is no longer due. One that was only `skipped` may still be amended."""

    date: date
    skipped: bool = False
    waived: bool = False  # skipped by an operator, and not for being late
    paid: Paid | None = None
    # The close before a rights issue, for shares frozen earlier; or before a dividend, in its currency.
    cum_price: Decimal | None = None
    amount: Decimal | None = None  # of a dividend, with its corrections so far


class Leaving(Struct, frozen=True):
    """A spun-off child that goes after some days of trading."""

    days_left: int
    last_traded: date | None = None


class SpunOff(Struct, frozen=True):
    """A child that no review has yet been able to judge. It is remembered after it leaves, too."""

    action: str  # its id
    ex_date: date
    first_traded: date | None = None


class FamilyState(Struct, omit_defaults=True, rename={"done": "settled", "waiting_shares": "later_shares"}):
    done: Lasting[dict[str, Done]] = {}  # by the key of the announcement, in order of date
    leaving: dict[str, Leaving] = {}  # by symbol
    waiting_shares: dict[str, WaitingShares] = {}  # by symbol
    reserves: Lasting[tuple[Member, ...]] = ()
    reserves_as_of: date | None = None
    remembered: Remembered | None = None  # of the last review that took effect
    # What a rebalance must keep. Each is by symbol.
    spun_off: dict[str, SpunOff] = {}
    deferred: dict[str, str] = {}  # the deletion that waits for it
    totals_set: dict[str, date] = {}  # the day on which a share change last set the total
    floats_set: dict[str, date] = {}
    left: dict[str, date] = {}  # the day on which each former member left, so that a confirm can name it
    # By the key of the announcement: the version that was applied, where a later one was rejected.
    applied_as: dict[str, Action] = {}
    rebalanced: date | None = None  # the date of the last rebalance that was applied
    declared: dict[str, Declared] = {}  # since the last close, by the key of the announcement

    def note(self, key: str, done: Done) -> None:
        last, was = next(reversed(self.done.values()), done), self.done.get(key)
        self.done[key] = done
        if done.date != was.date if was else done.date < last.date:
            self.put_in_order()

    def put_in_order(self) -> None:
        for key in sorted(self.done, key=lambda key: self.done[key].date):
            self.done[key] = self.done.pop(key)

    def done_after(self, day: date) -> list[str]:
        return list(takewhile(lambda key: self.done[key].date > day, reversed(self.done)))

    def forget_before(self, day: date) -> None:
        while self.done and self.done[key := next(iter(self.done))].date < day:
            del self.done[key]
            self.applied_as.pop(key, None)

    def last_rebalance(self) -> date:
        """Earlier releases noted a rebalance only in `done`, where a rejected amendment can move its date."""
        applied = (
            done.date for key, done in self.done.items() if key.startswith("rebalance ") and not done.skipped
        )
        return self.rebalanced or max(applied, default=date.min)

    @property
    def by_symbol(self) -> tuple[dict[str, Any], ...]:
        kept_by_rebalances = self.spun_off, self.deferred, self.totals_set, self.floats_set
        return self.leaving, self.waiting_shares, *kept_by_rebalances

    def copy(self) -> "FamilyState":
        fields: list[Any] = [each.copy() if isinstance(each, dict) else each for each in astuple(self)]
        return FamilyState(*fields)


class EquityFamily(Struct):
    """An equity family in a run. `closing` is the last close that it struck."""

    name: str
    rules: Family
    baskets: list[Basket]
    state: FamilyState
    closing: ClosingMarket
    # What the last close had `declared`, with the rates that valued it. It serves only that close's view.
    last_declared: tuple[dict[str, Declared], Rates] | None = None

    def close(self, closing: ClosingMarket) -> None:
        self.last_declared = None
        if self.state.declared:
            self.last_declared, self.state.declared = (self.state.declared, self.closing.rates), {}
        self.closing = closing

    @property
    def securities(self) -> tuple[Security, ...]:
        return self.baskets[0].securities

    def symbols(self) -> set[str]:
        return set(self.baskets[0].symbols)
