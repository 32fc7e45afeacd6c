"""A fund's holdings as it publishes them: titles above, sections and totals within, disclaimers below."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.tables.delimited import split_rows
from streamcalc.formats.tables.header import HEADER_WITHIN, Row
from streamcalc.formats.tables.typed_numbers import is_numeral
from streamcalc.formats.tables.whole_table import Table, text_unless_workbook

# Our name for a column, and the funds' names for it, in small letters with single spaces between.
_HEADINGS = {
    "ticker": r"(issuer |holding |stock )?ticker",
    "isin": r"isin( code| no| number)?",
    "name": r"(security |holding |company )?name|holdings?|company( issuer.*)?|name of (the )?instrument.*",
    "kind": r"asset class|class of shares|security type",
    "shares": r"shares( held)?|number of shares|shares? par( value)?|quantity|nominal",
    "weight": r"weight( %)?|% (of|to) (funds?|net assets?|nav|aum)|% tna|percent of fund",
    "exchange": r"exchange",
    "country": r"location|country|trade country name",
    "currency": r"(market|local) currency",
}
# No plain list of members has one of these.
_is_a_funds = re.compile(
    r"asset class|class of shares|shares held|holding ticker|% (of|to) .*|% tna|percent of fund|name of .*"
).fullmatch
_USUAL = ("ticker", "issuer_ticker", "holding_ticker", "isin", "isin_code", "quantity", "shares", "sedol")
_NOTHING = re.compile(r"-*|n\.?/?a\.?|nil", re.IGNORECASE)
_may_be_position = re.compile(r'.{0,200}\d%?"?[,;\t|].{0,200}\d%?"?[,;\t|]').match  # unlike a disclaimer
_is_of_other_assets = re.compile(
    r"\W*(\w\W+)?(derivative|(index|stock|equity) (futures|options)"
    r"|debt|money market|fixed income|short.term)",
    re.IGNORECASE,
).match
_is_of_equities = re.compile(
    r"\W*(\w\W+)?(equit|units (issued by|of) (reit|invit|real|infra))", re.IGNORECASE
).match


def read_holdings(path: Path, reading: Reading) -> Table | None:
    """Each position, under the names of `_HEADINGS`. None if the file is not a fund's."""
    if (text := text_unless_workbook(path, reading)) is None:
        from streamcalc.formats.tables.xlsx import read_sheet  # openpyxl is slow to import

        separator, rows = None, read_sheet(path, _USUAL)
    else:
        separator, split = split_rows(io.StringIO(text), _USUAL)
        rows = list(split)
    for n, header in enumerate(rows[:HEADER_WITHIN]):
        if places := _places(header):
            found = list(_positions(path, header, places, rows[n + 1 :]))
            columns = {name: [cells[name] for _, cells in found] for name in (*places, "kind")}
            return Table(path, [line for line, _ in found], columns, reading, separator)
    return None


def _places(row: Row) -> dict[str, int]:
    """Of the columns that we read. Empty unless it is a fund's header."""
    names = [" ".join(re.findall(r"[a-z]+|%", cell.lower())) for cell in row.cells]
    places = {
        ours: at
        for at, name in reversed(list(enumerate(names)))
        for ours, theirs in _HEADINGS.items()
        if re.fullmatch(theirs, name)
    }
    is_whole = places.keys() & {"ticker", "isin"} and places.keys() & {"shares", "weight"}
    return places if is_whole and "symbol" not in names and any(map(_is_a_funds, names)) else {}


def _positions(
    path: Path, header: Row, places: dict[str, int], rows: list[Row]
) -> Iterator[tuple[int, dict[str, str]]]:
    """Under a heading such as Derivatives, that heading is each row's kind."""
    section, width = "", len(header.cells)
    size = "shares" if "shares" in places else "weight"
    for row in rows:
        if not (filled := [cell for cell in row.cells if not _NOTHING.fullmatch(cell)]):
            continue
        if any(cell.lower().startswith("grand total") for cell in filled):
            return  # tables of NAVs and derivatives follow
        if _places(row):
            if not section:
                raise InputError(f"{path}, row {row.line}: begins a second table of holdings; remove one")
            continue
        cells = {name: row.cells[at] if at < len(row.cells) else "" for name, at in places.items()}
        cells = {name: "" if _NOTHING.fullmatch(cell) else cell for name, cell in cells.items()}
        code = cells.get("isin") or cells.get("ticker") or ""
        is_position = is_numeral(cells[size]) or (len(filled) > 1 and re.fullmatch(r"[A-Z0-9&.-]+", code))
        if row.flaw and _may_be_position(row.cells[0]):
            raise InputError(f"{path}, row {row.line}: {row.flaw}")
        if not is_position:
            if heading := next(filter(_is_of_other_assets, filled), None):
                section = heading
            elif any(map(_is_of_equities, filled)):
                section = ""
        elif not (code or cells.get("name")) or re.match(
            r"(sub.?)?total\b", "" if code else cells["name"].lower()
        ):
            continue
        elif len(row.cells) != width and not section:
            raise InputError(
                f"{path}, row {row.line}: has {len(row.cells)} cells where the header has {width}"
            )
        else:
            yield row.line, cells | {"kind": section or cells.get("kind", "")}
