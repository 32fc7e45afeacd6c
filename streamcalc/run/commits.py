"""One transaction: a run of cuts, their rejects, and the journal entry that says what they had read."""

from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from datetime import date
from hashlib import sha256
from importlib.metadata import version

from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.model.events import Reject
from streamcalc.core.partitioned_run import Step
from streamcalc.formats.stored.journal import ENTRY, Entry, Reason, Stored
from streamcalc.logs.log import Committer, Log, Reader
from streamcalc.logs.records import Addressed, Partition, Spread, Written, unkeyed
from streamcalc.publish.encode import encode_reject
from streamcalc.publish.mqtt import Kind
from streamcalc.run.journal_reader import Journalled, JournalReader

CHUNK_BYTES = 800_000
_TOPIC_OF: dict[Kind, str] = {
    "levels": "levels",
    "notices": "levels",
    "directory": "directory",
    "detail": "detail",
}

RELEASE = version("streamcalc")


@dataclass
class Draft:
    """What the next transaction is to hold."""

    steps: list[Step] = field(default_factory=list)
    records: list[tuple[Kind, list[str], list[bytes]]] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    history: list[bytes] = field(default_factory=list)  # closes and notices again, and interventions
    ledger: list[tuple[str, bytes]] = field(default_factory=list)  # each with its family
    notes: list[str] = field(default_factory=list)
    checkpoint: tuple[Stored, bytes] | None = None
    count: int = 0

    def add(self, kind: Kind, ids: list[str], payloads: list[bytes]) -> None:
        self.records.append((kind, ids, payloads))
        self.count += len(ids)

    @property
    def has_records(self) -> bool:
        return bool(self.count or self.rejects or self.history)

    def attach(self, checkpoint: bytes, reason: Reason, restated_from: date | None = None) -> None:
        chunks = -(-len(checkpoint) // CHUNK_BYTES)
        self.checkpoint = Stored(reason, 0, chunks, sha256(checkpoint).hexdigest(), restated_from), checkpoint


def progress_of(engine: Engine) -> Entry:
    """An entry that says where the engine stands. `Journal.commit` fills in the rest."""
    opened = max(
        (s.timetable.day if s.timetable.is_open else s.timetable.last_day for s in engine.groups),
        default=date.min,
    )
    return Entry(
        0, engine.now, opened, min((s.finished for s in engine.groups), default=date.max), release=RELEASE
    )


class Journal:
    """After any error it is useless, and the commit may have happened: make another, and read the journal."""

    def __init__(
        self, log: Log, shard: int, partitions: Mapping[str, int], committer: Committer, stack: AsyncExitStack
    ) -> None:
        """`stack` closes what it opens."""
        self._log, self._shard, self._committer = log, shard, committer
        self._stack = stack
        self._lookout: Reader | None = None  # from the first look for a foreign entry
        topics = {name: log.topic(name) for name in _TOPIC_OF.values()}
        self._spreads = {name: Spread(t, partitions[t]) for name, t in topics.items() if t in partitions}
        self.has_ledger = log.topic("ledger") in partitions
        self._number, self._base = 0, 0
        self._read_to = 0  # the offset up to which the journal is known to be ours
        self._end: int | None = None  # as it was read, until our first commit
        self.sent = 0

    def continue_from(self, last: Journalled | None, journal_end: int | None = None) -> None:
        self._end = journal_end
        if last:
            self._number, self._read_to = last.entry.number, last.offset + 1
            self._base = last.offset if last.entry.base is None else last.entry.base

    async def has_foreign_entry(self) -> bool:
        """Whether another has written since we did, as a restatement does."""
        # Asking the shard's own reader would undo its assignment.
        self._lookout = self._lookout or await self._stack.enter_async_context(self._log.reader())
        end = (await self._lookout.kept(Partition(self._log.topic("journal"), self._shard))).stop
        if end <= self._read_to:
            return False
        # On Kafka, it may be only our transaction's marker.
        found = await JournalReader(self._log, self._shard, self._lookout).entries(self._read_to)
        self._lookout.wait_long(True)
        self._read_to = end
        return bool(found)

    async def commit(self, draft: Draft, progress: Entry) -> None:
        topic, entry = self._log.topic, progress
        checkpoints = Partition(topic("checkpoints"), self._shard)
        stored, data = draft.checkpoint or (None, b"")
        records: Addressed = {
            checkpoints: unkeyed(data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES)),
            Partition(topic("rejects"), 0): unkeyed(map(encode_reject, draft.rejects)),
            Partition(topic("history"), 0): unkeyed(draft.history),
            Partition(topic("ledger"), 0): [(family.encode(), record) for family, record in draft.ledger],
        }
        for kind, ids, payloads in draft.records:
            self._spreads[_TOPIC_OF[kind]].add(records, ids, payloads)

        def encoded_entry(written: Written) -> bytes:
            nonlocal entry
            entry = replace(
                progress,
                number=self._number + 1,
                steps=draft.steps,
                levels={
                    p.partition: (r.start, r.stop) for p, r in written.items() if p.topic == topic("levels")
                },
                checkpoint=stored and replace(stored, offset=written[checkpoints].start),
                base=None if stored else self._base,
                notes=draft.notes,
                ledger=len(draft.ledger),
            )
            return ENTRY.encode(entry)

        offset = await self._committer.commit(
            {p: r for p, r in records.items() if r}, encoded_entry, self._end
        )
        self.continue_from(Journalled(offset, entry))
        self.sent += draft.count + len(draft.ledger) + 1


@asynccontextmanager
async def journal_of(log: Log, shard: int, partitions: Mapping[str, int]) -> AsyncIterator[Journal]:
    """Fences the shard's last owner."""
    async with log.committer(shard) as committer, AsyncExitStack() as stack:
        yield Journal(log, shard, partitions, committer, stack)
