"""The list of coming corporate actions in NSE's daily archive: bcDDMMYYYY.csv, alone or in PRDDMMYY.zip."""

import csv
import re
import zipfile
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path, PurePosixPath

from msgspec import structs

from streamcalc.core.errors import InputError
from streamcalc.core.limits import MAX_TABLE_BYTES
from streamcalc.formats.files.compression import DAMAGE, too_large
from streamcalc.formats.tables.typed_words import keyword
from streamcalc.formats.tables.whole_table import Table
from streamcalc.importers.nse import EQUITY_SERIES

COLUMNS = ("symbol", "series", "purpose", "ex_dt")

_HEADER = "SERIES,SYMBOL,SECURITY,RECORD_DT,BC_STRT_DT,BC_END_DT,EX_DT,ND_STRT_DT,ND_END_DT,PURPOSE"
_NAMED = re.compile(r"(?<![a-z])(?:bc|pr)(\d\d)(\d\d)(?:20)?(\d\d)(?!\d)", re.IGNORECASE)
_DATE = r" *(?:\d+[-/]\w+[-/]\d+)? *"
_ROW = re.compile(rf"([^,]*,[^,]*),([^\"]*?),((?:{_DATE},){{6}})([^\",][^\"]*)")


def _day_in_name(name: str) -> date | None:
    """Nothing inside the list says which day's it is."""
    if found := _NAMED.search(name):
        with suppress(ValueError):
            return date(2000 + int(found[3]), int(found[2]), int(found[1]))
    return None


def day_of_list(path: Path) -> date | None:
    return _day_in_name(name_in_zip(path, "bc") or "") or _day_in_name(path.name)


def name_in_zip(path: Path, prefix: str) -> str | None:
    """Of the archive's file that begins so. None if `path` is no such archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (OSError, ValueError, *DAMAGE):
        return None  # the usual reader says what is wrong
    is_wanted = re.compile(rf"{prefix}\d{{6,8}}\.csv", re.IGNORECASE).fullmatch
    found = [name for name in names if is_wanted(PurePosixPath(name).name)]
    return found[0] if len(found) == 1 else None


def text_in_zip(path: Path, prefix: str) -> str | None:
    if not (name := name_in_zip(path, prefix)):
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.getinfo(name).file_size > MAX_TABLE_BYTES:
                raise too_large(path, MAX_TABLE_BYTES)
            text = archive.read(name).decode("utf-8-sig", "replace")  # only companies' names are not ASCII
    except (OSError, RuntimeError, *DAMAGE) as error:
        raise InputError(f"{path}: {name} cannot be unpacked: {error}") from None
    return "".join(f"{line}\n" for line in text.splitlines())


def with_quotes(text: str) -> str:
    """NSE does not quote a name or a purpose that has a comma. The six dates between tell them apart."""
    header, *lines = text.split("\n")
    if header.strip() != _HEADER:
        return text
    for n, line in enumerate(lines):
        if line.count(",") > _HEADER.count(",") and (row := _ROW.fullmatch(line)):
            lines[n] = f'{row[1]},"{row[2]}",{row[3]}"{row[4]}"'
    return "\n".join([header, *lines])


def as_export(table: Table) -> Table:
    """With the export's columns, and one row for an action where the list has one for each series."""
    keys = list(zip(*map(table.text, ("symbol", "ex_dt", "purpose")), strict=True))
    rows: dict[tuple[str, ...], int] = {}
    for n, (key, series) in enumerate(zip(keys, table.text("series"), strict=True)):
        if key not in rows or series.upper() in EQUITY_SERIES:
            rows[key] = n
    faces = _face_values(table.path)
    columns = table.columns | {
        "ex_date": table.text("ex_dt"),
        "face_value": [faces.get(symbol, "") for symbol in table.text("symbol")],
    }
    reading = structs.replace(table.reading, date_order=table.reading.date_order or _order_of(table))
    return replace(table, columns=columns, reading=reading).only(sorted(rows.values()))


def _order_of(table: Table) -> str | None:
    """NSE writes 03/01/2025 for 3 January. Any other form is a spreadsheet's, which may have swapped them."""
    is_nses = re.compile(r"(\d\d/(0\d|1[0-2])/\d{4})?").fullmatch
    return "dmy" if all(map(is_nses, table.text("ex_dt"))) else None


def _face_values(path: Path) -> dict[str, str]:
    """From the archive's file of market caps, which the older ones lack."""
    header, *rows = list(csv.reader((text_in_zip(path, "mcap") or "").splitlines())) or [[]]
    names = [keyword(cell).partition("(")[0] for cell in header]
    whole = (dict(zip(names, map(str.strip, row), strict=True)) for row in rows if len(row) == len(names))
    return {row.get("symbol", ""): row.get("face_value", "") for row in whole}
