"""A source's columns as checked values."""

from decimal import Decimal
from typing import Any

from streamcalc.core.errors import InputError
from streamcalc.core.model.field_rules import Positive
from streamcalc.formats.files.validation import read_fields
from streamcalc.formats.tables.whole_table import Table


def checked(table: Table, column: str, kind: Any, cells: list[str], *, optional: bool = False) -> list[Any]:
    """`cells`, which are those of `column`, as values of a `kind` from core.values."""
    return [
        None if optional and not cell else read_fields(kind, cell, key=table.where(n, column))
        for n, cell in enumerate(cells)
    ]


def positives(table: Table, column: str) -> list[Decimal]:
    return checked(table, column, Positive, table.numbers(column))


def refuse_if_empty(table: Table, what: str) -> None:
    if not len(table):
        raise InputError(f"{table.path}: has no {what}")
