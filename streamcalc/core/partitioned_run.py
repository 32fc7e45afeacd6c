"""An engine fed from partitions. A live run, its recovery and its audit all take the same steps."""

from collections.abc import Collection

from msgspec import Struct

from streamcalc.core.engine import Engine
from streamcalc.core.model.events import Batch, FeedReport, Reject
from streamcalc.core.model.records import Output
from streamcalc.core.model.ticks import joined
from streamcalc.core.ordering.partition_queue import PartitionQueue, Place


class Step(Struct, frozen=True, array_like=True):
    """Give the engine each partition's rows before its position, then cut at `time`."""

    time: int
    positions: list[int]
    hidden: list[str] = []  # partitions on which an open transaction may hide rows of before `time`
    orders_commands: bool = False  # under the wall clock; false in the journals of releases 0.1 and 0.2
    takes_feed_reports: bool = False  # likewise: those releases passed over them
    takes_new_forms: bool = False  # likewise: they rejected `rate` events, and Schema Registry's prefix


class PartitionedRun:
    """Partitions are named "topic[n]". Only the rejects of `reported` topics are this run's to publish."""

    def __init__(
        self, engine: Engine, places: dict[str, Place], started_at: int, reported: Collection[str] = ()
    ) -> None:
        self.engine, self.started_at = engine, started_at
        self.queues = {
            name: PartitionQueue(
                f"{name} offset",
                place,
                started_at,
                checks_clock=engine.screens_clock,
                names=engine.symbols.names,
            )
            for name, place in places.items()
        }
        self._reported = {name for name in places if name.rpartition("[")[0] in reported}

    @property
    def places(self) -> dict[str, Place]:
        return {name: queue.place for name, queue in self.queues.items()}

    def as_passed(self, time: int, blocked: Collection[str] = ()) -> Step:
        """Each partition counts up to where it passed `time`."""
        return self._step(time, [queue.boundary(time) for queue in self.queues.values()], blocked)

    def as_read(self, time: int, blocked: Collection[str] = ()) -> Step:
        """Everything that has been read counts, from its own time."""
        return self._step(time, [queue.end for queue in self.queues.values()], blocked)

    def _step(self, time: int, positions: list[int], blocked: Collection[str]) -> Step:
        hidden = [name for name in blocked if self.queues[name].passed < time]
        return Step(
            time, positions, hidden, orders_commands=True, takes_feed_reports=True, takes_new_forms=True
        )

    def read_as(self, step: Step) -> bool:
        """Prepares for a journal's step. True if the partitions must be read again from their places, since
        the release that took it decoded them otherwise.
        """
        stale = [queue for queue in self.queues.values() if queue.takes_new_forms != step.takes_new_forms]
        for queue in stale:
            queue.read_again(takes_new_forms=step.takes_new_forms)
        return bool(stale)

    def admit(self, step: Step) -> Batch:
        queues = zip(self.queues.items(), step.positions, strict=True)
        taken = {
            name: queue.take(at, step.time, step.orders_commands)
            for (name, queue), at in queues
            if at > queue.place.position
        }
        events = (timed for batch in taken.values() for timed in batch.events)
        return Batch(
            joined([batch.ticks for batch in taken.values()]),
            [timed for timed in events if step.takes_feed_reports or not isinstance(timed.event, FeedReport)],
            [reject for name, batch in taken.items() if name in self._reported for reject in batch.rejects],
        )

    def take(self, step: Step, batch: Batch | None = None) -> list[Output]:
        """What the step gave, with the rejects last, in an order that the size of steps does not change."""
        batch = self.admit(step) if batch is None else batch
        self.engine.apply(batch)
        outputs = self.engine.cut(step.time, step.hidden)
        rejects = batch.rejects + [
            reject
            for reject in outputs
            if isinstance(reject, Reject)
            and (reject.family or reject.origin.partition(" ")[0] in self._reported)
        ]
        rejects.sort(key=lambda reject: reject.at)
        return [*(output for output in outputs if not isinstance(output, Reject)), *rejects]
