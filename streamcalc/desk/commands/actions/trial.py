"""Tries an announcement on a copy of the run. Every rule and every number here is the engine's own."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import deepcopy
from datetime import date
from decimal import Decimal

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.errors import StreamcalcError
from streamcalc.core.exact import from_units
from streamcalc.core.groups.compositions import Composition
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.events import Action, Batch, Event, Rebalance, Resume, TimedEvent, Withdrawal
from streamcalc.core.model.records import Levels, Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import NO_TICKS, ROW_BITS
from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.events.decode import Decoder
from streamcalc.logs.log import Log, Reader
from streamcalc.logs.records import Partition, partition_name
from streamcalc.run.recovery.following import ShardFollower

ORIGIN = "the trial"


class Standing(Struct, frozen=True):
    """A family at the first cut that an action bears on. With a `fault` it is held, and has no levels."""

    day: date
    compositions: list[Composition]
    levels: dict[str, Decimal]
    fault: str | None


class ShardCopy:
    """A shard at `now`, with every announcement that has been sent, even if its time is still to come."""

    def __init__(self, engine: Engine, untaken: Iterable[TimedEvent], now: int) -> None:
        sent = [*engine.snapshot().waiting_events, *untaken]
        announced = [replace(t, at=0) for t in sent if isinstance(t.event, Action | Rebalance | Withdrawal)]
        engine.apply(Batch(NO_TICKS, announced))
        for _ in _run_to(engine, now):
            pass
        self.engine, self._saved = engine, engine.snapshot().without_waiting()

    def _restored(self, families: Collection[str]) -> Engine:
        saved: Snapshot = deepcopy(self._saved)
        return Engine(self.engine.catalog.with_ancestors(families), saved, None, self.engine.catalog)

    def take(self, event: Event) -> list[Output]:
        """What the shard would say at once."""
        return _give(self._restored(self.engine.catalog.families), [event])

    def ahead(
        self, families: Sequence[str], events: Sequence[Event], ex_date: date
    ) -> tuple[dict[str, Standing], list[Output]]:
        """Runs some families on to an ex-date, at the prices that they have now."""
        engine = self._restored(families)
        holds = [Resume(name, ORIGIN, ORIGIN) for group in engine.groups for name in group.held_by]
        told, standings = _give(engine, [*holds, *events]), dict[str, Standing]()
        cuts = sorted((_first_cut(group, ex_date, engine.now), n) for n, group in enumerate(engine.groups))
        last_levels: dict[str, Levels] = {}
        for (at, day), n in cuts:
            for output in _run_to(engine, at):
                if isinstance(output, Levels):
                    last_levels[output.series[0].id] = output
                else:
                    told.append(output)
            group = engine.groups[n]
            levels = last_levels[group.series[0].id]
            for name, holdings in group.holdings().items():
                own = zip(
                    group.series[group.rows[name]], levels.units[group.rows[name]].tolist(), strict=True
                )
                shown = {series.id: from_units(units, series.decimals) for series, units in own}
                standings[name] = Standing(day, holdings.compositions(), shown, group.faults.get(name))
        return standings, told


def _give(engine: Engine, events: Iterable[Event]) -> list[Output]:
    now = engine.now
    engine.apply(Batch(NO_TICKS, [TimedEvent(now, now, event, ORIGIN) for event in events]))
    return engine.cut(now)


def _run_to(engine: Engine, time: int) -> Iterator[Output]:
    while (at := min(engine.next_cut, engine.next_event)) <= time:
        yield from engine.cut(at)
        engine.pass_over_quiet_cuts(time - 1)
    yield from engine.cut(time)


def _first_cut(group: GroupView, ex_date: date, now: int) -> tuple[int, date]:
    timetable = group.timetable
    day = timetable.days.on_or_after(max(ex_date, timetable.day))
    is_under_way = timetable.is_open and day == timetable.day
    return timetable.next_after(now) if is_under_way else timetable.hours(day).opens_at, day


async def copy_of(log: Log, shard: int, now: int) -> ShardCopy:
    """From the journal, so it needs no worker."""
    events = Partition(log.topic("events"), 0)
    async with log.reader() as reader:
        if not (followed := await ShardFollower(log, shard).hand_over(reader)):
            raise StreamcalcError(f"shard {shard} has not started yet")
    run = followed.run
    async with log.reader() as reader:
        first = run.places[partition_name(events)].position >> ROW_BITS
        return ShardCopy(run.engine, await _events_from(reader, events, first), now)


async def _events_from(reader: Reader, partition: Partition, first: int) -> list[TimedEvent]:
    decoder = Decoder(Symbols(), f"{partition_name(partition)} offset")
    kept = await reader.kept(partition)
    return [
        timed
        async for fetched in reader.read(partition, range(max(first, kept.start), kept.stop))
        for timed in decoder.decode(fetched.values, fetched.offsets).events
    ]
