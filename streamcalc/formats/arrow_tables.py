"""Tables in memory, in and out. Anything that Arrow can take will do: pandas, polars, a dict of columns."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime, time
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from streamcalc.core.errors import InputError
from streamcalc.core.model.events import Batch
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.daily_prices.files import daily_prices_of
from streamcalc.formats.event_files.parquet import read_parquet
from streamcalc.formats.event_files.price_tables import Input
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.tables.typed_numbers import Stored
from streamcalc.formats.tables.typed_words import keyword
from streamcalc.formats.tables.whole_table import Table


def _as_given(table: object, name: str) -> Any:
    try:
        return pa.table(table)
    except (pa.ArrowException, TypeError, ValueError, KeyError) as error:
        cause = str(error)
        if isinstance(table, Mapping) and any(hasattr(each, "columns") for each in table.values()):
            cause = "it is a mapping of tables; join them into one, with a column symbol"
        elif hasattr(table, "to_frame"):
            cause = "it is a series; give its to_frame()"
        raise InputError(f"{name}: cannot be taken as an Arrow table: {cause}") from None


def _arrow(table: object, name: str) -> Any:
    found = _as_given(table, name)
    names = list(map(keyword, found.column_names))
    if twice := [column for column in names if names.count(column) > 1]:
        raise InputError(f"{name}: two columns are named {twice[0]}")
    return pa.table(list(map(_usual, names, found.columns)), names)


def _usual(name: str, column: Any) -> Any:
    """Without the types that would not come through Parquet."""
    if pa.types.is_dictionary(column.type) and pa.types.is_string_view(column.type.value_type):  # polars'
        parts = [each.dictionary.cast(pa.string()).take(each.indices) for each in column.chunks]
        return pa.chunked_array(parts, pa.string())
    if name in ("date", "ex_date", "as_of") and pa.types.is_timestamp(column.type) and column.type.tz:
        return pc.local_timestamp(column)
    return column


def as_table(table: object, name: str) -> Table:
    """As though it had been read from a file, so that it meets the same checks."""
    found = _arrow(table, name)
    columns = {}
    for heading, column in zip(found.column_names, found.columns, strict=True):
        if pa.types.is_floating(column.type):  # Arrow writes the shortest digits, for 32 bits too
            cells = (None if c in (None, "nan") else Decimal(c) for c in column.cast(pa.string()).to_pylist())
            columns[heading] = list(map(_cell, cells))
        else:
            columns[heading] = list(map(_cell, column.to_pylist()))
    return Table(Path(name), list(range(1, found.num_rows + 1)), columns)


def _cell(value: object) -> str:
    if isinstance(value, Decimal) and value.is_finite():
        return Stored(f"{value:f}")
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value).strip()


class _Named(io.BytesIO):
    """A file in memory that messages can name."""

    label = ""

    def __str__(self) -> str:
        return self.label


def table_input(table: object, name: str, *, trade_ids: bool) -> Input:
    """Daily prices, or else events."""
    found = _as_given(table, name)
    events = partial(table_events, found, name, trade_ids=trade_ids)
    return Input(f"{name} row", daily_prices_of(found, name, traded=False), events)


def table_events(table: object, name: str, symbols: Symbols, *, trade_ids: bool) -> Iterator[Batch]:
    """By way of Parquet, so that a table means exactly what the same event file would."""
    found, file = _arrow(table, name), _Named()
    file.label = name
    try:
        pq.write_table(found, file, compression="none", store_schema=False)
    except pa.ArrowException as error:
        raise InputError(f"{name}: cannot be read as events: {error}") from None
    decoder = Decoder(symbols, f"{name} row", trade_ids=trade_ids, from_file=True)
    yield from read_parquet(cast(Path, file), decoder, AS_WRITTEN)


def arrow_of(columns: Mapping[str, str], rows: Iterable[Sequence[object]]) -> Any:
    """`columns` gives each one's name and Arrow type. Decimals become floats."""
    cells = list(zip(*rows, strict=True)) or [()] * len(columns)
    arrays = (
        pa.array([float(c) if isinstance(c, Decimal) else c for c in column], pa.type_for_alias(kind))
        for kind, column in zip(columns.values(), cells, strict=True)
    )
    return pa.table(dict(zip(columns, arrays, strict=True)))
