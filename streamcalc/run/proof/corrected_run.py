"""An archived run taken again with corrected input, step for step."""

from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.errors import StreamcalcError
from streamcalc.core.instants import NEVER
from streamcalc.core.model.events import Batch
from streamcalc.core.model.records import Output
from streamcalc.core.model.ticks import NO_TICKS
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.stored.archive import Archive
from streamcalc.formats.stored.journal import Checkpoint, Entry, Restatement
from streamcalc.run.proof.corrections import Corrections
from streamcalc.run.proof.journal_follower import Follower, Taken


def restatements_in(archive: Archive, entries: Sequence[Entry]) -> list[Restatement]:
    stored = (archive.checkpoint(e) for e in entries if e.checkpoint and e.checkpoint.restated_from)
    return [checkpoint.restatement for checkpoint in stored if checkpoint.restatement]


class CorrectedRun:
    """`restatements` are in the order made: those that the journal will show, then any that it does not."""

    def __init__(self, opening: Checkpoint, restatements: Sequence[Restatement]) -> None:
        self.follower = Follower(opening)
        self.corrections = [Corrections(each, self.follower.symbols) for each in restatements]
        snapshot = opening.snapshot
        for corrections in self.corrections:
            snapshot = corrections.opening(snapshot)
        self.engine = Engine.restored(snapshot, exchange_calendar, self.follower.symbols)

    def through(
        self,
        archive: Archive,
        entries: Sequence[Entry],
        observe: Callable[[list[Output]], None] = lambda outputs: None,
    ) -> Iterator[list[Output]]:
        """Steps that were taken with input hidden wait for it, so that it counts from its own time.

        `observe` is given what the run as it was put out.
        """
        waiting: list[Taken] = []
        for each in self.follower.through(archive, entries):
            if isinstance(each, Taken):
                observe(each.outputs)
                waiting.append(each)
                if each.step.hidden:
                    continue
            yield from self._take(waiting)
            waiting = []
            if isinstance(each, Taken):
                continue
            if not each.restatement:
                self._redefine(each)
            elif len(self.corrections) > 1:
                self._apply(self.corrections.pop(0).corrected(Batch(NO_TICKS), NEVER), self.engine.now)
                yield self.engine.cut(self.engine.now)
            else:
                raise StreamcalcError("another restatement was published meanwhile; run this one again")
        yield from self._take(waiting)

    def _take(self, steps: list[Taken]) -> Iterator[list[Output]]:
        for taken in steps:
            self._apply(taken.batch, taken.step.time)
        for taken in steps:
            yield self.engine.cut(taken.step.time, taken.step.hidden if steps[-1].step.hidden else ())

    def _apply(self, batch: Batch, time: int) -> None:
        for corrections in self.corrections:
            batch = corrections.corrected(batch, time)
        self.engine.apply(batch)

    def _redefine(self, checkpoint: Checkpoint) -> None:
        ours, theirs = self.engine.snapshot(), checkpoint.snapshot
        # A new derived family begins again, from its parents' closes as they are now corrected.
        new = {
            name: family
            for name, family in theirs.families.items()
            if name not in ours.families and not (family.parents and not theirs.market_of(name).launch)
        }
        added = [group for group in theirs.groups if group.families.keys() <= new.keys()]
        corrected = {
            k: e for k, e in ours.announcements.items() if any(c.replaces(k) for c in self.corrections)
        }
        markets = [  # of the families that were launched here, which took in the actions as they then were
            replace(market, announcements=market.announcements | corrected)
            for market in theirs.other_markets or ()
            if market.launch and market.families[0] not in ours.families
        ]
        ours = replace(
            ours,
            groups=ours.groups + added,
            families=new | ours.families,
            base_members=theirs.base_members,
            other_markets=[*(ours.other_markets or ()), *markets],
        )
        self.engine = Engine(theirs.catalog(exchange_calendar), ours, self.follower.symbols)
