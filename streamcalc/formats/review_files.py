"""The files of a review: the tables that it reads, and the pro-forma and the event that it writes."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import orjson
from msgspec import Struct
from msgspec.structs import FieldInfo, asdict, astuple, fields

from streamcalc.core.errors import InputError
from streamcalc.core.instants import rfc3339
from streamcalc.core.model.currencies import currency_code
from streamcalc.core.model.members import Member
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import read_fields
from streamcalc.formats.files.writing import csv_bytes
from streamcalc.formats.tables.whole_table import Table, read_table

_Row = TypeVar("_Row", bound=Struct)

_MAX_PROBLEMS = 20
_CODES = ("exchange", "currency", "country")


def read_securities(kind: type[_Row], path: Path, reading: Reading) -> list[_Row]:
    """A table with a row for each symbol, and a column for each field of `kind` that has no default.

    An empty cell is None. `kind.problems()`, if there is one, yields a column and what is wrong with it.
    """
    required = [field.name for field in fields(kind) if field.required]
    table = read_table(path, required, reading)
    if not table:
        raise InputError(f"{path}: has a header but no rows")
    problems = list(_symbol_problems(table))
    columns = {field.name: _column(table, field, problems) for field in fields(kind)}
    _refuse(problems)
    rows = [kind(**dict(zip(columns, cells, strict=True))) for cells in zip(*columns.values(), strict=True)]
    for position, row in enumerate(rows):
        if hasattr(row, "problems"):
            problems += (f"{table.where(position, column)}: {problem}" for column, problem in row.problems())
    _refuse(problems)
    return rows


def proforma_csv(members: Sequence[Member]) -> bytes:
    return csv_bytes([Member.__struct_fields__, *map(astuple, members)])


def rebalance_jsonl(
    family: str, ts: int, as_of: date, effective: date, members: Sequence[Member], reserves: Sequence[Member]
) -> bytes:
    """One family has one id for one effective day, so a later event replaces an earlier."""
    event = {
        "type": "rebalance",
        "ts": rfc3339(ts),
        "id": f"{family}-{effective}",
        "family": family,
        "date": effective,
        "as_of": as_of,
        "members": list(map(_given_fields, members)),
        "reserves": list(map(_given_fields, reserves)),
    }
    return orjson.dumps(event, lambda number: orjson.Fragment(f"{number:f}"), orjson.OPT_APPEND_NEWLINE)


def _given_fields(member: Member) -> dict[str, object]:
    return {name: value for name, value in asdict(member).items() if value is not None}


def _symbol_problems(table: Table) -> Iterator[str]:
    first_rows: dict[str, int] = {}
    for position, (symbol, row) in enumerate(zip(table.text("symbol"), table.rows, strict=True)):
        if not symbol:
            yield f"{table.where(position, 'symbol')}: is missing"
        elif (first := first_rows.setdefault(symbol, row)) != row:
            yield f"{table.where(position, 'symbol')}: {symbol!r} is repeated from row {first}"


def _column(table: Table, field: FieldInfo, problems: list[str]) -> Sequence[object]:
    kind = _bare(field.type)
    try:
        if kind is bool:
            return table.booleans(field.name)
        cells = table.numbers(field.name) if kind is Decimal else table.text(field.name)
        if field.name in _CODES:
            cells = list(map(currency_code if field.name == "currency" else str.upper, cells))
        return _converted(table, field, cells)
    except InputError as error:
        problems += error.args
        return []


def _converted(table: Table, field: FieldInfo, cells: list[str]) -> list[object]:
    """Converts a column in one call, which is fast. Only a bad one is gone through to find the rows."""
    distinct = list(set(cells) - {""})
    try:
        values = dict(zip(distinct, read_fields(list[field.type], distinct), strict=True))  # type: ignore[name-defined]
    except InputError:
        raise InputError(*islice(_cell_problems(table, field, cells), _MAX_PROBLEMS + 1)) from None
    return list(map(values.get, cells))


def _cell_problems(table: Table, field: FieldInfo, cells: list[str]) -> Iterator[str]:
    for position, cell in enumerate(cells):
        try:
            if cell:
                read_fields(field.type, cell, key=table.where(position, field.name))
        except InputError as error:
            yield from error.args


def _bare(kind: Any) -> Any:
    """Decimal for `Annotated[Decimal, ...] | None`, and so on."""
    return _bare(get_args(kind)[0]) if get_origin(kind) else kind


def _refuse(problems: list[str]) -> None:
    if problems:
        distinct = list(dict.fromkeys(problems))
        more = ["there are more problems"] if len(distinct) > _MAX_PROBLEMS else []
        raise InputError(*distinct[:_MAX_PROBLEMS], *more)
