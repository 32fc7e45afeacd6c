"""A plain list, a fund's holdings or NSE's weights sheet, priced by a bhavcopy, to a members file."""

import logging
from decimal import Decimal
from pathlib import Path

from streamcalc.core.model.field_rules import Float, Positive
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.header import require
from streamcalc.formats.tables.whole_table import Table, read_table
from streamcalc.importers.baskets import nse_sheet
from streamcalc.importers.baskets.holdings import fund_as_list
from streamcalc.importers.baskets.pricing import NSE_LISTING, closes_of_one_day, member_prices
from streamcalc.importers.cells import checked

log = logging.getLogger(__name__)

_LISTED = {"shares": Positive, "weight": Positive, "free_float": Float, "cap_factor": Positive}

_Columns = dict[str, list[Decimal]]


def member_rows(path: Path, bhavcopy: Path, reading: Reading, *, other_day: bool) -> list[list[object]]:
    """The header and the rows. With `other_day`, a sheet may be priced by a day that is not its own."""
    day, closes = closes_of_one_day(bhavcopy, reading)
    if (table := fund_as_list(path, bhavcopy, reading)) is None:
        table = read_table(path, (), reading, usual={"symbol", nse_sheet.SYMBOL, *_LISTED})
    if nse_sheet.SYMBOL in table.columns and "shares" not in table.columns:
        nse_sheet.check_day(table, day, other_day=other_day)
        table = nse_sheet.without_totals(table)
        prices = member_prices(table, nse_sheet.SYMBOL, closes, bhavcopy)
        columns = {"shares": nse_sheet.index_shares(table, list(prices.values()))}
    else:
        require(path, table.columns, ("symbol", "weight" if "weight" in table else "shares"))
        prices = member_prices(table, "symbol", closes, bhavcopy)
        columns = _as_listed(table)

    log.info("%d members at the closes of %s, which is the start date for their definition", len(prices), day)
    rows: list[list[object]] = [["symbol", *NSE_LISTING, "price", *columns]]
    for (symbol, price), *numbers in zip(prices.items(), *columns.values(), strict=True):
        rows.append([symbol, *NSE_LISTING.values(), price, *numbers])
    return rows


def _as_listed(table: Table) -> _Columns:
    if unused := [name for name in table.columns if name not in ("symbol", *_LISTED)]:
        log.info("%s: passed over the columns %s", table.path, ", ".join(map(shown, unused[:20])))
    return {
        name: checked(table, name, kind, table.numbers(name), optional=name in ("free_float", "cap_factor"))
        for name, kind in _LISTED.items()
        if name in table
    }
