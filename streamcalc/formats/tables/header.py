"""Finds the table among a file's rows: titles above, the header, the body, notes below.

A row is passed over only if it cannot be one of the table's. One that may be, however damaged, is kept
with its flaw, for the reader to refuse.
"""

import logging
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.footnotes import is_note, is_title
from streamcalc.formats.tables.typed_words import keyword, misnamed

log = logging.getLogger(__name__)

HEADER_WITHIN = 50  # rows of the top
MAX_CELLS = 10_000_000  # of a table that is read whole, empty ones too
_MAX_NOTES = 200


@dataclass(slots=True)
class Row:
    line: int
    cells: list[str]
    flaw: str | None = None


def likeness(cells: list[str], wanted: Collection[str]) -> tuple[int, int]:
    """How much like the header a row is: by the wanted names in it, then by its width."""
    names = {keyword(cell) for cell in cells if cell}
    return len(names.intersection(wanted)), len(names) if wanted else min(len(names), 2)


def find_table(path: Path, rows: Iterator[Row], wanted: Collection[str]) -> tuple[list[str], Iterator[Row]]:
    """The names of the columns, "" for one that has none, and the rows of the body."""
    top = list(islice(rows, HEADER_WITHIN))
    if not any(any(row.cells) for row in top):
        raise InputError(f"{path}: is empty, where a header and rows are expected")
    at = max(range(len(top)), key=lambda n: likeness(top[n].cells, wanted))
    if not likeness(top[at].cells, wanted)[0]:
        at = next(n for n, row in enumerate(top) if any(row.cells))
        if wanted:  # no header to be found: the caller will say which columns it lacks
            return [keyword(cell) for cell in top[at].cells], iter(())
    names = [keyword(cell) for cell in top[at].cells]
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise InputError(f"{path}, row {top[at].line}: two columns are named {shown(twice[0])}")
    for row in top[:at]:
        if not is_title(row.cells, len(names)):
            raise InputError(f"{path}, row {row.line}: looks like data, but is above the header")
    return names, _body(path, names, chain(top[at + 1 :], rows))


def require(path: Path, names: Collection[str], required: Collection[str], reader: str = "") -> None:
    if missing := [name for name in required if name not in names]:
        hint = next(filter(None, (misnamed(name, names) for name in missing)), None)
        found = f"its header has {', '.join(shown(name) for name in islice(filter(None, names), 40))}"
        why = reader and f", which {reader} reads"
        raise InputError(f"{path}: no column {', '.join(missing)}{why}; {hint or found}")


def too_many_cells(path: Path) -> InputError:
    return InputError(f"{path}: spans more than the limit of {MAX_CELLS:,} cells")


def _body(path: Path, names: list[str], rows: Iterator[Row]) -> Iterator[Row]:
    width = len(names)
    named = max(n for n, name in enumerate(names, 1) if name)
    notes: list[Row] = []  # held back: they are notes only if no row of the table follows
    last: Row | None = None

    def checked(row: Row) -> Row:
        if row.flaw is None and len(row.cells) != width:
            hint = "; a cell that holds the separator needs quotes" if len(row.cells) > width else ""
            row.flaw = f"has {len(row.cells)} cells where the header has {width}{hint}"
        elif row.flaw is None and named < width and any(row.cells[named:]):
            row.flaw = "has a cell beyond the last named column"
        return row

    for row in rows:
        if not any(row.cells):
            continue
        may_wait = not row.flaw and len(notes) < _MAX_NOTES
        if last and may_wait and is_note(row.cells, names, last.cells, set_off=row.line > last.line + 1):
            notes.append(row)
        else:
            if notes:
                yield from map(checked, notes)
                notes.clear()
            last = row
            yield checked(row)
    if notes:
        first = shown(next(filter(None, notes[0].cells)))
        log.warning("%s: passed over the notes below the table, from row %d: %s", path, notes[0].line, first)
