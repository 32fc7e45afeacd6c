"""Moves a selection from the selection day's prices to the weighting day's."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from operator import attrgetter
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict, replace

from streamcalc.core.actions.policy import NamedFamily
from streamcalc.core.errors import InputError
from streamcalc.core.model.events import Action
from streamcalc.core.model.field_rules import Float, Name, Positive
from streamcalc.review.candidates import Candidate, grouped
from streamcalc.review.carried_selection import Interval, carried
from streamcalc.review.decisions import Decisions, listed
from streamcalc.review.rules import Rules, Selection

Repricing = Callable[[Selection, Decisions], Selection]


class Price(Struct, frozen=True, kw_only=True):
    """A row of a prices file. `shares` and `free_float` are for what has changed since the selection day."""

    symbol: Name
    price: Positive | None
    usd_rate: Positive | None = None
    shares: Positive | None = None
    free_float: Float | None = None


def at_prices(
    family: NamedFamily,
    rules: Rules[Any],
    prices: Sequence[Price],
    actions: Sequence[Action],
    announced_at: Callable[[Action], int],
    day: date,
) -> Repricing:
    """`actions` are those that count after the selection day, and up to the weighting `day`."""
    has_rates = any(row.usd_rate for row in prices)  # one currency needs none
    usable = [row for row in prices if row.price and (row.usd_rate or not has_rates)]
    priced = {row.symbol for row in usable}

    def move(selection: Selection, decisions: Decisions) -> Selection:
        interval = Interval(family, actions, announced_at, day, priced.__contains__)
        selection = carried(selection, interval, decisions)
        if not has_rates and len(currencies := {str(stock.currency) for stock in selection.members}) > 1:
            raise InputError(
                f"the prices file has no usd_rate, which members in {' and '.join(sorted(currencies))} need"
            )
        may_miss = rules.missing_price == "selection_day"
        selection = _repriced(selection, usable, may_miss=may_miss, decisions=decisions)
        warn_of_mixed_rates(selection.members, "the prices file", decisions)
        return selection

    return move


def _repriced(
    selection: Selection, prices: Iterable[Price], *, may_miss: bool, decisions: Decisions
) -> Selection:
    """A security without a price keeps the selection day's: any reserve, and a member if `may_miss`."""
    known = _by_new_symbols(selection, prices)
    if missing := [stock.symbol for stock in selection.members if stock.symbol not in known]:
        if not may_miss or len(missing) == len(selection.members):
            raise InputError(f"the prices file has no price and usd_rate for the selected {listed(missing)}")
        decisions.warn(f"not in the prices file, so weighted at the selection day's price: {listed(missing)}")
    return with_given(selection, known.values())


def _by_new_symbols(selection: Selection, prices: Iterable[Price]) -> dict[str, Price]:
    known = {row.symbol: row for row in prices}
    for now, was in selection.former.items():  # the file may have the selection day's symbols
        if now not in known and was in known and was not in selection.former:
            known[now] = replace(known[was], symbol=now)
    return known


def with_given(selection: Selection, prices: Iterable[Price]) -> Selection:
    """Each cell of `prices` that is filled wins. A member's rate serves all who lack one in its currency."""
    known = _by_new_symbols(selection, prices)
    rows = ((stock, known[stock.symbol]) for stock in selection.members if stock.symbol in known)
    rates = {stock.currency: row.usd_rate for stock, row in rows if row.usd_rate}

    def updated(stock: Candidate) -> Candidate:
        stock = replace(stock, usd_rate=rates.get(stock.currency, stock.usd_rate))
        if row := known.get(stock.symbol):
            return replace(stock, **{column: value for column, value in asdict(row).items() if value})
        return stock

    members, reserves = list(map(updated, selection.members)), list(map(updated, selection.reserves))
    for stock in members:
        for column, problem in stock.problems():
            raise InputError(f"the prices file, symbol {stock.symbol}, column {column}: {problem}")
    counted = {symbol for symbol, row in known.items() if row.shares}
    waiting = {symbol: change for symbol, change in selection.waiting.items() if symbol not in counted}
    return replace(selection, members=members, reserves=reserves, waiting=waiting)


def warn_of_mixed_rates(stocks: Sequence[Candidate], where: str, decisions: Decisions) -> None:
    """The calculator has one rate for a currency, so it cannot reproduce weights that rest on two."""
    if len(pairs := set(map(attrgetter("currency", "usd_rate"), stocks))) == len(dict(pairs)):
        return
    rated = (stock for stock in stocks if stock.currency and stock.usd_rate)
    for currency, same in grouped(rated, by=lambda stock: str(stock.currency)).items():
        if odd := next((stock for stock in same if stock.usd_rate != same[0].usd_rate), None):
            decisions.warn(
                f"{where} has more than one usd_rate for {currency}: "
                f"{same[0].usd_rate} for {same[0].symbol}, {odd.usd_rate} for {odd.symbol}"
            )
