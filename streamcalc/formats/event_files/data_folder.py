"""DATA folders: finding the event files, and reading each as batches."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamcalc.core.errors import InputError
from streamcalc.core.model.action_terms import Unusable
from streamcalc.core.model.events import Action, Batch, Reject
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import REJECTED, ROW_BITS, joined
from streamcalc.formats.daily_prices.header import has_header_of_prices
from streamcalc.formats.event_files.csv_rows import EventRows, Records
from streamcalc.formats.event_files.jsonl import expect_ticks, read_json_lines
from streamcalc.formats.event_files.price_tables import Input, prices_in
from streamcalc.formats.event_files.time_order import TimeOrder
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.events.single_event import frame_rows, read_object
from streamcalc.formats.files.compression import open_unpacked
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Reading

_JSON_LINES = (".jsonl", ".jsonl.gz")
ENDINGS = (*_JSON_LINES, ".csv", ".csv.gz", ".parquet")
_NOT_EVENTS = ("indices", "expected")
_WORTH_ARROW = 1 << 20  # bytes of CSV; less is read row by row in the time that Arrow takes to load


def event_files(
    data: Sequence[Path], apart: Iterable[Path] = (), endings: tuple[str, ...] = ENDINGS
) -> list[Path]:
    """In order of path, which settles ties in time. Folders in `apart` are passed over."""
    left_out = {folder.resolve() for folder in apart}
    found: dict[Path, Path] = {}
    for n, given in enumerate(data):
        if not given.exists():
            raise InputError(f"{given}: no such file or folder")
        files = list(_under(given, left_out, {given.resolve()}, endings)) if given.is_dir() else [given]
        may_be_empty = n == 0 and len(data) > 1 and (given / "indices").is_dir()
        if not (_holds_events(files[0], endings) if files else may_be_empty):
            raise InputError(f"{given}: has no event files ({', '.join('*' + ending for ending in endings)})")
        found |= {file.resolve(): file for file in files}
    return sorted(found.values(), key=lambda file: file.absolute().as_posix())


def _under(folder: Path, left_out: set[Path], above: set[Path], endings: tuple[str, ...]) -> Iterator[Path]:
    for entry in folder.iterdir():
        if entry.name.startswith((".", "~$")):
            continue
        if not entry.is_dir():
            if _holds_events(entry, endings):
                yield entry
        elif entry.name not in _NOT_EVENTS and entry.resolve() not in left_out | above:
            yield from _under(entry, left_out, above | {entry.resolve()}, endings)


def _holds_events(path: Path, endings: tuple[str, ...]) -> bool:
    """A workbook or a text file does only if it holds daily prices. Stooq's archives are of text files."""
    name = path.name.lower()
    return name.endswith(endings) or (name.endswith((".xlsx", ".txt")) and has_header_of_prices(path))


def file_input(path: Path, reading: Reading, *, trade_ids: bool = True) -> Input:
    events = partial(read_events, path, reading=reading, trade_ids=trade_ids)
    return Input(source_of(path), prices_in(path, reading), events)


def source_of(path: Path) -> str:
    return f"{path} {'line' if '.jsonl' in path.name.lower() else 'row'}"


def read_events(path: Path, symbols: Symbols, reading: Reading, *, trade_ids: bool = True) -> Iterator[Batch]:
    decoder = Decoder(symbols, source_of(path), trade_ids=trade_ids, from_file=True)
    if path.name.lower().endswith(".parquet"):
        from streamcalc.formats.event_files.parquet import read_parquet

        yield from read_parquet(path, decoder, reading)
    elif path.name.lower().endswith(_JSON_LINES) or not _is_large(path):
        yield from _decoded(_as_json(path, reading), decoder)
    else:
        from streamcalc.formats.event_files.plain_csv import plain_batches

        rows = EventRows(path, reading)
        if (done := (yield from plain_batches(rows, decoder))) is not None:
            yield from _decoded(rows.as_json(rows.after(done)), decoder)


def _is_large(path: Path) -> bool:
    with open_unpacked(path) as stream:
        return len(stream.read(_WORTH_ARROW)) == _WORTH_ARROW


def _decoded(parts: Iterator[Records | Batch], decoder: Decoder) -> Iterator[Batch]:
    for are_rejects, run in groupby(parts, lambda part: isinstance(part, Batch)):
        alike: Iterator[Any] = run
        yield from alike if are_rejects else decoder.decode_each(alike)


def read_events_with_text(path: Path, symbols: Symbols, reading: Reading) -> Iterator[Batch]:
    """For sending on: each row's own JSON is in its `ids`."""
    decoder = Decoder(symbols, source_of(path), trade_ids=False, from_file=True)
    for part in _as_json(path, reading):
        if isinstance(part, Batch):
            yield part
            continue
        (records, numbers), batch = part, decoder.decode(*part)
        positions = batch.ticks.position
        places = np.searchsorted(numbers, positions >> ROW_BITS)
        texts = np.fromiter(records, object, len(records))[places]
        for first in np.flatnonzero(positions % (1 << ROW_BITS) == 1).tolist():
            rows = list(map(as_json, frame_rows(read_object(texts[first]))))
            texts[first : first + len(rows)] = rows
        sent = {timed.position for timed in batch.events}  # an unusable action must reach the calculator
        sent.update(positions[batch.ticks.kind == REJECTED].tolist())  # and so must a contract's bad trade
        rejects = [reject for reject in batch.rejects if reject.position not in sent]
        yield Batch(replace(batch.ticks, ids=texts), [], rejects)


def _as_json(path: Path, reading: Reading) -> Iterator[Records | Batch]:
    """Records; or a batch of rejects, for rows that make no record."""
    name = path.name.lower()
    if name.endswith(".parquet"):
        from streamcalc.formats.event_files.parquet import parquet_as_json

        yield from parquet_as_json(path, reading)
    elif name.endswith(_JSON_LINES):
        expect_ticks(path)
        yield from read_json_lines(path, reading)
    else:
        rows = EventRows(path, reading)
        yield from rows.as_json(rows.after(0))


def read_whole(
    files: Iterable[Path], symbols: Symbols, reading: Reading, *, keep_unusable: bool = False
) -> Batch:
    """Small files, in time order."""
    sources = ((source_of(path), read_events(path, symbols, reading)) for path in files)
    return whole_of(sources, keep_unusable=keep_unusable)


def whole_of(sources: Iterable[tuple[str, Iterable[Batch]]], *, keep_unusable: bool = False) -> Batch:
    """Raises InputError for the first event that is bad. An unusable action may be left to the caller."""
    rejects: list[Reject] = []
    with TimeOrder(rejects.append) as time_order:
        for source, batches in sources:
            time_order.add(source, batches)
        windows = list(time_order.windows(None, any_gap=True))
    kept = {
        timed.origin
        for window in (windows if keep_unusable else ())
        for timed in window.events
        if isinstance(timed.event, Action) and isinstance(timed.event.terms, Unusable)
    }
    for reject in (reject for reject in rejects if reject.origin not in kept):
        raise InputError(f"{reject.origin}: {reject.reason}")
    return Batch(
        joined([window.ticks for window in windows]), [e for window in windows for e in window.events]
    )
