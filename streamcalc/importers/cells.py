"""A source's columns as checked values."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Positive
from streamcalc.formats.files.validation import read_fields
from streamcalc.formats.tables.whole_table import Table


def checked(table: Table, column: str, kind: Any, cells: list[str], *, optional: bool = False) -> list[Any]:
    """`cells`, which are those of `column`, as values of a `kind` from core.model.field_rules."""
    return [
        None if optional and not cell else read_fields(kind, cell, key=table.where(n, column))
        for n, cell in enumerate(cells)
    ]


def positives(table: Table, column: str) -> list[Decimal]:
    return checked(table, column, Positive, table.numbers(column))


def moment_of(ts: str | int, zone: tzinfo | None) -> datetime:
    """An event's timestamp on the clock of `zone`, or else on its own."""
    if isinstance(ts, str):
        moment = datetime.fromisoformat(ts)
    else:
        moment = datetime.fromtimestamp(0, UTC) + timedelta(milliseconds=ts)
    return moment.astimezone(zone) if zone else moment


def column_among(table: Table, names: Sequence[str], what: str) -> str:
    """The one of these `names` that the table has."""
    found = [name for name in names if name in table.columns]
    if len(found) > 1:
        raise InputError(f"{table.path}: {' or '.join(found)} may be {what}; rename or remove one")
    if not found:
        raise InputError(f"{table.path}: no column for {what}, which is one of {', '.join(names)}")
    return found[0]


def refuse_if_empty(table: Table, what: str) -> None:
    if not len(table):
        raise InputError(f"{table.path}: has no {what}")
