"""Members' prices, from one day's bhavcopy."""

import difflib
import logging
from datetime import date
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Name
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.whole_table import Table
from streamcalc.importers.bhavcopy_file import Closes, read_bhavcopy
from streamcalc.importers.cells import checked, refuse_if_empty

log = logging.getLogger(__name__)

NSE_LISTING = {"exchange": "XNSE", "currency": "INR", "country": "IN"}


def closes_of_one_day(bhavcopy: Path, reading: Reading) -> tuple[date, Closes]:
    file = read_bhavcopy(bhavcopy, reading)
    if len(file.days) > 1:
        raise InputError(f"{bhavcopy}: holds {len(file.days)} days, where the closes of one are needed")
    for warning in file.warnings:
        log.warning("%s", warning)
    return next(iter(file.days.items()))


def member_prices(table: Table, column: str, closes: Closes, bhavcopy: Path) -> Closes:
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
