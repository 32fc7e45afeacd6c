"""Knows a vendor's list by its content, and reads it a row at a time."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import astuple

from streamcalc.core.errors import InputError
from streamcalc.core.limits import MAX_TABLE_BYTES
from streamcalc.feeds.lists.layouts import LAYOUTS, TRUEDATA, Layout
from streamcalc.feeds.lists.listing import Listing
from streamcalc.formats.files.compression import is_workbook, open_unpacked
from streamcalc.formats.files.encodings import read_lines, read_text
from streamcalc.formats.tables.delimited import split_rows
from streamcalc.formats.tables.header import HEADER_WITHIN

_PLAIN = {"token", "symbol"}
_TELLING = _PLAIN.union(*(layout.telling.split() for layout in LAYOUTS))
_ROWS_AT = ("data", "results", "Records")  # where a reply of the vendor's API has them
_Rows = tuple[Layout, Iterable[Sequence[str]]]


def read_listing(path: Path, encoding: str | None) -> Listing | None:
    """None for any other table. Raises InputError."""
    if is_workbook(path):
        return None
    with open_unpacked(path) as stream:
        is_json = stream.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"[", b"{"))
    with closing(read_lines(path, encoding, MAX_TABLE_BYTES)) as lines:
        if not (found := _json_rows(path, encoding) if is_json else _csv_rows(path, lines)):
            return None
        layout, rows = found
        listing = Listing(layout.vendor, filter(None, (layout.read(*row) for row in rows)))
    if listing.exchanges:
        return listing
    if not is_json and set(layout.columns) >= _PLAIN:  # someone's own table, made from the vendor's
        return None
    raise InputError(
        f"{path}: is a list of {layout.vendor}'s, but has no share and no future that we can read"
    )


def _layout(names: Collection[str]) -> Layout | None:
    """A table that has been given the columns token and symbol is read by those."""
    for layout in LAYOUTS:
        is_plain = _PLAIN.issubset(names) and layout.vendor not in ("angel-one", "openalgo")
        if not is_plain and all(name in names for name in layout.telling.split()):
            return layout
    return None


def _csv_rows(path: Path, lines: Iterator[str]) -> _Rows | None:
    _, rows = split_rows(lines, _TELLING)
    for row in islice(rows, HEADER_WITHIN):
        header = [cell.strip().lower().replace(" ", "_") for cell in row.cells]
        if layout := _layout(header):
            places = [header.index(name) if name in header else None for name in layout.columns]
            return layout, _picked(path, (row.cells for row in rows), places)
    return None


def _picked(path: Path, rows: Iterable[Sequence[str]], places: list[int | None]) -> Iterator[list[str]]:
    """A short row at the very end shows a download that broke off. A data frame writes a token as 7.0."""
    width, is_short = max(place or 0 for place in places) + 1, False
    for cells in rows:
        if len(cells) >= width:
            is_short = False
            yield ["" if place is None else cells[place].strip().removesuffix(".0") for place in places]
        elif len(cells) > 1:
            is_short = True
    if is_short:
        raise InputError(f"{path}: its last row is cut short; download it again")


def _json_rows(path: Path, encoding: str | None) -> _Rows:
    text, decode = read_text(path, encoding), msgspec.json.decode
    try:
        whole = decode(text, type=list[msgspec.Raw] | dict[str, msgspec.Raw])
        if isinstance(whole, dict):
            whole = next((decode(whole[key], type=list[msgspec.Raw]) for key in _ROWS_AT if key in whole), [])
        for first in map(decode, whole[:HEADER_WITHIN]):
            if isinstance(first, list) and len(first) >= (width := len(TRUEDATA.columns)):
                lists = (row for row in map(decode, whole) if isinstance(row, list) and len(row) >= width)
                return TRUEDATA, [list(map(_text, row[:width])) for row in lists]
            if isinstance(first, dict) and (layout := _layout(first)):
                fields = [(name, Any, None) for name in layout.columns]
                read = msgspec.json.Decoder(msgspec.defstruct("Row", fields)).decode
                objects = (read(raw) for raw in whole if memoryview(raw)[0] == ord("{"))
                return layout, [list(map(_text, astuple(row))) for row in objects]
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not a whole list in JSON: {error}; download it again") from None
    raise InputError(
        f"{path}: is JSON, but no list of instruments that we know; give a table of token,symbol"
    )


def _text(value: object) -> str:
    if isinstance(value, str):
        return value.strip()
    return str(int(value)) if type(value) is int or (type(value) is float and value.is_integer()) else ""
