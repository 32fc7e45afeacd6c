"""Brings a universe forward from its own date to a later day, by DATA's closes, rates and actions."""

from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.backtest.history import History
from streamcalc.core.actions.policy import leaves_lists
from streamcalc.core.exact import ZERO, exactly
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.model.action_terms import Bonus, Rights, ShareChange, Split
from streamcalc.core.model.events import Action
from streamcalc.core.model.exchanges import TIMEZONES
from streamcalc.review.candidates import Candidate
from streamcalc.review.carried_stocks import CarriedStocks, as_listed, why_gone
from streamcalc.review.rulebook import Rulebook


class Listing(Struct):
    """A row of a universe, as it has come to be."""

    stock: Candidate
    since: date  # a close from before this is older than its price, or under another symbol or share count
    adjusted_at: int = 0  # likewise for an override
    closed_on: int = 0  # the ordinal of the last close that it took
    gone: str | None = None  # why it no longer trades
    cum_prices: dict[str, Decimal] = {}  # its last before each issue, by the action's id


class _Universe(CarriedStocks):
    """It has each company's true count, whenever the family takes a share change."""

    def __init__(
        self, book: Rulebook, listings: Sequence[Listing], history: History, dated: date, day: date
    ) -> None:
        actions, announced_at = history.actions(dated, day), history.announced_between(dated, day)
        super().__init__(book.calculated, (each.stock for each in listings), actions, announced_at)
        self._history, self._day, rows = history, day, self.rows
        self._listings = {id(rows[each.stock.symbol]): each for each in listings if each.stock.symbol in rows}

    def take(self, action: Action) -> None:
        if action.new_symbol or isinstance(action.terms, Split | Bonus | Rights):
            listed, history, eve = self.listed[action.symbol], self._history, action.ex_date - ONE_DAY
            listing = self._listings[id(listed)]
            listing.stock = as_listed(listing.stock, listed)
            _take_closes([listing], history, eve, self._day)
            listing.since, listing.adjusted_at = action.ex_date, history.known_by(eve)
            listing.cum_prices[action.id] = listing.stock.price or ZERO
            listed.member = replace(listed.member, price=listing.stock.price)
        super().take(action)

    def change_shares(self, action: Action, change: ShareChange) -> None:
        listed = self.listed[action.symbol]
        listed.shares, listed.free_float = (
            change.shares or listed.shares,
            change.free_float or listed.free_float,
        )

    def update_listings(self) -> None:
        gone = self.gone()
        for symbol, listed in self.rows.items():
            listing = self._listings[id(listed)]
            listing.stock, listing.gone = as_listed(listing.stock, listed), gone.get(symbol)


@exactly
def brought_forward(
    book: Rulebook, stocks: Sequence[Candidate], dated: date, history: History, day: date
) -> list[Listing]:
    """From the close of `dated` to that of `day`, in the same order."""
    listings = [Listing(stock, dated) for stock in stocks]
    universe = _Universe(book, listings, history, dated, day)
    universe.carry(history.actions(dated, day), day)
    universe.update_listings()
    trading = {listing.stock.symbol: listing for listing in listings if not listing.gone}
    _take_closes(list(trading.values()), history, day, day)
    _find_long_gone(book, trading, dated, history, day)
    currencies = {stock.currency for stock in stocks if stock.currency}
    rates = history.usd_rates(currencies - {"USD"}, dated, day)
    for listing in listings if rates else ():
        if rate := rates.get(listing.stock.currency or ""):
            listing.stock = replace(listing.stock, usd_rate=rate)
    return listings


def _take_closes(listings: Sequence[Listing], history: History, up_to: date, known_on: date) -> None:
    symbols, since = [each.stock.symbol for each in listings], [each.since for each in listings]
    closes = history.last_closes(symbols, since, up_to, known_on)
    for listing, day, price in zip(listings, *closes, strict=True):
        stock = listing.stock
        if stock.symbol in history.overrides and stock.exchange in TIMEZONES:
            closed = date.fromordinal(day) if day else listing.since
            if set_by_hand := history.overridden(
                stock.symbol, stock.exchange, closed, listing.adjusted_at, up_to
            ):
                listing.closed_on, listing.stock = up_to.toordinal(), replace(stock, price=set_by_hand)
                continue
        if day:
            listing.closed_on, listing.stock = day, replace(stock, price=price)


def _find_long_gone(
    book: Rulebook, trading: dict[str, Listing], dated: date, history: History, day: date
) -> None:
    """A universe may still list a company that left before its date, and has had no close since."""
    unpriced = {symbol: listing for symbol, listing in trading.items() if not listing.closed_on}
    if not 0 < len(unpriced) < len(trading):  # with no closes at all, their lack says nothing
        return
    for action in history.actions(dated - timedelta(REMEMBER_DAYS), dated):
        listing = unpriced.get(action.symbol) if leaves_lists(book.calculated, action) else None
        if listing and not history.closes_of(action.symbol, action.ex_date, day, day):
            listing.gone = why_gone(action)
