"""The file driver: all events in time order, through the engine, a cut at a time."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from operator import attrgetter
from pathlib import Path

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import DAY, NEVER, local_date
from streamcalc.core.limits import MAX_GAP_DAYS
from streamcalc.core.model.events import Batch, Reject
from streamcalc.core.model.records import Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.event_files.data_folder import read_events, source_of
from streamcalc.formats.event_files.time_order import TimeOrder
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.stored.archive import OPENING_STATE
from streamcalc.formats.stored.versions import STATE, read_state

Progress = Callable[[str, float], None]  # what is going on, and the fraction of it that is done
Source = tuple[str, Iterable[Batch]]  # a name such as "ticks.jsonl line", and its events


def start_engine(data: Sequence[Path], indices: Path | None, state: Path | None, reading: Reading) -> Engine:
    """From the definitions in `indices`, or in the first DATA folder. An archive brings its own state."""
    if indices is None and not (data[0] / "indices").is_dir():
        raise InputError(f"{data[0]}: has no folder indices/; name the definitions with --indices")
    snapshot = read_state(state) if state else None
    if not state and (data[0] / OPENING_STATE).is_file():
        snapshot = STATE.read(data[0] / OPENING_STATE)
    catalog = load_catalog(indices or data[0] / "indices", reading, snapshot.families if snapshot else ())
    engine = Engine(catalog, snapshot)
    engine.prepare()
    return engine


def replay(
    engine: Engine,
    files: Sequence[Path],
    reading: Reading,
    on_reject: Callable[[Reject], None],
    progress: Progress = lambda what, done: None,
    *,
    closes_only: bool = False,
) -> Iterator[list[Output]]:
    """What each instant gave. While the caller holds one, the engine stands at that instant.

    With `closes_only`, cuts that only repeat the one before may be missing.
    """
    with TimeOrder(on_reject, engine.symbols.names) as time_order:
        sources = read_files(files, engine.symbols, reading, progress, trade_ids=engine.needs_trade_ids)
        for source, batches in sources:
            time_order.add(source, batches)
        yield from calculate(engine, time_order, progress, closes_only=closes_only)


def read_files(
    files: Sequence[Path], symbols: Symbols, reading: Reading, progress: Progress, *, trade_ids: bool
) -> Iterator[Source]:
    for n, path in enumerate(files):
        batches = read_events(path, symbols, reading, trade_ids=trade_ids)
        yield source_of(path), _reporting(batches, progress, f"reading {path.name}", n / len(files))


def calculate(
    engine: Engine, time_order: TimeOrder, progress: Progress, *, closes_only: bool
) -> Iterator[list[Output]]:
    """Like `replay`, on events that have been read."""
    started_at = max(engine.catalog.started_at, engine.now)
    first = time_order.first_time()
    if first and first // DAY > started_at // DAY + MAX_GAP_DAYS:
        raise InputError(
            f"the events begin on {local_date(first, 'UTC')}, more than {MAX_GAP_DAYS} days after "
            f"the start on {local_date(started_at, 'UTC')}; move [start], or give --state"
        )
    done = last = 0
    for window in time_order.windows(started_at):
        times = window.ticks.ts
        for outputs in _through(engine, window, closes_only):
            progress("calculating", min(1, (done + int(times.searchsorted(engine.now))) / time_order.rows))
            yield outputs
        done, last = done + len(times), int(times[-1])
    while (at := min(engine.next_cut, engine.next_event)) <= last:
        yield engine.cut(at)
    engine.wind_down()
    rejected = time_order.rejected_at_the_end
    while (at := min(engine.next_cut, engine.next_event)) < NEVER:
        if count := int(rejected.ts.searchsorted(at, "right")):
            engine.apply(Batch(rejected[:count]))
            rejected = rejected[count:]
        yield engine.cut(at)


def is_past(engine: Engine, day: date) -> bool:
    """Whether every family has begun a later day."""
    timetables = (group.timetable for group in engine.groups)
    return all(each.last_day > day or (each.is_open and each.day > day) for each in timetables)


def _reporting(batches: Iterable[Batch], progress: Progress, what: str, done: float) -> Iterator[Batch]:
    for batch in batches:
        progress(what, done)
        yield batch


def _through(engine: Engine, window: Batch, closes_only: bool) -> Iterator[list[Output]]:
    """Makes each cut before the window's last event."""
    ticks, events, start = window.ticks, window.events, 0
    last = int(ticks.ts[-1])
    while start < len(ticks) or min(engine.next_cut, engine.next_event) < last:
        if start < len(ticks) and ticks.ts[start] <= engine.next_cut:
            end = int(ticks.ts.searchsorted(engine.next_cut, "right"))
            due = bisect_right(events, engine.next_cut, key=attrgetter("ts")) if events else 0
            engine.apply(Batch(ticks[start:end], events[:due]))
            start, events = end, events[due:]
        if (at := min(engine.next_cut, engine.next_event)) < last:
            yield engine.cut(at)
            if closes_only:
                engine.pass_over_quiet_cuts((int(ticks.ts[start]) if start < len(ticks) else last) - 1)
