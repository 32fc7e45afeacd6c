"""The rows of an xlsx workbook."""

import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import Any

import openpyxl

from streamcalc.core.errors import InputError
from streamcalc.core.limits import MAX_TABLE_BYTES
from streamcalc.formats.files.compression import too_large
from streamcalc.formats.tables.delimited import tidy
from streamcalc.formats.tables.header import HEADER_WITHIN, MAX_CELLS, Row, likeness, too_many_cells
from streamcalc.formats.tables.typed_numbers import Stored


def read_sheet(path: Path, wanted: Collection[str]) -> list[Row]:
    """The rows of the one visible sheet that has the `wanted` header."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_TABLE_BYTES:
                raise too_large(path, MAX_TABLE_BYTES)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            sheets = dict(_sheets(path))
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise InputError(f"{path}: cannot be read as an xlsx workbook: {error}") from None

    fits = {
        title: max(likeness(row.cells, wanted)[0] for row in rows[:HEADER_WITHIN])
        for title, rows in sheets.items()
        if rows
    }
    best = [title for title, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1 and fits[best[0]]:
        raise InputError(f"{path}: sheets {' and '.join(best)} each hold such a table; hide all but one")
    return sheets[best[0]] if best else []


def _sheets(path: Path) -> Iterator[tuple[str, list[Row]]]:
    # One view has the formulas' saved results; only the other shows that a formula is there.
    with (
        path.open("rb") as file,  # given a name, openpyxl would go by its ending
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as results,
        closing(openpyxl.load_workbook(file, read_only=True)) as formulas,
    ):
        room = MAX_CELLS  # a few bytes can name a cell far out
        for sheet in results.worksheets:
            if sheet.sheet_state != "visible":
                continue
            views = sheet, formulas[sheet.title]
            for view in views:
                view.reset_dimensions()  # some programs state too small a size
            rows = []
            for number, (saved, typed) in enumerate(zip(*(view.rows for view in views), strict=True), 1):
                if (room := room - len(saved) - 1) < 0:
                    raise too_many_cells(path)
                if any(cells := list(map(_text, saved, typed))):
                    rows.append(Row(number, cells))
            yield sheet.title, _squared(rows, path)


def _squared(rows: list[Row], path: Path) -> list[Row]:
    width = max((len(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise too_many_cells(path)
    for row in rows:
        row.cells += [""] * (width - len(row.cells))
    return rows


def _text(saved: Any, typed: Any) -> str:
    value = saved.value
    if value is None:
        never_calculated = typed.data_type == "f" and saved.data_type == "n"
        return "#FORMULA WITH NO SAVED RESULT" if never_calculated else ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        number = Decimal(repr(value).removesuffix(".0"))
        return Stored(f"{number:f}") if number.is_finite() and abs(number.adjusted()) < 100 else repr(value)
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return tidy(unicodedata.normalize("NFC", str(value)))
