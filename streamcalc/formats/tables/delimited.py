"""Splits lines into cells, finding out what separates them."""

import csv
import re
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice

from streamcalc.core.limits import MAX_RECORD_BYTES
from streamcalc.formats.tables.header import HEADER_WITHIN, Row, likeness

SEPARATORS = ",;\t|"
_MAX_COLUMNS = 100_000  # counting the commas of JSON cells
_MAX_LINES_IN_CELL = 1000
_PLAIN_CELL_BYTES = bytes(set(range(ord("!"), ord("~") + 1)) - set(b",\"'"))
_GUARD = re.compile(r"^'(?=[-=+@\t\r\n])")  # what `csv_bytes` puts before a would-be formula
_needs_tidying = re.compile(r"[^!-&(-~]").search  # a space of some kind, or an apostrophe, may be there

csv.field_size_limit(MAX_RECORD_BYTES)


def split_rows(lines: Iterable[str], wanted: Collection[str]) -> tuple[str, Iterator[Row]]:
    """The separator under which a line near the top is most like the `wanted` header, and all the rows."""
    lines = iter(lines)
    top = list(islice(lines, HEADER_WITHIN))

    def fit(separator: str) -> tuple[int, int]:
        return max((likeness(row.cells, wanted) for row in _rows(iter(top), separator)), default=(0, 0))

    separator = max(SEPARATORS, key=fit)
    return separator, _rows(chain(top, lines), separator)


def _rows(lines: Iterator[str], separator: str) -> Iterator[Row]:
    again: deque[str] = deque()  # lines that an unclosed quote took, and gave back
    number = 0

    def next_line() -> str:
        return again.popleft() if again else next(lines, "")

    def quoted(taken: list[str]) -> Iterator[str]:
        yield taken[0]
        size = len(taken[0])
        while len(taken) < _MAX_LINES_IN_CELL and size <= MAX_RECORD_BYTES and (line := next_line()):
            taken.append(line)
            size += len(line)
            yield line

    while line := next_line():
        number += 1
        if len(line) > _MAX_COLUMNS and line.count(separator) > _MAX_COLUMNS:
            yield Row(number, [line.strip()], f"has more than the limit of {_MAX_COLUMNS:,} separators")
            continue
        if '"' not in line:
            line = line.rstrip("\n")
            cells = line.split(separator)
            yield Row(number, list(map(tidy, cells)) if _needs_tidying(line) else cells)
            continue
        taken = [line]
        try:
            cells = next(csv.reader(quoted(taken), delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            again.extendleft(reversed(taken[1:]))
            yield Row(number, [line.strip()], "has a quote that is not closed, or text after a closing quote")
        else:
            yield Row(number, list(map(tidy, cells)))
            number += len(taken) - 1


def plain_cells(lines: bytes, width: int) -> list[str] | None:
    """Row after row, with no step for each. None unless every line has `width` cells that need no tidying."""
    lines, commas = lines.removesuffix(b"\n"), b"," * (width - 1)
    marks = lines.translate(None, _PLAIN_CELL_BYTES)
    if marks != (commas + b"\n") * marks.count(b"\n") + commas:
        return None
    return lines.replace(b"\n", b",").decode().split(",")


def tidy(cell: str) -> str:
    cell = cell.strip()
    return _GUARD.sub("", cell) if cell.startswith("'") else cell
