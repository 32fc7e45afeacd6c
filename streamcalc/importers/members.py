"""A plain list of members, or NSE's index weights sheet, priced by a bhavcopy, to a members file."""

import difflib
import logging
import re
from datetime import date
from decimal import Decimal
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.exact import exactly, rounded
from streamcalc.core.model.field_rules import Float, Name, Positive
from streamcalc.formats.files.read_options import Ambiguous, Reading
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.header import require
from streamcalc.formats.tables.typed_dates import TypedDates
from streamcalc.formats.tables.whole_table import Table, read_table
from streamcalc.importers.bhavcopy import Closes, read_bhavcopy
from streamcalc.importers.cells import checked, positives, refuse_if_empty

log = logging.getLogger(__name__)

_CRORE = 10_000_000
_SHEET_SYMBOL = "security_symbol"
_LISTED = {"shares": Positive, "weight": Positive, "free_float": Float, "cap_factor": Positive}
_WEIGHT_TOLERANCE = Decimal("0.0001")  # the sheet gives weights to a hundredth of a percent

_Columns = dict[str, list[Decimal]]


def member_rows(path: Path, bhavcopy: Path, reading: Reading, *, other_day: bool) -> list[list[object]]:
    """The header and the rows. With `other_day`, a sheet may be priced by a day that is not its own."""
    days = read_bhavcopy(bhavcopy, reading)
    if len(days) > 1:
        raise InputError(f"{bhavcopy}: holds {len(days)} days, where the closes of one are needed")
    [(day, closes)] = days.items()

    table = read_table(path, (), reading, usual={"symbol", _SHEET_SYMBOL, *_LISTED})
    if _SHEET_SYMBOL in table.columns and "shares" not in table.columns:
        _check_day(table, day, other_day)
        table = _without_totals(table)
        prices = _prices(table, _SHEET_SYMBOL, closes, bhavcopy)
        columns = {"shares": _index_shares(table, list(prices.values()))}
    else:
        require(path, table.columns, ("symbol", "weight" if "weight" in table else "shares"))
        prices = _prices(table, "symbol", closes, bhavcopy)
        columns = _as_listed(table)

    log.info("%d members at the closes of %s, which is the start date for their definition", len(prices), day)
    rows: list[list[object]] = [["symbol", "exchange", "currency", "country", "price", *columns]]
    for (symbol, price), *numbers in zip(prices.items(), *columns.values(), strict=True):
        rows.append([symbol, "XNSE", "INR", "IN", price, *numbers])
    return rows


def _prices(table: Table, column: str, closes: Closes, bhavcopy: Path) -> Closes:
    refuse_if_empty(table, "members")
    prices, problems = {}, []
    for n, symbol in enumerate(checked(table, column, Name, table.text(column))):
        if symbol in prices:
            problems.append(f"{table.where(n, column)}: {symbol} is listed twice")
        elif symbol in closes:
            prices[symbol] = closes[symbol]
        elif len(problems) < 50:
            near = difflib.get_close_matches(symbol.upper(), closes, 1, cutoff=0.8)
            hint = f"; did you mean {near[0]}?" if near else ""
            problems.append(f"{table.where(n, column)}: {symbol} has no close in {bhavcopy}{hint}")
    if problems:
        raise InputError(*problems)
    return prices


def _as_listed(table: Table) -> _Columns:
    if unused := [name for name in table.columns if name not in ("symbol", *_LISTED)]:
        log.info("%s: passed over the columns %s", table.path, ", ".join(map(shown, unused[:20])))
    return {
        name: checked(table, name, kind, table.numbers(name), optional=name in ("free_float", "cap_factor"))
        for name, kind in _LISTED.items()
        if name in table
    }


def _check_day(sheet: Table, day: date, other_day: bool) -> None:
    """Market values over another day's prices give the sheet's weights, but not the index's shares."""
    stated = re.search(r"last day of trading was (\S+)", sheet.notes, re.IGNORECASE)
    try:
        own_day = TypedDates(sheet.reading).day(stated[1].rstrip(".")) if stated else None
    except (ValueError, Ambiguous):
        own_day = None
    if own_day is None:
        log.warning("%s: names no last day of trading; make sure that it was %s", sheet.path, day)
    elif own_day != day.isoformat() and not other_day:
        raise InputError(
            f"{sheet.path}: is of {own_day}, and the bhavcopy of {day}. Give the bhavcopy of {own_day} for"
            f" the index's own shares, or --other-day for a basket that has the sheet's weights on {day}"
        )


def _without_totals(sheet: Table) -> Table:
    labels = zip(sheet.text(_SHEET_SYMBOL), sheet.text("security_name"), strict=True)
    return sheet.only([n for n, (symbol, name) in enumerate(labels) if symbol or name])


@exactly
def _index_shares(sheet: Table, prices: list[Decimal]) -> list[Decimal]:
    values = positives(sheet, _column(sheet, r"free_float_market_cap.*crore", "market value in crores"))
    column = _column(sheet, r"weight", "weightage")
    total = sum(values)
    for n, (cell, weight) in enumerate(zip(sheet.text(column), positives(sheet, column), strict=True)):
        if abs(values[n] / total - (weight if cell.endswith("%") else weight / 100)) > _WEIGHT_TOLERANCE:
            raise InputError(
                f"{sheet.where(n, column)}: is {cell}, but the market values make it {values[n] / total:.2%};"
                " a member is missing, or the index is capped"
            )
    return [rounded(value * _CRORE / price, 0) for value, price in zip(values, prices, strict=True)]


def _column(sheet: Table, pattern: str, what: str) -> str:
    """NSE's wording of a heading shifts from year to year."""
    names = [name for name in sheet.columns if re.match(pattern, name)]
    if len(names) != 1:
        raise InputError(f"{sheet.path}: a weights sheet has one column of {what}, and this has {len(names)}")
    return names[0]
