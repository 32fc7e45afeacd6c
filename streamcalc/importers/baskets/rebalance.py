"""A provider's weights sheet, a fund's holdings or a plain list of members, to a rebalance event."""

import logging
import re
from dataclasses import dataclass
from datetime import date, time
from decimal import ROUND_HALF_UP, Context, Decimal
from pathlib import Path
from typing import Any

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Country, Currency, Float, Mic, Name, NonNegative, Positive
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.whole_table import Table, read_table
from streamcalc.importers import Event
from streamcalc.importers.baskets import nse_sheet
from streamcalc.importers.baskets.holdings import fund_as_list
from streamcalc.importers.baskets.pricing import NSE_LISTING, closes_of_one_day, member_prices
from streamcalc.importers.cells import checked, column_among, positives, refuse_if_empty
from streamcalc.importers.nse import in_mumbai

log = logging.getLogger(__name__)

_SYMBOLS = ("symbol", nse_sheet.SYMBOL, "ticker", "nse_symbol")
_SHARES = ("shares", "index_shares")
_is_weight = re.compile(r"(?:index_|%_?)?weight(?:age)?s?(?:_?(?:\((?:in_)?%\)|%|pct|percent))?").fullmatch
_LISTING = {"exchange": Mic, "currency": Currency, "country": Country}
_FACTORS = {"free_float": Float, "cap_factor": Positive}
_NOTIONAL = Decimal(10**12)  # rupees, of a basket made from weights. No level depends on it.
_SIGNIFICANT = Context(prec=15, rounding=ROUND_HALF_UP)
_MOST_ROUNDING = Decimal("0.01")  # of the weights' sum

_Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class RebalanceOptions:
    family: str
    day: date  # it takes effect after that day's close
    at: time
    bhavcopy: Path | None = None
    as_of: date | None = None
    other_day: bool = False
    by_weight: bool = False


def rebalance_event(path: Path, options: RebalanceOptions, reading: Reading) -> Event:
    if (table := fund_as_list(path, options.bhavcopy, reading, by_weight=options.by_weight)) is None:
        table = read_table(path, (), reading, usual={*_SYMBOLS, *_SHARES, "weight", "price"})
    symbol = column_among(table, _SYMBOLS, "the symbol")
    if symbol == nse_sheet.SYMBOL:
        table = nse_sheet.without_totals(table)
    refuse_if_empty(table, "members")
    size = _size_column(table, options)
    if size:
        table = _without_leavers(table, symbol, size)
    columns = {"symbol": _symbols(table, symbol), **_listings(table)}

    as_of = options.as_of
    if options.bhavcopy:
        as_of, columns["price"] = _priced(table, columns, symbol, options.bhavcopy, options)
    elif "price" in table:
        columns["price"] = checked(table, "price", Positive, table.numbers("price"), optional=True)
    if as_of and as_of > options.day:
        raise InputError(f"--date {options.day}: is before {as_of}, the day whose prices fixed the shares")
    columns |= _sizes(table, size, columns["price"] if options.bhavcopy else None)

    if unused := [name for name in table.columns if name not in (symbol, size, *columns)]:
        log.info("%s: passed over the columns %s", path, ", ".join(map(shown, unused[:20])))
    family, day = options.family, options.day
    log.info("%d members of %s after the close of %s, fixed on %s", len(table), family, day, as_of or day)
    return {
        "type": "rebalance",
        "ts": in_mumbai(as_of or day, options.at),
        "id": f"{family}-{day}",  # as a review's, so that either replaces the other
        "family": family,
        "date": day,
        "as_of": as_of or day,
        "members": [
            {name: value for name, value in zip(columns, row, strict=True) if value is not None}
            for row in zip(*columns.values(), strict=True)
        ],
    }


def _size_column(table: Table, options: RebalanceOptions) -> str | None:
    """None for NSE's sheet, whose market values are finer than its weights."""
    if not options.by_weight:
        if any(name in table and any(table.text(name)) for name in _SHARES):
            return column_among(table, _SHARES, "the shares")
        if nse_sheet.has_market_values(table):
            return None
    if not (weights := list(filter(_is_weight, table.columns))):
        raise InputError(f"{table.path}: no column weight{'' if options.by_weight else ' or shares'}")
    return column_among(table, weights, "the weight")


def _without_leavers(table: Table, symbol: str, size: str) -> Table:
    sizes = checked(table, size, NonNegative, table.numbers(size))
    if not any(sizes):
        raise InputError(f"{table.path}: column {size} is 0 in every row")
    if leavers := [name for name, number in zip(table.text(symbol), sizes, strict=True) if not number]:
        log.warning("%s: left out, since their %s is 0: %s", table.path, size, ", ".join(leavers))
    return table.only([n for n, number in enumerate(sizes) if number])


def _symbols(table: Table, column: str) -> list[str]:
    symbols, seen = checked(table, column, Name, table.text(column)), set()
    for n, symbol in enumerate(symbols):
        if symbol in seen:
            raise InputError(f"{table.where(n, column)}: {symbol} is listed twice")
        seen.add(symbol)
    return symbols


def _listings(table: Table) -> _Columns:
    """NSE's, where the sheet does not say. One that says anything else must say all three."""
    given = {
        name: checked(table, name, kind, table.text(name)) for name, kind in _LISTING.items() if name in table
    }
    indian = {*NSE_LISTING.values(), "XBOM"}
    foreign = next((cell for cells in given.values() for cell in cells if cell not in indian), None)
    if foreign and (absent := [name for name in _LISTING if name not in given]):
        raise InputError(
            f"{table.path}: has a member of {foreign}, and so needs a column {' and '.join(absent)}"
        )
    return {name: given.get(name) or [usual] * len(table) for name, usual in NSE_LISTING.items()}


def _priced(
    table: Table, columns: _Columns, symbol: str, bhavcopy: Path, options: RebalanceOptions
) -> tuple[date, list[Decimal]]:
    day, closes = closes_of_one_day(bhavcopy, table.reading)
    if options.as_of not in (None, day):
        raise InputError(f"--as-of {options.as_of}: is not the day of {bhavcopy}, {day}")
    for n, currency in enumerate(columns["currency"]):
        if currency != NSE_LISTING["currency"]:
            raise InputError(f"{table.where(n, 'currency')}: is {currency}, and a bhavcopy's prices are INR")
    if symbol == nse_sheet.SYMBOL:
        nse_sheet.check_day(table, day, other_day=options.other_day)
    return day, list(member_prices(table, symbol, closes, bhavcopy).values())


def _sizes(table: Table, size: str | None, closes: list[Decimal] | None) -> _Columns:
    if size is None:
        if closes is None:
            raise InputError(f"{table.path}: its market values need prices; give --bhavcopy, of its own day")
        return {"shares": nse_sheet.index_shares(table, closes)}
    if size in _SHARES:
        factors = {name: kind for name, kind in _FACTORS.items() if name in table}
        if factors and size == "index_shares":
            raise InputError(
                f"{table.path}: index_shares may already allow for {' and '.join(factors)};"
                " remove those columns if so, or else name it shares"
            )
        return {"shares": positives(table, size)} | {
            name: checked(table, name, kind, table.numbers(name), optional=True)
            for name, kind in factors.items()
        }
    weights = _weights(table, size)
    if closes is None:
        log.warning(
            '%s: weights alone suit only method = "shares", and hold at the close of --date;'
            " --bhavcopy turns them into shares",
            table.path,
        )
        return {"weight": weights}
    shares = [
        _SIGNIFICANT.divide(weight * _NOTIONAL, close) for weight, close in zip(weights, closes, strict=True)
    ]
    return {"shares": [Decimal(f"{number:f}") for number in shares], "weight": weights}


def _weights(table: Table, column: str) -> list[Decimal]:
    """As fractions. Only their own rounding may keep them from adding up to 1, or to 100."""
    weights = positives(table, column)
    total = sum(weights, Decimal())
    last_digit = Decimal(1).scaleb(min(int(weight.as_tuple().exponent) for weight in weights))
    for whole in (1,) if table.text(column)[0].endswith("%") else (1, 100):
        rounding = max(len(weights) * last_digit / 2, whole * Decimal("1e-9"))
        if abs(total - whole) <= rounding and abs(total - whole) < whole * _MOST_ROUNDING:
            log.info("%s: the weights add up to %s, and are scaled to 1", table.path, total)
            return [_SIGNIFICANT.divide(weight, total) for weight in weights]
    raise InputError(
        f"{table.path}: column {column} adds up to {total}, and not to 1 or 100; a member may be missing"
    )
