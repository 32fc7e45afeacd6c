"""Finds the header of daily prices among a file's first rows, without loading Arrow for text."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.limits import MAX_UNPACKED_BYTES
from streamcalc.formats.daily_prices.layout import FIELDS, HEADINGS, Heading, Layout, field, layout_of
from streamcalc.formats.files.compression import is_parquet, is_workbook
from streamcalc.formats.files.encodings import read_lines
from streamcalc.formats.files.read_options import AS_WRITTEN, Ambiguous, Reading
from streamcalc.formats.tables.delimited import split_rows
from streamcalc.formats.tables.header import HEADER_WITHIN, Row
from streamcalc.formats.tables.typed_dates import TypedDates
from streamcalc.formats.tables.typed_numbers import is_numeral

_LEVELS = {"", "price", "ticker", "tickers", "symbol", "symbols", "attributes", "field"}


@dataclass(frozen=True)
class Header:
    layout: Layout
    titles: Sequence[str]
    above: Sequence[Row]  # titles
    line: int  # of its last row


def rows_of(path: Path, reading: Reading) -> tuple[str, Iterator[Row]]:
    """The separator, and every row."""
    return split_rows(read_lines(path, reading.encoding, MAX_UNPACKED_BYTES), HEADINGS)


def may_be_prices(path: Path, reading: Reading) -> bool:
    """Tells most files of events by their first lines. Raises InputError for a header with two readings."""
    if ".jsonl" in path.name.lower():
        return False
    if is_parquet(path):
        return not is_parquet_of_events(path)
    return is_workbook(path) or header_of_text(path, reading)[1] is not None


def is_parquet_of_events(path: Path) -> bool:
    import pyarrow as pa  # only for Parquet, and not its functions, which take longer still
    import pyarrow.parquet as pq

    with suppress(pa.ArrowException, OSError, UnicodeError):  # reading it says what is wrong
        return "type" in (name.strip().lower() for name in pq.read_schema(path).names)
    return False


def has_header_of_prices(path: Path) -> bool:
    """For a file that may be anything, such as someone's notes."""
    try:
        if is_workbook(path):
            from streamcalc.formats.tables.xlsx import read_sheet  # openpyxl is slow to import

            top = read_sheet(path, HEADINGS)[:HEADER_WITHIN]
        else:
            top = list(islice(rows_of(path, AS_WRITTEN)[1], HEADER_WITHIN))
    except InputError:
        return False
    if not any(_has_date_and_number(row.cells) for row in top):
        return False
    try:
        return header_among(top, path) is not None
    except InputError:  # it is meant as prices, and reading it will say what is wrong
        return True


def _has_date_and_number(cells: Sequence[str]) -> bool:
    at = next((n for n, cell in enumerate(cells) if is_date(cell)), len(cells))
    return any(is_numeral(cell.lstrip("$")) for cell in cells[at + 1 :])


def header_of_text(path: Path, reading: Reading) -> tuple[str, Header | None]:
    """With the separator."""
    with closing(read_lines(path, reading.encoding, MAX_UNPACKED_BYTES)) as lines:
        separator, rows = split_rows(list(islice(lines, HEADER_WITHIN)), HEADINGS)
    return separator, header_among(list(rows), path)


def header_among(top: Sequence[Row], path: Path) -> Header | None:
    """None if the table is not one of daily prices."""
    if not (top := [row for row in top if any(row.cells)]):
        return None
    if {"type", "ts"} <= set(map(field, top[0].cells)):
        return None
    first, last, headings = _stacked(top) or _single(top)
    begins_with_date = last + 1 < len(top) and is_date(top[last + 1].cells[0])
    if not (layout := layout_of(headings, path, begins_with_date=begins_with_date)):
        return None
    return Header(layout, list(map(title_of, headings)), top[:first], top[last].line)


def title_of(heading: Heading) -> str:
    return heading if isinstance(heading, str) else " ".join(heading).strip()


def is_date(cell: str) -> bool:
    with suppress(ValueError):
        with suppress(Ambiguous):
            TypedDates(AS_WRITTEN).day(cell.split(":")[0][:-3] if ":" in cell else cell)
        return True
    return False


def _single(top: Sequence[Row]) -> tuple[int, int, Sequence[Heading]]:
    def likeness(n: int) -> tuple[int, int]:
        names = set(map(field, top[n].cells))
        return len(names & HEADINGS), len(names)

    dated = next(
        (n for n, row in enumerate(top) if n and len(row.cells) > 1 and is_date(row.cells[0])), len(top)
    )
    at = max(range(dated), key=likeness)
    return at, at, top[at].cells


def _stacked(top: Sequence[Row]) -> tuple[int, int, Sequence[Heading]] | None:
    """yfinance writes three rows: the fields, their symbols, and the name of the first column."""
    for n, (upper, lower) in enumerate(pairwise(top[:6])):
        levels = upper.cells[1:], lower.cells[1:]
        if len(levels[0]) != len(levels[1]) or is_date(lower.cells[0]) or is_numeral(lower.cells[0]):
            continue
        if not any(any(level) and {field(cell) for cell in level if cell} <= FIELDS for level in levels):
            continue
        if not {field(upper.cells[0]), field(lower.cells[0])} <= _LEVELS:  # such as a row of units
            continue
        if list(map(bool, levels[0])) == list(map(bool, levels[1])):
            is_named = n + 2 < len(top) and not any(top[n + 2].cells[1:]) and not is_date(top[n + 2].cells[0])
            return n, n + 1 + is_named, ["date", *zip(*levels, strict=True)]
    return None
