"""Any CSV of ticks, to trades and quotes, in bounded memory."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from streamcalc.core.errors import InputError
from streamcalc.core.exact import ZERO
from streamcalc.core.limits import MAX_SYMBOLS
from streamcalc.core.model.field_rules import Day, Name, NonNegative, Positive
from streamcalc.formats.files.read_options import Ambiguous, Reading
from streamcalc.formats.files.validation import read_fields
from streamcalc.formats.tables.header import Row
from streamcalc.formats.tables.streamed_table import StreamedTable
from streamcalc.importers import Event
from streamcalc.importers.tick_columns import USUAL_NAMES, Columns, find_columns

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


def tick_events(path: Path, options: TickOptions, reading: Reading) -> Iterator[Event]:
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
    if file.volumes.falls > good / 4:
        raise InputError(f"{path}: the volume falls in {file.volumes.falls} rows, so it is no running total")
    if file.volumes.falls:
        log.warning("%s: %d rows are behind the day's volume, and have size 0", path, file.volumes.falls)
    log.info("%s: %d trades; %d bad rows left out", path, good, bad)


def symbol_in_name(path: Path) -> str:
    """RELIANCE, of RELIANCE_2021-05-20.csv.gz."""
    return re.split(r"[_ ]|(?:\.(?:csv|tsv|txt|gz|zip))+$", path.name, flags=re.IGNORECASE)[0]


class _RunningVolumes:
    """Turns each symbol's running total for a day into sizes."""

    def __init__(self) -> None:
        self._totals: dict[tuple[str, date], Decimal] = {}
        self.falls = 0

    def size(self, symbol: str, day: date, total: Decimal) -> Decimal:
        before = self._totals.get((symbol, day), ZERO)
        if total < before:  # a stale row, whose trade is counted already
            self.falls += 1
            return ZERO
        self._totals[symbol, day] = total
        if len(self._totals) > MAX_SYMBOLS:
            raise InputError(f"running totals for more than the limit of {MAX_SYMBOLS:,} symbols and days")
        return total - before


class _TickFile:
    def __init__(self, path: Path, options: TickOptions, reading: Reading) -> None:
        symbol = symbol_in_name(path) if options.symbol_from_name else options.symbol
        self._symbol = None if symbol is None else read_fields(Name, symbol, key=f"{path}: its symbol")
        self._cumulative = options.cumulative_volume
        self._zone = ZoneInfo(reading.timezone) if reading.timezone else None
        self.volumes = _RunningVolumes()
        self.table = StreamedTable(path, (), reading, USUAL_NAMES.union(options.columns.given().values()))
        self._columns = columns = find_columns(
            self.table, options.columns, cumulative=self._cumulative, has_symbol=bool(symbol)
        )
        self._positions = {name: n for n, name in enumerate(self.table.names)}
        self._numerals = self.table.numerals(self.table.names)
        self._moments = self.table.moments([name for name in (columns.time, columns.date) if name])

    def events(self, row: Row) -> list[Event]:
        if row.flaw:
            raise _BadTick(f"{self.table.path}, row {row.line}: {row.flaw}")
        columns = self._columns
        dated = columns.date and _is_time_of_day(self._cell(row, columns.time))
        prefix = self._read(row, columns.date, self._moments.day) + " " if dated else ""
        ts, day = self._read(row, columns.time, lambda cell: self._when(prefix + cell))
        symbol = self._symbol or self._read(row, columns.symbol, lambda cell: read_fields(Name, cell))
        price = self._number(row, columns.price, Positive)
        bid, ask, size = (
            self._number(row, column, NonNegative) if self._cell(row, column) else None
            for column in (columns.bid, columns.ask, columns.size)
        )
        events: list[Event] = [{"type": "trade", "ts": ts, "symbol": symbol, "price": price}]
        if self._cumulative:
            events[0]["size"] = self.volumes.size(symbol, day, self._number(row, columns.size, NonNegative))
        elif size is not None:
            events[0]["size"] = size
        if bid and ask:
            events.append({"type": "quote", "ts": ts, "symbol": symbol, "bid": bid, "ask": ask})
        return events

    def _when(self, text: str) -> tuple[str | int, date]:
        """The timestamp, and the day for which a running total counts."""
        ts = self._moments.timestamp(text)
        moment = (
            datetime.fromisoformat(ts) if isinstance(ts, str) else datetime.fromtimestamp(ts // 1000, UTC)
        )
        read_fields(Day, moment.date())
        return ts, (moment.astimezone(self._zone) if self._zone else moment).date()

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
