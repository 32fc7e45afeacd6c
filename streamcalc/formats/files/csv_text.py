"""CSV as we write it: numbers have no exponent, and text stays text in a spreadsheet."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from types import NoneType
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    return _lines(map(_written, rows))


def csv_of_columns(columns: Mapping[str, Sequence[object]]) -> bytes:
    """The same, with their names as a header. A long table is written sooner this way."""
    return csv_bytes([list(columns)]) + csv_below_header(columns.values())


def csv_below_header(columns: Iterable[Sequence[object]]) -> bytes:
    return _lines(zip(*map(_written_column, columns), strict=True))


def csv_cells(rows: Iterable[Iterable[object]]) -> list[str]:
    """Each row as a part of a line, for one that many lines repeat."""
    return [",".join(_written(row)) for row in rows]


def _lines(rows: Iterable[Sequence[str]]) -> bytes:
    """Of cells, or runs of them, that are written already."""
    return "\n".join([*[",".join(row) or '""' * len(row) for row in rows], ""]).encode()


def _written(cells: Iterable[object]) -> list[str]:
    return [_WRITERS.get(type(cell), _other)(cell) for cell in cells]


def _written_column(cells: Sequence[Any]) -> Sequence[str]:
    kinds = set(map(type, cells))
    if kinds == {str}:
        whole = "\0" + "\0".join(cells)
        if _text(whole) == whole and not any(
            f"\0{start}" in whole for start in _FORMULA_STARTS if start in whole
        ):
            return cells
    elif kinds <= {Decimal, int, NoneType}:
        return csv_numbers(cells)
    elif len(kinds) == 1:
        return list(map(_WRITERS.get(kinds.pop(), _other), cells))
    return _written(cells)


def csv_numbers(numbers: Sequence[Decimal | int | None]) -> list[str]:
    """With no exponent, and nothing for None. Few have one, and `str` is quicker than `format`."""
    texts = ["" if number is None else str(number) for number in numbers]
    if "E" in (whole := "".join(texts)) or "e" in whole:
        return [f"{Decimal(text):f}" if "E" in text or "e" in text else text for text in texts]
    return texts


def _text(text: str) -> str:
    """The csv module is slower, and before Python 3.13 leaves a carriage return unquoted."""
    if text.startswith(_FORMULA_STARTS):
        text = "'" + text
    if "," in text or '"' in text or "\n" in text or "\r" in text:
        return '"' + text.replace('"', '""') + '"'
    return text


def _other(cell: object) -> str:
    return _text(cell) if isinstance(cell, str) else str(cell)


_WRITERS: dict[type, Callable[[Any], str]] = {
    str: _text,
    Decimal: "{:f}".format,
    int: str,
    bool: {True: "true", False: "false"}.__getitem__,
    NoneType: {None: ""}.__getitem__,
}
