"""The ECB's euro reference rates, to fixings."""

import logging
from collections.abc import Iterator
from datetime import date, datetime, time
from decimal import ROUND_HALF_UP, Context, Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Day, Positive, is_pair
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.whole_table import read_table
from streamcalc.importers import Event
from streamcalc.importers.cells import checked, refuse_if_empty

log = logging.getLogger(__name__)

NAME, AT = "ECB", time(16)  # of its fixings, and their time in Frankfurt

_CROSS = Context(prec=12, rounding=ROUND_HALF_UP)

_PerEuro = dict[str, Decimal]


def fixing_events(path: Path, name: str, at: time, reading: Reading) -> Iterator[Event]:
    days = _read_rates(path, reading)
    log.info("%s: fixings named %s for %d days, %s to %s", path, name, len(days), min(days), max(days))
    for day, rates in sorted(days.items()):
        ts = datetime.combine(day, at, ZoneInfo("Europe/Berlin"))
        for pair, rate in sorted(_pairs(rates).items()):
            yield {"type": "fixing", "ts": ts, "pair": pair, "rate": rate, "name": name, "date": day}


def _pairs(rates: _PerEuro) -> dict[str, Decimal]:
    """The engine crosses through the dollar and never the euro, so each rate is also given per dollar."""
    pairs = {f"EUR{currency}": rate for currency, rate in rates.items()}
    if dollar := rates.get("USD"):
        pairs |= {
            f"USD{other}": _CROSS.divide(rate, dollar) for other, rate in rates.items() if other != "USD"
        }
    return pairs


def _read_rates(path: Path, reading: Reading) -> dict[date, _PerEuro]:
    table = read_table(path, ("date",), reading, usual=("usd",)).without("N/A", "-")
    refuse_if_empty(table, "rates")
    if "eur" in table.columns or "euro" in table.columns:
        raise InputError(f"{path}: has a column for the euro, so its rates are not the ECB's, per euro")
    columns = {}
    for name in table.columns:
        if is_pair("EUR" + name.upper()):
            columns[name.upper()] = checked(table, name, Positive, table.numbers(name), optional=True)
        elif name != "date":
            log.warning("%s: passed over the column %s, which is not a currency", path, shown(name))
    if not columns:
        raise InputError(f"{path}: has no column named for a currency, such as USD")

    days: dict[date, _PerEuro] = {}
    for n, day in enumerate(checked(table, "date", Day, table.dates("date"))):
        rates = {currency: column[n] for currency, column in columns.items() if column[n]}
        if days.setdefault(day, rates) != rates:
            raise InputError(f"{table.where(n, 'date')}: {day} is there twice, with different rates")
    return days
