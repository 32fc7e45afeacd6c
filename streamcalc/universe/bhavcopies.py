"""Bhavcopies as columns, with their volumes and values. Arrow reads one that is as NSE wrote it."""

import logging
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Floats, Ints
from streamcalc.core.model.field_rules import Day, Name, NonNegative
from streamcalc.core.model.symbols import REFUSED, Symbols
from streamcalc.formats.files.compression import IsWorkbook, open_unpacked
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.header import require
from streamcalc.formats.tables.whole_table import Table
from streamcalc.importers import bhavcopy_file
from streamcalc.importers.bhavcopy_file import LAYOUTS, Layout
from streamcalc.importers.cells import checked, positives
from streamcalc.universe.trading import DailyRows

log = logging.getLogger(__name__)

_HEADER_BYTES, _BODY_BYTES = 2000, 4 << 20  # a day has under a megabyte


class _Traded(NamedTuple):
    volume: str
    value: str
    rupees: int  # in a unit of `value`


_TRADED = {  # by the layout's column of dates
    "timestamp": _Traded("tottrdqty", "tottrdval", 1),
    "date1": _Traded("ttl_trd_qnty", "turnover_lacs", 100_000),
    "traddt": _Traded("ttltradgvol", "ttltrfval", 1),
}


class _Columns(NamedTuple):
    """The rows of the wanted series, in the file's order."""

    days: Ints
    slots: Ints
    ranks: Ints  # of their series
    close: Floats
    volume: Floats
    value: Floats


class BhavcopyReader:
    """A share in several of the `series` has the row of the first. Rows after `last` are left out."""

    def __init__(self, symbols: Symbols, reading: Reading, series: Sequence[str], last: date) -> None:
        self._symbols, self._reading, self._series, self._last = symbols, reading, series, last

    def plain(self, path: Path) -> DailyRows | None:
        """None if it is no bhavcopy, or has anything in it that `untidy` must judge."""
        try:
            with open_unpacked(path) as stream:
                header = stream.readline(_HEADER_BYTES).decode("ascii", "replace")
                names = [name.strip().lower() or str(n) for n, name in enumerate(header.split(","))]
                layout = next((each for each in LAYOUTS if set(each).issubset(names)), None)
                if not layout or self._reading.decimal == "comma" or len(set(names)) < len(names):
                    return None
                if len(body := stream.read(_BODY_BYTES)) == _BODY_BYTES:
                    return None
            columns = self._by_arrow(body, names, layout)
        except (IsWorkbook, pa.ArrowException):
            return None
        return columns and self._rows(path, layout, columns)

    def untidy(self, path: Path) -> DailyRows:
        """As a spreadsheet may have saved it. This is slower, and names what is wrong."""
        table, layout, ranks, warnings = bhavcopy_file.read_shares(path, self._reading, self._series)
        traded = _TRADED[layout.date]
        require(path, table.columns, (traded.volume, traded.value))
        days = np.array(
            [day.toordinal() for day in checked(table, layout.date, Day, table.dates(layout.date))]
        )
        kept = np.flatnonzero(days <= self._last.toordinal())
        table = table.only(kept.tolist())
        for warning in warnings if len(kept) else ():
            log.warning("%s", warning)
        slots = self._symbols.member_slots(checked(table, layout.symbol, Name, table.text(layout.symbol)))
        amounts = (checked(table, name, NonNegative, table.numbers(name)) for name in traded[:2])
        numbers = (np.array(each, float) for each in (positives(table, layout.close), *amounts))
        return self._rows(path, layout, _Columns(days[kept], slots, np.array(ranks)[kept], *numbers))

    def _by_arrow(self, body: bytes, names: list[str], layout: Layout) -> _Columns | None:
        traded = _TRADED[layout.date]
        numbers = layout.close, traded.volume, traded.value
        texts = layout.symbol, layout.series, layout.date, *{"ssnid"}.intersection(names)
        types = dict.fromkeys(texts, pa.string()) | dict.fromkeys(numbers, pa.float64())
        table = csv.read_csv(
            pa.py_buffer(body),
            csv.ReadOptions(column_names=names, use_threads=False),
            convert_options=csv.ConvertOptions(column_types=types, include_columns=list(types)),
        )

        def text(name: str) -> pa.ChunkedArray:
            return pc.utf8_trim_whitespace(table[name])

        series = pc.utf8_upper(text(layout.series))
        if {"", "-"}.intersection(series.unique().to_pylist()):
            return None
        if "ssnid" in names and bhavcopy_file.is_interim(text("ssnid").unique().to_pylist()):
            return None
        ranks = pc.index_in(series, pa.array(self._series))
        table = table.filter(ranks.is_valid())
        dates = text(layout.date).unique().to_pylist()
        if len(dates) != 1 or not (day := _ordinal(dates[0], self._reading)):
            return None
        slots = self._symbols.slots(text(layout.symbol).to_pylist())
        close, volume, value = (table[name].to_numpy() for name in numbers)
        is_sound = np.isfinite(close + volume + value) & (close > 0) & (volume >= 0) & (value >= 0)
        if not is_sound.all() or REFUSED in slots:
            return None
        return _Columns(np.full(len(slots), day), slots, ranks.drop_null().to_numpy(), close, volume, value)

    def _rows(self, path: Path, layout: Layout, rows: _Columns) -> DailyRows:
        order = np.lexsort((rows.ranks, rows.slots, rows.days))
        order = order[rows.days[order] <= self._last.toordinal()]
        days, slots, ranks, *numbers = (column[order] for column in rows)
        is_first = np.ones(len(order), bool)
        is_first[1:] = (np.diff(days) != 0) | (np.diff(slots) != 0)
        differs = np.any([np.diff(each) != 0 for each in numbers], axis=0)
        if (clashes := ~is_first[1:] & (np.diff(ranks) == 0) & differs).any():
            raise InputError(
                f"{path}: has a second, different row of {self._symbols.names[slots[clashes.argmax()]]}"
            )
        kept, rupees = np.sort(order[is_first]), _TRADED[layout.date].rupees
        traded = rows.close[kept], rows.volume[kept], rows.value[kept] * rupees
        return DailyRows(path, True, rows.days[kept], rows.slots[kept], *traded, coarseness=int(rupees > 1))


@lru_cache(maxsize=1)
def _ordinal(cell: str, reading: Reading) -> int | None:
    table = Table(Path(), [1], {"date": [cell]}, reading)
    try:
        return int(checked(table, "date", Day, table.dates("date"))[0].toordinal())
    except InputError:
        return None


def refuse_any_cut_short(files: Sequence[DailyRows], symbols: Symbols) -> None:
    """One that was cut at the end of a row shows it only beside the day before or after."""

    def last_day(file: DailyRows) -> bhavcopy_file.Listed:
        day = file.days.max()
        names = [symbols.names[slot] for slot in file.slots[file.days == day].tolist()]
        return bhavcopy_file.Listed(file.path, date.fromordinal(day), names)

    for pair in pairwise(sorted((each for each in files if each.is_bhavcopy), key=lambda f: f.days.max())):
        for file, other in (pair, pair[::-1]):
            if other.slots[-1] not in file.slots:
                last_day(file).refuse_if_cut_short(last_day(other))
