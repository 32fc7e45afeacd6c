"""A running family's past, as its shard's journal and checkpoints have it. No worker need be up."""

from collections.abc import Sequence
from contextlib import aclosing
from datetime import date
from difflib import get_close_matches

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.groups.views import GroupView
from streamcalc.core.model.ticks import SavedTicks
from streamcalc.formats.definitions.calendar_library import exchange_calendar
from streamcalc.formats.files.writing import temporary_folder
from streamcalc.formats.stored.archive import Archive
from streamcalc.formats.stored.journal import ENTRY, Checkpoint, Entry, Restatement
from streamcalc.logs.log import Log, Reader
from streamcalc.logs.records import Partition, partition_name
from streamcalc.run.journal_reader import JournalReader
from streamcalc.run.proof.corrected_run import CorrectedRun
from streamcalc.run.proof.recording import Recorder, Stretch
from streamcalc.run.proof.restatement import reach_back

_FIRST_ENTRIES = 16  # offsets, among which is a journal's first checkpoint


class NotRunning(InputError):
    """The log has no family of that name."""


class FamilyPast:
    """`latest` is the shard's last checkpoint, and `now` the time to which it has calculated."""

    def __init__(self, log: Log, reader: Reader, shard: int, name: str, latest: Checkpoint, now: int) -> None:
        self.log, self.reader, self.shard = log, reader, shard
        self.name, self.latest, self.now = name, latest, now
        self.family = latest.snapshot.families[name]
        self._journal = JournalReader(log, shard, reader)
        self._partition = Partition(log.topic("journal"), shard)
        self._stored: list[Entry] = []  # those with a checkpoint that retention has left

    @classmethod
    async def find(cls, log: Log, reader: Reader, name: str) -> "FamilyPast":
        topic, owners = log.topic("journal"), dict[str, str]()
        for shard in range((await log.count_partitions([topic])).get(topic, 0)):
            journal = JournalReader(log, shard, reader)
            if entries := await journal.since_checkpoint():
                latest = await journal.decoded(entries[0].entry)
                if name in (families := latest.snapshot.families):
                    return cls(log, reader, shard, name, latest, entries[-1].entry.now)
                owners |= {index.id: each for each, family in families.items() for index in family.index}
        if not owners:
            raise NotRunning(f"nothing has run {log.whereabouts}: {log.if_missing}")
        if name in owners:
            raise NotRunning(f"{name} is an index, and a review is of a whole family: {owners[name]}")
        near = ", ".join(get_close_matches(name, set(owners.values()), 3, 0))
        raise NotRunning(f"no family named {name} runs {log.whereabouts}; the nearest: {near}")

    async def read_back_to(self, time: int) -> None:
        """Reads the journal from its end, as far as a checkpoint of before `time`."""
        place, found = partition_name(self._partition), list[Entry]()
        async with aclosing(self.reader.backwards(self._partition)) as stretches:
            async for values in stretches:
                found[:0] = (entry for value in values if (entry := ENTRY.decode(value, place)).checkpoint)
                if found and found[0].now < time:
                    break
        first = await self._journal.first_kept()
        self._stored = [e for e in found if e.checkpoint and e.checkpoint.offset >= first]

    async def checkpoint(self, entry: Entry) -> Checkpoint:
        return await self._journal.decoded(entry)

    def around(self, time: int) -> list[Entry]:
        """The last checkpoint before `time` and the first from it on, as far as there are any."""
        before = [entry for entry in self._stored if entry.now < time]
        return before[-1:] + self._stored[len(before) : len(before) + 1]

    def from_on(self, time: int) -> Entry | None:
        return next((entry for entry in self._stored if entry.now >= time), None)

    def view(self, checkpoint: Checkpoint) -> GroupView:
        return Engine.restored(checkpoint.snapshot, exchange_calendar).group_of[self.name]

    async def opening(self) -> Checkpoint | None:
        """The run's very first checkpoint, if that is kept and has the family."""
        offsets, place = (await self.reader.kept(self._partition))[:_FIRST_ENTRIES], self._partition
        values = [value async for fetched in self.reader.read(place, offsets) for value in fetched.values]
        entry = ENTRY.decode(values[0], partition_name(place)) if values else None
        if not (entry and entry.checkpoint and entry.checkpoint.offset >= await self._journal.first_kept()):
            return None
        checkpoint = await self.checkpoint(entry)
        return checkpoint if entry.number == 1 and self.name in checkpoint.snapshot.families else None

    async def restatements(self) -> list[Restatement]:
        """In the order made."""
        made = (e for e in self._stored if e.checkpoint and e.checkpoint.restated_from)
        return [each for entry in made if (each := (await self.checkpoint(entry)).restatement)]

    async def at_close(self, day: date, closes_at: int) -> GroupView:
        """The family at its close of `day`, as restated since, or else in the nearest state that is kept."""
        if self.now < closes_at:
            return self.view(self.latest)
        kept = [entry for entry in self._stored if entry.now >= closes_at]
        # A restatement that is made before the next open leaves a second checkpoint of the same close.
        restated = [e for e in kept if e.checkpoint and (e.checkpoint.restated_from or date.max) <= day]
        for entry in restated[-1:] or kept[:1]:
            checkpoint = await self.checkpoint(entry)
            if self.name in checkpoint.snapshot.families:
                timetable = (view := self.view(checkpoint)).timetable
                if timetable.last_day <= day and not timetable.is_open:
                    return view
        earlier = [entry for entry in self._stored if entry.now < closes_at]
        if earlier and self.name in (checkpoint := await self.checkpoint(earlier[-1])).snapshot.families:
            if (view := self.view(checkpoint)).timetable.last_day >= day:  # it started from that close
                return view
            return await self._run_again(earlier[-1], day, closes_at)
        return self.view(await self._first_with_the_family(restated[-1:] or kept))

    async def _first_with_the_family(self, entries: Sequence[Entry]) -> Checkpoint:
        """A family is added only by a checkpoint that is not routine."""
        for entry in entries:
            if entry is entries[0] or (entry.checkpoint and entry.checkpoint.reason != "routine"):
                checkpoint = await self.checkpoint(entry)
                if self.name in checkpoint.snapshot.families:
                    return checkpoint
        return self.latest

    async def _run_again(self, opening: Entry, day: date, closes_at: int) -> GroupView:
        """No checkpoint has that close as it now stands, so its steps are taken again, as corrected."""
        recorder = Recorder(self.log, self.shard, 0, self.reader)
        await recorder.read_journal()
        entries = recorder.entries
        if (first := reach_back(entries, day)) <= opening.opened:
            opening = (await recorder.select(Stretch(first)))[0]
        entries = [entry for entry in entries if entry.number >= opening.number]
        made = [e for e in entries[1:] if e.checkpoint and e.checkpoint.restated_from]
        restatements = [each for entry in made if (each := await recorder.restatement(entry))]
        count = next(n for n, entry in enumerate(entries, 1) if entry.now >= closes_at)
        if not made or made[-1].number <= entries[count - 1].number:  # it expects one that is yet to come
            restatements.append(Restatement(day, "", "", SavedTicks(), []))
        with temporary_folder() as folder:
            archive = Archive(folder)
            run = CorrectedRun(await recorder.record(archive, entries[:count]), restatements)
            for _ in run.through(archive, entries[1:count]):
                if run.engine.now >= closes_at:
                    break
        return run.engine.group_of[self.name]
