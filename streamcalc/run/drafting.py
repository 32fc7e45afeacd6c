"""Takes a run's steps, and turns what they give into the draft of the next transaction."""

from collections.abc import Callable, Sequence

from streamcalc.core.model.events import Batch, Reject
from streamcalc.core.model.records import DayEnded, DayOpened, Intervened, Levels, Notice, Output
from streamcalc.core.partitioned_run import PartitionedRun, Step
from streamcalc.publish.client_files import is_evening
from streamcalc.publish.client_folder import Evenings
from streamcalc.publish.descriptions import details, directory
from streamcalc.publish.encode import encode_levels, encode_notice
from streamcalc.publish.interventions import encode_intervened
from streamcalc.run.clocks import Ready
from streamcalc.run.commits import Draft
from streamcalc.run.unrecorded import Unrecorded

_MOST_RECORDS = 20_000  # in a transaction that is catching up; a single cut is never split
_MOST_POSITIONS = 20_000  # keeps a journal entry well under Kafka's limit on a record


Observer = Callable[
    [Batch, list[Output]], None
]  # of what each step took in and gave, while the engine stands there


class Drafter:
    def __init__(
        self, run: PartitionedRun, observers: Sequence[Observer], evenings: Evenings | None = None
    ) -> None:
        """`evenings` is given if clients' files are written."""
        self._evenings = evenings
        self.run, self.draft = run, Draft()
        self.day_ended = False  # until the checkpoint that follows, no further step is taken
        self.calendars_stored = len(run.engine.market.exchanges)
        self.closes: list[Levels] = []  # since the last checkpoint
        self.unrecorded = Unrecorded()
        self._observers = observers
        self._undetailed: dict[str, Levels] = {}  # each group's last cut, by its first index

    def hand_over(self) -> Draft:
        draft, self.draft = self.draft, Draft()
        return draft

    @property
    def has_new_calendar(self) -> bool:
        """An event has brought in an exchange. After an upgrade, steps alone might give it other days."""
        return len(self.run.engine.market.exchanges) > self.calendars_stored

    @property
    def has_evening_news(self) -> bool:
        """No further step is taken until it is in the files, since the next open would end the chance."""
        return bool(self._evenings and self._evenings.changed(self.run.engine))

    @property
    def must_commit(self) -> bool:
        draft = self.draft
        records, positions = draft.count + len(draft.rejects), len(draft.steps) * len(self.run.queues)
        return (
            self.day_ended
            or self.has_new_calendar
            or self.has_evening_news
            or records >= _MOST_RECORDS
            or positions >= _MOST_POSITIONS
        )

    def next_step(self, ready: Ready) -> int | None:
        """The next cut; else, if there is input or an event to deal with, the end of what is ready."""
        engine = self.run.engine
        if engine.next_cut <= ready.time:
            return engine.next_cut - 1 if self._is_eve_of_an_open() else engine.next_cut
        for queue in self.run.queues.values():
            due = queue.next_due
            if queue.end > queue.place.position if due is None or ready.as_read else due <= ready.time:
                return ready.time
        return ready.time if engine.next_event <= ready.time else None

    def _is_eve_of_an_open(self) -> bool:
        """In a backlog, the evening's announcements would otherwise be taken in one step with the open."""
        engine = self.run.engine
        if not self._evenings or engine.now >= engine.next_cut - 1:
            return False
        return any(is_evening(g) and g.timetable.opens_at == engine.next_cut for g in engine.groups)

    def advance(self, ready: Ready) -> None:
        while not self.must_commit and (at := self.next_step(ready)) is not None:
            step_at = self.run.as_read if ready.as_read else self.run.as_passed
            self.take(step_at(at, ready.blocked))

    def take(self, step: Step) -> None:
        run, draft, batch = self.run, self.draft, self.run.admit(step)
        draft.steps.append(step)
        outputs = run.take(step, batch)
        for observe in self._observers:
            observe(batch, outputs)
        self.unrecorded.take(outputs)
        for output in outputs:
            match output:
                case Levels():
                    ids, records = encode_levels(output)
                    draft.add("levels", ids, records)
                    self._undetailed[output.series[0].id] = output
                    if output.close:
                        self.day_ended = True
                        self.closes.append(output)
                        draft.history += records
                case Notice():
                    draft.add("notices", [output.series.id], [record := encode_notice(output)])
                    draft.history.append(record)
                case Intervened():
                    draft.history.append(encode_intervened(output))
                case Reject():
                    draft.rejects.append(output)
                case DayOpened():
                    draft.add("directory", *directory(run.engine, output))
                case DayEnded():
                    self.day_ended = True

    @property
    def has_cut(self) -> bool:
        """Since the details were last added."""
        return bool(self._undetailed)

    def add_details(self) -> None:
        for levels in self._undetailed.values():
            self.draft.add("detail", *details(self.run.engine, levels))
        self._undetailed.clear()
