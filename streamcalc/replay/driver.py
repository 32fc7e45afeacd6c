"""The file driver: all events in time order, through the engine, a cut at a time."""

from bisect import bisect_right
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from datetime import date
from functools import partial
from operator import attrgetter
from pathlib import Path

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.instants import DAY, NEVER, local_date
from streamcalc.core.limits import MAX_GAP_DAYS
from streamcalc.core.model.events import Batch, Reject
from streamcalc.core.model.records import Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.formats.daily_prices.close_times import CloseTimes
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.event_files.data_folder import file_input
from streamcalc.formats.event_files.price_tables import Input, PriceTables
from streamcalc.formats.event_files.time_order import TimeOrder
from streamcalc.formats.files.read_options import Reading
from streamcalc.formats.stored.archive import OPENING_STATE
from streamcalc.formats.stored.versions import STATE, read_state
from streamcalc.replay.adjusted_closes import doubting

Progress = Callable[[str, float], None]  # what is going on, and the fraction of it that is done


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
    inputs = read_files(files, reading, progress, trade_ids=engine.needs_trade_ids)
    return replay_inputs(engine, inputs, on_reject, progress, closes_only=closes_only)


def replay_inputs(
    engine: Engine,
    inputs: Iterable[Input],
    on_reject: Callable[[Reject], None],
    progress: Progress,
    *,
    closes_only: bool,
) -> Generator[list[Output]]:
    tables = PriceTables(partial(_close_times, engine))
    with TimeOrder(on_reject, engine.symbols.names) as time_order:
        for source, batches in tables.sources(inputs, engine.symbols):
            time_order.add(source, batches)
        run = calculate(engine, time_order, progress, closes_only=closes_only)
        yield from doubting(engine, tables.adjusted, run)


def _close_times(engine: Engine) -> CloseTimes:
    """A run that goes on from a saved close has other members than its definitions name."""
    times = CloseTimes.of(engine.catalog)
    for group in engine.groups:
        for need in (need for need in group.needs() if need.role != "rate"):
            times.add(next(iter(group.families)), need.symbol, need.exchange)
    return times


def read_files(
    files: Sequence[Path], reading: Reading, progress: Progress, *, trade_ids: bool
) -> Iterator[Input]:
    def reporting(each: Input, what: str, done: float, symbols: Symbols) -> Iterator[Batch]:
        for batch in each.events(symbols):
            progress(what, done)
            yield batch

    for n, path in enumerate(files):
        progress(what := f"reading {path.name}", done := n / len(files))
        each = file_input(path, reading, trade_ids=trade_ids)
        yield each._replace(events=partial(reporting, each, what, done))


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
