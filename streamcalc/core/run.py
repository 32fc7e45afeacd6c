"""An engine fed from partitions. A live run, its recovery and its audit all take the same steps."""

from collections.abc import Collection

from msgspec import Struct

from streamcalc.core.engine import Engine
from streamcalc.core.events import Batch, Reject
from streamcalc.core.lanes import Lane, Place
from streamcalc.core.records import Output
from streamcalc.core.ticks import joined


class Step(Struct, frozen=True, array_like=True):
    """Give the engine each lane's rows before its position, then cut at `time`."""

    time: int
    positions: list[int]


class Run:
    """Lanes are named "topic[partition]". Only the rejects of `reported` topics are this run's to publish."""

    def __init__(
        self, engine: Engine, places: dict[str, Place], started_at: int, reported: Collection[str] = ()
    ) -> None:
        self.engine, self.started_at = engine, started_at
        self.lanes = {name: Lane(f"{name} offset", place, started_at) for name, place in places.items()}
        self._reported = {name for name in places if name.rpartition("[")[0] in reported}

    @property
    def places(self) -> dict[str, Place]:
        return {name: lane.place for name, lane in self.lanes.items()}

    def as_passed(self, time: int) -> Step:
        """Each partition counts up to where it passed `time`."""
        return Step(time, [lane.boundary(time) for lane in self.lanes.values()])

    def as_read(self, time: int) -> Step:
        """Everything that has been read counts, from its own time."""
        return Step(time, [lane.end for lane in self.lanes.values()])

    def admit(self, step: Step) -> Batch:
        lanes = zip(self.lanes.items(), step.positions, strict=True)
        taken = {name: lane.take(at) for (name, lane), at in lanes if at > lane.place.position}
        return Batch(
            joined([batch.ticks for batch in taken.values()]),
            [stamped for batch in taken.values() for stamped in batch.events],
            [reject for name, batch in taken.items() if name in self._reported for reject in batch.rejects],
        )

    def take(self, step: Step, batch: Batch | None = None) -> list[Output]:
        """What the step gave, with the rejects last, in an order that the size of steps does not change."""
        batch = self.admit(step) if batch is None else batch
        self.engine.apply(batch)
        outputs = self.engine.cut(step.time)
        rejects = batch.rejects + [
            reject
            for reject in outputs
            if isinstance(reject, Reject)
            and (reject.family or reject.origin.partition(" ")[0] in self._reported)
        ]
        rejects.sort(key=lambda reject: reject.at)
        return [*(output for output in outputs if not isinstance(output, Reject)), *rejects]
