"""Writing files so that a failure leaves nothing half-written, and destroys nothing written before."""

import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from types import NoneType
from typing import Any

from streamcalc.core.errors import InputError
from streamcalc.core.exact import plain

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def staged(folder: Path, replacing: Iterable[str] = ()) -> Iterator[Path]:
    """Yields a scratch folder whose entries move into `folder` if the block ends well.

    Entries of `folder` named in `replacing` go even if the block did not write them. Others stay.
    """
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    try:
        new = scratch / "new"
        new.mkdir()
        yield new
        written = {entry.name for entry in new.iterdir()}
        for name in sorted(written.union(replacing)):
            if (folder / name).exists() and (name not in written or (new / name).is_dir()):
                (folder / name).rename(scratch / f"old-{name}")
            if name in written:
                (new / name).replace(folder / name)
        made = []
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for parent in made:
            if not any(parent.iterdir()):
                parent.rmdir()


def write_file(path: Path, content: bytes) -> None:
    with staged(path.parent) as scratch:
        (scratch / path.name).write_bytes(content)


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    return _lines(map(_written, rows))


def csv_of_columns(columns: Mapping[str, Sequence[object]]) -> bytes:
    """The same, with their names as a header. A long table is written sooner this way."""
    return csv_bytes([list(columns)]) + csv_below_header(columns.values())


def csv_below_header(columns: Iterable[Sequence[object]]) -> bytes:
    return _lines(zip(*map(_written_column, columns), strict=True))


def _lines(rows: Iterable[Sequence[str]]) -> bytes:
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
        return plain_numbers(cells)
    elif len(kinds) == 1:
        return list(map(_WRITERS.get(kinds.pop(), _other), cells))
    return _written(cells)


def plain_numbers(numbers: Sequence[Decimal | int | None]) -> list[str]:
    """`plain` of each, and nothing for None."""
    texts = ["" if number is None else str(number) for number in numbers]
    if "E" in "".join(texts).upper():
        return [f"{Decimal(text):f}" if "E" in text or "e" in text else text for text in texts]
    return texts


def _text(text: str) -> str:
    """The csv module takes five times as long, and before Python 3.13 leaves a carriage return unquoted."""
    if text.startswith(_FORMULA_STARTS):
        text = "'" + text
    if "," in text or '"' in text or "\n" in text or "\r" in text:
        return '"' + text.replace('"', '""') + '"'
    return text


def _other(cell: object) -> str:
    return _text(cell) if isinstance(cell, str) else str(cell)


_WRITERS: dict[type, Callable[[Any], str]] = {
    str: _text,
    Decimal: plain,
    int: str,
    bool: {True: "true", False: "false"}.__getitem__,
    NoneType: {None: ""}.__getitem__,
}
