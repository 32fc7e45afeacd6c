"""Reads what `restate` is given: files of events, and an exchange's or a bank's files as they are."""

import logging
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from pathlib import Path

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.model.events import Batch, FileSent, TimedEvent
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.daily_prices.close_times import CloseTimes
from streamcalc.formats.event_files.data_folder import event_files, file_input, whole_of
from streamcalc.formats.event_files.price_tables import PriceTables, advice
from streamcalc.formats.events.decode import Decoder
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.stored.journal import Restatement
from streamcalc.importers.known_files import KnownFile, read_known_file
from streamcalc.run.proof.corrections import restatement_of

log = logging.getLogger(__name__)


def read_corrections(
    paths: Sequence[Path],
    reading: Reading,
    first: date,
    who: str,
    why: str,
    ask_times: Callable[[], CloseTimes],
) -> Restatement:
    symbols, ours, theirs = Symbols(), list[Path](), list[KnownFile]()
    for path in paths:
        known = read_known_file(path, reading) if path.is_file() else None
        if known and known.kind.name not in ("events", "daily_prices"):
            theirs.append(known)
        else:
            ours.append(path)
    files = event_files(ours) if ours else []
    inputs = [file_input(path, reading) for path in files]
    sources = [(f"{file.path} event", _from_day(file, first, symbols)) for file in theirs]
    tables = PriceTables(ask_times, first=first)
    batch = whole_of([*sources, *tables.sources(inputs, symbols)])
    if tables.adjusted:
        raise InputError(*map(advice, tables.adjusted))
    if paths and not (len(batch.ticks) or batch.events or theirs):
        raise InputError("the corrections hold no events")
    sent = [
        TimedEvent(0, 0, FileSent(file.path.name, file.kind.name, file.digest, len(file.found), who, why))
        for file in theirs
    ]
    return restatement_of(Batch(batch.ticks, batch.events + sent), symbols, first, who, why)


def _from_day(file: KnownFile, first: date, symbols: Symbols) -> Iterator[Batch]:
    """Such a file may reach back for years, so what belongs before the first day is left out."""
    events = [e for e in file.events if date.fromisoformat(e.get("ex_date") or e["date"]) >= first]
    if file.found and not events:
        raise InputError(f"--from: all that is in {file.path} bears on days before {first}")
    if older := len(file.found) - len(events):
        log.warning("%s: %d of its events bear on days before %s, and are left out", file.path, older, first)
    for warning in file.warnings:
        log.warning("%s", warning)
    for line in (line for line in file.unread if not line.day or line.day >= first):
        log.warning("%s: not understood, and left out: %s: %s", line.place, line.text, line.reason)
    if events:
        decoder = Decoder(symbols, f"{file.path} event", from_file=True)
        yield decoder.decode(list(map(as_json, events)), np.arange(1, len(events) + 1))
