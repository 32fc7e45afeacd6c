"""A table of dates and interest rates, such as FRED's, to `rate` events."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.market.interest_rates import DatedRate, InterestRates, largest_if_fractions
from streamcalc.core.model.field_rules import Day, Name, Signed
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import read_fields, shown
from streamcalc.formats.tables.typed_words import keyword
from streamcalc.formats.tables.whole_table import Table, read_table
from streamcalc.importers import Event
from streamcalc.importers.cells import checked, column_among, refuse_if_empty

log = logging.getLogger(__name__)

_DATES = ("date", "observation_date", "effective_date", "time_period", "day")
_VALUES = ("rate", "rate_(%)", "rate_%", "value", "obs_value", "close", "yield")  # none names its rate
_NAMES = ("name", "rate_type", "series_id")
_NO_VALUE = (".", "-", "ND", "NA", "N/A", "#N/A", "NaN", "nan", "null")
_TO_PERCENT = {"percent": 0, "fraction": 2, "bp": -2}  # powers of ten

_Series = dict[date, Decimal]


def rate_events(
    path: Path, name: str | None, column: str | None, unit: str | None, reading: Reading
) -> Iterator[Event]:
    """Each is stamped as its date begins in UTC, since no level uses it until that day has closed."""
    table = read_table(path, (), reading, usual=(*_DATES, *_VALUES, *_NAMES)).without(*_NO_VALUE)
    dated = column_among(table, _DATES, "the date")
    refuse_if_empty(table, "rates")
    days, rates = checked(table, dated, Day, table.dates(dated)), list[tuple[date, str, Decimal]]()
    columns = _value_columns(table, dated, column)
    if name and len(columns) > 1:
        raise InputError(f"{path}: has the rates {', '.join(columns)}; --column says which is {name}")
    for each in columns:
        own_unit, values = _values(table, each, unit)
        for title, series in _by_name(table, each, days, _names(table, each, name), values).items():
            if not own_unit:
                _refuse_other_units(path, title, series)
            log.info("%s: %s for %d days, %s to %s", path, title, len(series), min(series), max(series))
            rates += ((day, title, value) for day, value in series.items())
    if not rates:
        raise InputError(f"{path}: has no rates")
    for day, title, value in sorted(rates):
        ts = datetime.combine(day, time(), UTC)
        yield {"type": "rate", "ts": ts, "name": title, "date": day, "value": value}


def _value_columns(table: Table, dated: str, given: str | None) -> list[str]:
    others = [name for name in table.columns if name != dated and name not in _NAMES]
    if given and keyword(given) not in others:
        raise InputError(f"{table.path}: no column {shown(given)} of rates; it has {', '.join(others)}")
    if given:
        return [keyword(given)]
    if not others or any(name in _VALUES for name in others):
        return [column_among(table, _VALUES, "the rate")]
    words = [name for name in others if not any(map(str.isdigit, "".join(table.text(name))))]
    for name in words:
        log.warning("%s: passed over the column %s, which has no numbers", table.path, shown(name))
    return [name for name in others if name not in words]


def _names(table: Table, column: str, given: str | None) -> list[str]:
    """Each row's: the name given, else its own, else its column's."""
    if named := next((name for name in _NAMES if name in table.columns), None):
        names = checked(table, named, Name, table.text(named))
        if given and len(set(names)) > 1:
            raise InputError(f"{table.path}: names several rates in its column {named}, so leave --name out")
        if not given:
            return names
    if not given and (column in _VALUES or not column.replace("_", "").isalnum()):
        raise InputError(f"{table.path}: does not name its rate; give --name, such as --name SOFR")
    return [given or read_fields(Name, column.upper(), key=f"{table.path}: the header")] * len(table)


def _values(table: Table, column: str, unit: str | None) -> tuple[str | None, list[Decimal | None]]:
    """The unit, if it is given or written in every cell; and the values in percent."""
    cells = table.text(column)
    if signs := [cell.endswith("%") for cell in cells if cell]:
        if any(signs) and unit not in (None, "percent"):
            raise InputError(f"{table.path}: its column {column} has % signs, so leave --unit out")
        unit = "percent" if all(signs) else unit
    bare = replace(table, columns=table.columns | {column: [cell.rstrip("% \xa0") for cell in cells]})
    values = checked(bare, column, Signed, bare.numbers(column), optional=True)
    return unit, [value and value.scaleb(_TO_PERCENT[unit or "percent"]) + 0 for value in values]


def _by_name(
    table: Table, column: str, days: list[date], names: list[str], values: list[Decimal | None]
) -> dict[str, _Series]:
    found: dict[str, _Series] = {}
    for n, (day, name, value) in enumerate(zip(days, names, values, strict=True)):
        if value is not None and found.setdefault(name, {}).setdefault(day, value) != value:
            raise InputError(f"{table.where(n, column)}: {day} is there twice, with different rates")
    return found


def _refuse_other_units(path: Path, name: str, series: _Series) -> None:
    if largest := largest_if_fractions(series.values()):
        raise InputError(
            f"{path}: {name} looks like fractions, since none is beyond {largest:f}. If that means "
            f"{largest.scaleb(2):f}%, give --unit fraction; if it means {largest:f}%, --unit percent"
        )
    known = InterestRates()
    for day, value in sorted(series.items()):
        known.add(DatedRate(name, day, value, 0))
        if (rate := known.latest(name, day)) and rate.doubt:
            raise InputError(f"{path}: {rate.doubt}. Correct it, or say with --unit what all of them are")
