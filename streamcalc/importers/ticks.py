"""Any CSV of ticks, to trades and quotes, in bounded memory."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Day, Name, NonNegative, Positive
from streamcalc.formats.files.read_options import Ambiguous, Reading
from streamcalc.formats.files.validation import read_fields, shown
from streamcalc.formats.tables.header import Row
from streamcalc.formats.tables.streamed_table import StreamedTable
from streamcalc.importers import Event
from streamcalc.importers.cells import moment_of
from streamcalc.importers.running_totals import with_sizes
from streamcalc.importers.tick_columns import SECURITY_NAMES, USUAL_NAMES, Columns, find_columns
from streamcalc.importers.tick_file_names import symbols_in_names

log = logging.getLogger(__name__)

_T = TypeVar("_T")
_MAX_LISTED = 20
_is_time_of_day = re.compile(r"\d\d?:").match


@dataclass(frozen=True)
class TickOptions:
    columns: Columns
    symbol: str | None = None
    symbol_from_name: bool = False
    cumulative_volume: bool = False
    skip_bad_rows: bool = False


class _BadTick(Exception):
    """Says where and why."""


def merged_tick_events(paths: Iterable[Path], options: TickOptions, reading: Reading) -> Iterator[Event]:
    """File after file; but in time order if there are running totals, which go on from file to file."""
    symbols = symbols_in_names(paths) if options.symbol_from_name else dict.fromkeys(paths, options.symbol)
    files = ((path, tick_events(path, replace(options, symbol=symbols[path]), reading)) for path in symbols)
    if options.cumulative_volume:
        return with_sizes(files, ZoneInfo(reading.timezone) if reading.timezone else None)
    return (event for _, events in files for event in events)


def tick_events(path: Path, options: TickOptions, reading: Reading) -> Iterator[Event]:
    """A trade's size is as its column has it, even if that is a running total."""
    file = _TickFile(path, options, reading)
    good = bad = 0
    for row in file.table:
        try:
            yield from file.events(row)
            good += 1
        except _BadTick as problem:
            if not options.skip_bad_rows:
                raise InputError(f"{problem}; --skip-bad-rows leaves such rows out") from None
            if (bad := bad + 1) <= _MAX_LISTED:
                log.warning("%s", problem)
    if not good:
        raise InputError(f"{path}: has no usable ticks")
    if file.runs_backwards and not options.cumulative_volume:
        log.warning(
            "%s: runs newest first, and of rows with one time, the last in the file sets the price", path
        )
    log.info("%s: %d trades; %d bad rows left out", path, good, bad)


class _TickFile:
    def __init__(self, path: Path, options: TickOptions, reading: Reading) -> None:
        symbol = options.symbol
        self._symbol = None if symbol is None else read_fields(Name, symbol, key=f"{path}: its symbol")
        self._first: datetime | None = None
        self.runs_backwards = False
        self.table = StreamedTable(path, (), reading, USUAL_NAMES.union(options.columns.given().values()))
        self._columns = columns = find_columns(
            self.table, options.columns, cumulative=options.cumulative_volume, has_symbol=bool(symbol)
        )
        self._securities = {name: "" for name in self.table.names if symbol and name in SECURITY_NAMES}
        self._positions = {name: n for n, name in enumerate(self.table.names)}
        self._numerals = self.table.numerals(self.table.names)
        self._moments = self.table.moments([name for name in (columns.time, columns.date) if name])

    def events(self, row: Row) -> list[Event]:
        if row.flaw:
            raise _BadTick(f"{self.table.path}, row {row.line}: {row.flaw}")
        columns = self._columns
        dated = columns.date and _is_time_of_day(self._cell(row, columns.time))
        prefix = self._read(row, columns.date, self._moments.day) + " " if dated else ""
        ts = self._read(row, columns.time, lambda cell: self._when(prefix + cell))
        symbol = self._symbol or self._read(row, columns.symbol, lambda cell: read_fields(Name, cell))
        self._refuse_a_second_security(row)
        price = self._number(row, columns.price, Positive)
        bid, ask, size = (
            self._number(row, column, NonNegative) if self._cell(row, column) else None
            for column in (columns.bid, columns.ask, columns.size)
        )
        events: list[Event] = [{"type": "trade", "ts": ts, "symbol": symbol, "price": price}]
        if size is not None:
            events[0]["size"] = size
        if bid and ask:
            events.append({"type": "quote", "ts": ts, "symbol": symbol, "bid": bid, "ask": ask})
        return events

    def _when(self, text: str) -> str | int:
        ts = self._moments.timestamp(text)
        moment = moment_of(ts, None)
        read_fields(Day, moment.date())
        self._first = self._first or moment
        self.runs_backwards = moment < self._first
        return ts

    def _refuse_a_second_security(self, row: Row) -> None:
        """In a file whose rows are all to get one symbol."""
        for column, first in self._securities.items():
            cell = self._cell(row, column).upper()
            if first and cell and cell != first:
                raise InputError(
                    f"{self.table.path}, row {row.line}, column {column}: has {shown(cell)} after"
                    f" {shown(first)}, so the file is not all {self._symbol}; give --symbol-column {column}"
                )
            self._securities[column] = first or cell

    def _number(self, row: Row, column: str | None, kind: type[Decimal]) -> Decimal:
        return self._read(row, column, lambda cell: read_fields(kind, Decimal(self._numerals.amount(cell))))

    def _cell(self, row: Row, column: str | None) -> str:
        return row.cells[self._positions[column]] if column else ""

    def _read(self, row: Row, column: str | None, read: Callable[[str], _T]) -> _T:
        try:
            return read(self._cell(row, column))
        except (ValueError, InputError, Ambiguous) as error:
            kind = InputError if isinstance(error, Ambiguous) else _BadTick
            raise kind(f"{self.table.path}, row {row.line}, column {column}: {error}") from None
