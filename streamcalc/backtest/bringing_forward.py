"""Brings a universe forward from its own date to a later day, by DATA's closes, rates and actions."""

from collections.abc import Sequence
from datetime import date, timedelta
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.backtest.history import History
from streamcalc.core.actions.policy import SHARIAH_REVIEW
from streamcalc.core.actions.price_effects import issue_effect
from streamcalc.core.exact import ONE, ZERO, exactly, trusted
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.model.action_terms import Bonus, Delete, Merger, Rename, Rights, ShareChange, Split
from streamcalc.core.model.events import Action
from streamcalc.core.model.exchanges import TIMEZONES
from streamcalc.review.candidates import Candidate
from streamcalc.review.rulebook import Rulebook


class Move(Struct, frozen=True):
    """Of a price, by its closes alone."""

    symbol: str
    since: date
    up_to: date
    before: Decimal
    after: Decimal


class Listing(Struct):
    """A row of a universe, as it has come to be."""

    stock: Candidate
    since: date  # a close from before this is older than its price, or under another symbol or share count
    adjusted_at: int = 0  # likewise for an override
    closed_on: int = 0  # the ordinal of the last close that it took
    moves: tuple[Move, ...] = ()
    gone: str | None = None  # why it no longer trades


@exactly
def brought_forward(
    book: Rulebook, stocks: Sequence[Candidate], dated: date, history: History, day: date
) -> list[Listing]:
    """From the close of `dated` to that of `day`, in the same order."""
    listings = [Listing(stock, dated) for stock in stocks]
    trading = {listing.stock.symbol: listing for listing in listings}
    for action in history.actions(dated, day):
        if not (listing := trading.get(action.symbol)):
            continue
        if isinstance(action.terms, Split | Bonus | Rights | Rename):
            _take_closes([listing], history, action.ex_date - ONE_DAY, day)
            listing.since, listing.adjusted_at = action.ex_date, history.known_by(action.ex_date - ONE_DAY)
        _take(action, listing, trading, book)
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
            if stock.price and stock.price != price:
                listing.moves += (Move(stock.symbol, listing.since, up_to, stock.price, price),)


def _find_long_gone(
    book: Rulebook, trading: dict[str, Listing], dated: date, history: History, day: date
) -> None:
    """A universe may still list a company that left before its date, and has had no close since."""
    unpriced = {symbol: listing for symbol, listing in trading.items() if not listing.closed_on}
    if not 0 < len(unpriced) < len(trading):  # with no closes at all, their lack says nothing
        return
    for action in history.actions(dated - timedelta(REMEMBER_DAYS), dated):
        listing, why = unpriced.get(action.symbol), _why_gone(book, action)
        if listing and why and not history.closes_of(action.symbol, action.ex_date, day, day):
            listing.gone = why


def _take(action: Action, listing: Listing, trading: dict[str, Listing], book: Rulebook) -> None:
    stock = listing.stock
    match terms := action.terms:
        case Split() | Bonus() | Rights():
            factor, adjustment = issue_effect(terms, stock.price or ZERO, "divisor", ex_start=0)
            shares = stock.shares and trusted(stock.shares * factor)
            listing.stock = replace(
                stock, shares=shares, price=stock.price and trusted(adjustment(stock.price))
            )
        case ShareChange():
            listing.stock = replace(
                stock, shares=terms.shares or stock.shares, free_float=terms.free_float or stock.free_float
            )
        case Rename() if terms.new_symbol in trading:
            trading.pop(stock.symbol).gone = f"it became {terms.new_symbol}, which has a row of its own"
        case Rename():
            listing.stock = replace(stock, symbol=terms.new_symbol)
            trading[terms.new_symbol] = trading.pop(stock.symbol)
        case Merger() | Delete() if why := _why_gone(book, action):
            trading.pop(stock.symbol).gone = why
            if isinstance(terms, Merger) and (acquirer := trading.get(terms.acquirer)):
                acquirer.stock = _with_shares_issued(acquirer.stock, stock, terms)


def _why_gone(book: Rulebook, action: Action) -> str | None:
    match terms := action.terms:
        case Merger():
            return f"it was taken over by {terms.acquirer} on {action.ex_date}"
        case Delete() if _deletes(book, action, terms):
            return f"it was deleted on {action.ex_date}"
    return None


def _deletes(book: Rulebook, action: Action, deletion: Delete) -> bool:
    is_deferred = deletion.reason in book.family.actions.deferred_deletions
    return is_deferred or deletion.reason != SHARIAH_REVIEW or action.names(book.name)


def _with_shares_issued(acquirer: Candidate, target: Candidate, merger: Merger) -> Candidate:
    """The target's free float stays free, as in the calculator."""
    if not (acquirer.shares and acquirer.free_float and target.shares and merger.ratio):
        return acquirer
    issued = target.shares * merger.ratio
    shares = acquirer.shares + issued
    floating = acquirer.shares * acquirer.free_float + issued * (target.free_float or ZERO)
    return replace(acquirer, shares=trusted(shares), free_float=trusted(min(ONE, floating / shares)))
