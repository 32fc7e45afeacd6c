"""NSE's monthly sheet of an index's market values and weights."""

import logging
import re
from datetime import date
from decimal import Decimal

from streamcalc.core.errors import InputError
from streamcalc.core.exact import exactly, rounded
from streamcalc.formats.files.read_options import Ambiguous
from streamcalc.formats.tables.typed_dates import TypedDates
from streamcalc.formats.tables.whole_table import Table
from streamcalc.importers.cells import positives

log = logging.getLogger(__name__)

SYMBOL = "security_symbol"
_MARKET_VALUE = r"free_float_market_cap.*crore"
_CRORE = 10_000_000
_WEIGHT_TOLERANCE = Decimal("0.0001")  # the sheet gives weights to a hundredth of a percent


def check_day(sheet: Table, day: date, *, other_day: bool) -> None:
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


def has_market_values(table: Table) -> bool:
    return SYMBOL in table.columns and any(re.match(_MARKET_VALUE, name) for name in table.columns)


def without_totals(sheet: Table) -> Table:
    labels = zip(sheet.text(SYMBOL), sheet.text("security_name"), strict=True)
    return sheet.only([n for n, (symbol, name) in enumerate(labels) if symbol or name])


@exactly
def index_shares(sheet: Table, prices: list[Decimal]) -> list[Decimal]:
    values = positives(sheet, _column(sheet, _MARKET_VALUE, "market value in crores"))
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
