"""The state from which back-tested families go on."""

from collections.abc import Callable, Collection, Iterator

from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.model.events import Batch, Rebalance, Reject
from streamcalc.core.model.ticks import NO_TICKS
from streamcalc.core.state.launch import launch_state
from streamcalc.core.state.snapshot import Snapshot
from streamcalc.formats.event_files.time_order import TimeOrder
from streamcalc.formats.stored.versions import STATE


class RecallingOrder(TimeOrder):
    """`recent` is the window that is being calculated; or once it `keeps`, each from that one on."""

    def __init__(self, on_reject: Callable[[Reject], None]) -> None:
        super().__init__(on_reject)
        self.recent: list[Batch] = []
        self.keeps = False

    def windows(self, started_at: int | None, *, any_gap: bool = False) -> Iterator[Batch]:
        for window in super().windows(started_at, any_gap=any_gap):
            self.recent = [*self.recent, window] if self.keeps else [window]
            yield window


class LastClose:
    """It is made while the engine stands there. The engine then goes on, to learn that the day is over."""

    def __init__(self, engine: Engine, order: RecallingOrder) -> None:
        self._engine, self._order = engine, order
        timetables = {name: group.timetable for name, group in engine.group_of.items()}
        self.days = {name: each.last_day for name, each in timetables.items()}
        self.still_open = [name for name, each in timetables.items() if each.is_open]
        self._closed_at = {name: each.last_close_at for name, each in timetables.items()}
        self._next_open = min(each.opens_at for each in timetables.values())
        saved = engine.snapshot()
        # The reviews' own events are in no window.
        self._reviews = [timed for timed in saved.waiting_events if isinstance(timed.event, Rebalance)]
        self._saved, order.keeps = STATE.encode(saved.for_another_run()), True

    def resumed(self, known_by: int) -> Engine:
        """An engine that has also had the evening's input, as far as it was `known_by` a time."""
        saved = STATE.decode(self._saved, "the last close")
        engine = Engine.restored(saved, self._engine.catalog.library, self._engine.symbols)
        after, up_to = saved.now, min(known_by, self._next_open - 1)
        engine.apply(Batch(NO_TICKS, self._reviews))
        last = max((timed.at for timed in self._reviews if timed.at <= up_to), default=after)
        for window in self._order.recent:
            ticks = window.ticks[(window.ticks.ts > after) & (window.ticks.ts <= up_to)]
            engine.apply(Batch(ticks, [timed for timed in window.events if after < timed.ts <= up_to]))
            last = int(ticks.ts.max(initial=last))
        engine.cut(last)
        # None of the back-test's records was published.
        engine.number_on_from({series.id: 0 for group in engine.groups for series in group.series})
        return engine

    def state(self, engine: Engine, name: str, provisional: Collection[str]) -> Snapshot:
        """Of one family of the `resumed` engine, without the announcements that have those keys."""
        saved = engine.snapshot()
        kept = {key: entry for key, entry in saved.announcements.items() if key not in provisional}
        others = [
            replace(each, announcements={k: e for k, e in each.announcements.items() if k not in provisional})
            for each in saved.other_markets or ()
        ]
        return launch_state(
            replace(saved, announcements=kept, other_markets=others), name, self._closed_at[name]
        )
