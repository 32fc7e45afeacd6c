"""The files of a review: the tables that it reads, and the pro-forma and the event that it writes."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from difflib import get_close_matches
from functools import cache
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import orjson
from msgspec import Struct
from msgspec.structs import FieldInfo, asdict, fields

from streamcalc.core.errors import InputError
from streamcalc.core.instants import rfc3339
from streamcalc.core.model.currencies import currency_code
from streamcalc.core.model.events import Rebalance
from streamcalc.core.model.field_rules import Signed
from streamcalc.core.model.members import Member
from streamcalc.formats.files.csv_text import csv_of_columns
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.files.validation import read_fields
from streamcalc.formats.tables.header import require
from streamcalc.formats.tables.whole_table import Table, read_table

_Row = TypeVar("_Row", bound=Struct)

Extras = Mapping[tuple[str, type], str]  # a column and the type of its cells, with the rule that names it

_MAX_PROBLEMS = 20
_CODES = ("exchange", "currency", "country")
_EXPONENT = re.compile(rb'":(?<!\\":)([0-9.]++[Ee][-+][0-9]+)')


@cache
def _columns_of(kind: type[Struct]) -> list[FieldInfo]:
    return [field for field in fields(kind) if field.name not in ("extras", "place", "stand_ins")]


def required_columns(kind: type[Struct], but_for: Collection[str] = ()) -> list[str]:
    return [field.name for field in _columns_of(kind) if field.required and field.name not in but_for]


def read_securities(kind: type[_Row], path: Path, reading: Reading) -> list[_Row]:
    return securities_of(kind, read_table(path, required_columns(kind), reading))


def securities_of(
    kind: type[_Row], table: Table, extras: Extras | None = None, optional: Collection[str] = ()
) -> list[_Row]:
    """From a table with a row for each symbol, and a column for each field of `kind` that has no default.

    An empty cell is None. `kind.problems()`, if there is one, yields a column and what is wrong with it.
    The columns of `extras` go in the field of that name, and `place` says which of their cells are a row's.
    """
    require(table.path, table.columns, required_columns(kind, optional))
    if not table:
        raise InputError(f"{table.path}: has a header but no rows")
    problems = list(_symbol_problems(table))
    columns = {field.name: _column(table, field.name, field.type, problems) for field in _columns_of(kind)}
    if extras:
        columns |= {
            "extras": [_extra_columns(table, extras, problems)] * len(table),
            "place": range(len(table)),
        }
    _refuse(problems)
    rows = _rows(kind, columns)
    if check := getattr(kind, "problems", None):
        problems += (
            f"{table.where(n, column)}: {text}" for n, row in enumerate(rows) for column, text in check(row)
        )
    _refuse(problems)
    return rows


def typed_columns(kind: type[Struct], table: Table, extras: Extras) -> dict[str, list[Any]]:
    """Those that the table has, of all that `securities_of` reads."""
    if not table:
        raise InputError(f"{table.path}: has a header but no rows")
    problems = list(_symbol_problems(table))
    kinds: dict[str, Any] = {name: Signed if of is Decimal else of for name, of in extras}
    kinds |= {field.name: field.type for field in _columns_of(kind)}
    columns = {name: list(_column(table, name, of, problems)) for name, of in kinds.items() if name in table}
    _refuse(problems)
    return columns


def _rows(kind: type[_Row], columns: Mapping[str, Sequence[object]]) -> list[_Row]:
    if kind.__match_args__ == kind.__struct_fields__:  # none is keyword-only
        return list(map(kind, *columns.values()))  # far quicker
    return [kind(**dict(zip(columns, cells, strict=True))) for cells in zip(*columns.values(), strict=True)]


def proforma_csv(members: Sequence[Member]) -> bytes:
    return csv_of_columns({name: list(map(attrgetter(name), members)) for name in Member.__struct_fields__})


def rebalance_id(family: str, effective: date) -> str:
    """One family has one id for one effective day, so a later event replaces an earlier."""
    return f"{family}-{effective}"


def is_review_id(given: str, family: str) -> bool:
    """Whether it is that family's `rebalance_id` of some day."""
    return given[: -len(str(date.max))] == f"{family}-"


def rebalance_jsonl(ts: int, rebalance: Rebalance) -> bytes:
    event = {
        "type": "rebalance",
        "ts": rfc3339(ts),
        "id": rebalance.id,
        "family": rebalance.family,
        "date": rebalance.date,
        "as_of": rebalance.as_of,
        "members": _members_json(rebalance.members),
        "reserves": _members_json(rebalance.reserves),
    }
    if rebalance.doubts:
        event["doubts"] = list(map(_given_fields, rebalance.doubts))
    if rebalance.remembered:
        event["remembered"] = asdict(rebalance.remembered)
    return orjson.dumps(event, lambda number: orjson.Fragment(f"{number:f}"), orjson.OPT_APPEND_NEWLINE)


def _members_json(members: Sequence[Member]) -> orjson.Fragment:
    """Without what is not given, and with no exponent. No text can match: its own quotes are escaped."""
    text = as_json(members)
    for name in ("price", "shares", "weight"):
        text = text.replace(f',"{name}":null'.encode(), b"")
    if b"+" in text or b"-" in text:
        text = _EXPONENT.sub(lambda found: f'":{Decimal(found[1].decode()):f}'.encode(), text)
    return orjson.Fragment(text)


def _given_fields(row: Struct) -> dict[str, object]:
    return {name: value for name, value in asdict(row).items() if value is not None}


def _symbol_problems(table: Table) -> Iterator[str]:
    if len({"", *table.text("symbol")}) > len(table):
        return
    first_rows: dict[str, int] = {}
    for position, (symbol, row) in enumerate(zip(table.text("symbol"), table.rows, strict=True)):
        if not symbol:
            yield f"{table.where(position, 'symbol')}: is missing"
        elif (first := first_rows.setdefault(symbol, row)) != row:
            yield f"{table.where(position, 'symbol')}: {symbol!r} is repeated from row {first}"


def _extra_columns(table: Table, extras: Extras, problems: list[str]) -> dict[object, Sequence[object]]:
    columns: dict[object, Sequence[object]] = {}
    for (name, kind), rule in extras.items():
        found: list[str] = []
        if name in table:
            columns[name, kind] = _column(table, name, Signed if kind is Decimal else kind, found)
        else:
            near = get_close_matches(name, table.columns, 1)
            hint = f"did you mean {near[0]}?" if near else f"its header has {', '.join(table.columns)}"
            problems.append(f"{table.path}: no column {name}, which {rule} names; {hint}")
        problems += (f"{problem} (for {rule})" for problem in found)
    return columns


def _column(table: Table, name: str, of_cells: Any, problems: list[str]) -> Sequence[object]:
    kind = _bare(of_cells)
    try:
        if kind is bool:
            return table.booleans(name)
        cells = table.numbers(name) if kind is Decimal else table.text(name)
        if name in _CODES:
            read = currency_code if name == "currency" else str.upper
            if respelt := {cell: code for cell in set(cells) if (code := read(cell)) != cell}:
                cells = list(map(respelt.get, cells, cells))
        return _converted(table, name, of_cells, cells)
    except InputError as error:
        problems += error.args
        return []


def _converted(table: Table, name: str, of_cells: Any, cells: list[str]) -> list[object]:
    """Tests as few values against the rule as will do. Only a bad column is gone through by row."""
    rule, kind = _rule_of(of_cells), _bare(of_cells)
    values: list[Any]
    if all(cells) and len(set(cells[:20])) == 20:  # so few are likely to repeat
        values = given = list(map(kind, cells))
    else:
        known = {cell: kind(cell) for cell in set(cells) if cell}
        values, given = list(map(known.get, cells)), list(known.values())
    if rule.get("is_range") and (least := min(given, default=0)) > 0:
        given = [least, max(given)]
    if rule and not all(map(rule["holds"], given)):
        raise InputError(*islice(_cell_problems(table, name, of_cells, cells), _MAX_PROBLEMS + 1))
    return values


def _rule_of(kind: Any) -> Any:
    if get_origin(kind) is Annotated:
        return get_args(kind)[1].extra
    return _rule_of(get_args(kind)[0]) if get_origin(kind) else {}


def _cell_problems(table: Table, name: str, of_cells: Any, cells: list[str]) -> Iterator[str]:
    for position, cell in enumerate(cells):
        try:
            if cell:
                read_fields(of_cells, str(cell), key=table.where(position, name))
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
