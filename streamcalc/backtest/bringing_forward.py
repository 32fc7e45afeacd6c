"""Brings a universe forward from its own date to a later day, by DATA's closes, rates and actions."""

from collections.abc import Sequence
from datetime import date

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.backtest.history import History
from streamcalc.backtest.universes import Universe
from streamcalc.core.exact import ONE, ZERO, exactly, trusted
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.maintenance.actions.policy import SHARIAH_REVIEW
from streamcalc.core.maintenance.adjusted_basket import issue_effect
from streamcalc.core.model.action_terms import Bonus, Delete, Merger, Rename, Rights, ShareChange, Split
from streamcalc.core.model.events import Action
from streamcalc.review.candidates import Candidate
from streamcalc.review.rulebook import Rulebook


class Listing(Struct):
    """A row of a universe, as it has come to be."""

    stock: Candidate
    since: date  # a close from before this is older than its price, or under another symbol or share count
    closed_on: int = 0  # the ordinal of the last close that it took
    gone: str | None = None  # why it no longer trades


@exactly
def brought_forward(book: Rulebook, universe: Universe, history: History, day: date) -> list[Listing]:
    """In the universe's order."""
    listings = [Listing(stock, universe.date) for stock in universe.stocks]
    trading = {listing.stock.symbol: listing for listing in listings}
    for action in history.actions(universe.date, day):
        if not (listing := trading.get(action.symbol)):
            continue
        if isinstance(action.terms, Split | Bonus | Rights | Rename):
            _take_closes([listing], history, action.ex_date - ONE_DAY, day)
            listing.since = action.ex_date
        _take(action, listing, trading, book)
    _take_closes(list(trading.values()), history, day, day)
    currencies = {stock.currency for stock in universe.stocks if stock.currency}
    rates = history.usd_rates(currencies - {"USD"}, universe.date, day)
    for listing in listings if rates else ():
        if rate := rates.get(listing.stock.currency or ""):
            listing.stock = replace(listing.stock, usd_rate=rate)
    return listings


def _take_closes(listings: Sequence[Listing], history: History, up_to: date, known_on: date) -> None:
    symbols, since = [each.stock.symbol for each in listings], [each.since for each in listings]
    closes = history.last_closes(symbols, since, up_to, known_on)
    for listing, day, price in zip(listings, *closes, strict=True):
        if day:
            listing.closed_on, listing.stock = day, replace(listing.stock, price=price)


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
        case Merger():
            trading.pop(stock.symbol).gone = f"it was taken over by {terms.acquirer} on {action.ex_date}"
            if terms.ratio and (acquirer := trading.get(terms.acquirer)):
                acquirer.stock = _with_shares_issued(acquirer.stock, stock, terms)
        case Delete() if _deletes(book, action, terms):
            trading.pop(stock.symbol).gone = f"it was deleted on {action.ex_date}"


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
