"""Takes a run's steps, and turns what they give into the draft of the next transaction."""

import logging
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import DayEnded, DayOpened, Levels, Notice
from streamcalc.core.partitioned_run import PartitionedRun, Step
from streamcalc.formats.files.writing import write_file
from streamcalc.formats.output.client_files import files_at_close
from streamcalc.formats.output.descriptions import details, directory
from streamcalc.formats.output.encode import encode_levels, encode_notice
from streamcalc.live.clocks import Ready
from streamcalc.live.health.shard_status import ShardStatus
from streamcalc.live.kafka.transactions import Draft

log = logging.getLogger(__name__)

_MOST_RECORDS = 20_000  # in a transaction that is catching up; a single cut is never split
_MOST_POSITIONS = 20_000  # keeps a journal entry well under Kafka's limit on a record


class Drafter:
    def __init__(self, run: PartitionedRun, status: ShardStatus, files: Path | None) -> None:
        self.run, self.draft = run, Draft()
        self.day_ended = False  # until the checkpoint that follows, no further step is taken
        self.calendars_stored = len(run.engine.market.exchanges)
        self._status, self._files = status, files
        self._undetailed: dict[str, Levels] = {}  # each group's last cut, by its first index

    def hand_over(self) -> Draft:
        draft, self.draft = self.draft, Draft()
        return draft

    @property
    def has_new_calendar(self) -> bool:
        """An event has brought in an exchange. After an upgrade, steps alone might give it other days."""
        return len(self.run.engine.market.exchanges) > self.calendars_stored

    @property
    def must_commit(self) -> bool:
        draft = self.draft
        records, positions = draft.count + len(draft.rejects), len(draft.steps) * len(self.run.queues)
        return (
            self.day_ended
            or self.has_new_calendar
            or records >= _MOST_RECORDS
            or positions >= _MOST_POSITIONS
        )

    def next_step(self, ready: Ready) -> int | None:
        """The next cut; else, if there is input or an event to deal with, the end of what is ready."""
        engine = self.run.engine
        if engine.next_cut <= ready.time:
            return engine.next_cut
        for queue in self.run.queues.values():
            due = queue.next_due
            if queue.end > queue.place.position if due is None or ready.as_read else due <= ready.time:
                return ready.time
        return ready.time if engine.next_event <= ready.time else None

    def advance(self, ready: Ready) -> None:
        while not self.must_commit and (at := self.next_step(ready)) is not None:
            step_at = self.run.as_read if ready.as_read else self.run.as_passed
            self._take(step_at(at, ready.blocked))

    def _take(self, step: Step) -> None:
        run, draft, batch = self.run, self.draft, self.run.admit(step)
        self._status.admitted(batch)
        draft.steps.append(step)
        for output in run.take(step, batch):
            match output:
                case Levels():
                    draft.add("levels", *encode_levels(output))
                    self._status.calculated(output)
                    self._undetailed[output.series[0].id] = output
                    if output.close:
                        self._closed(output)
                case Notice():
                    draft.add("notices", [output.series.id], [encode_notice(output)])
                    self._status.noticed(output)
                case Reject():
                    draft.rejects.append(output)
                case DayOpened():
                    draft.add("directory", *directory(run.engine, output))
                    self._status.watch_calendars(run.engine.market.calendars_in_use, output.date)
                case DayEnded():
                    self.day_ended = True

    def _closed(self, close: Levels) -> None:
        """The files come before the commit, since a recovery does not write them again."""
        self.day_ended = True
        if not self._files:
            return
        try:
            for name, content in files_at_close(self.run.engine, close):
                write_file(self._files / name, content)
        except (OSError, InputError) as error:  # the levels matter more
            log.error("the files of %s were not written: %s", close.date, error)

    @property
    def has_cut(self) -> bool:
        """Since the details were last added."""
        return bool(self._undetailed)

    def add_details(self) -> None:
        for levels in self._undetailed.values():
            self.draft.add("detail", *details(self.run.engine, levels))
        self._undetailed.clear()
