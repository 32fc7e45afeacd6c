"""One Kafka transaction: a run of cuts, their rejects, and the journal entry that says what they had read."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import date
from hashlib import sha256
from importlib.metadata import version
from typing import Any

from msgspec.structs import replace

from streamcalc.core.engine import Engine
from streamcalc.core.model.events import Reject
from streamcalc.core.partitioned_run import Step
from streamcalc.formats.stored.journal import ENTRY, Entry, Reason, Stored
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.sending import PRODUCER, Outbox, Spread, send_all
from streamcalc.logs.kafka.client.trouble import Unreachable
from streamcalc.publish.encode import encode_reject
from streamcalc.publish.mqtt import Kind
from streamcalc.run.journal_reader import Journalled

CHUNK_BYTES = 800_000
TRANSACTION_SECONDS = 60
_TOPIC_OF: dict[Kind, str] = {
    "levels": "levels",
    "notices": "levels",
    "directory": "directory",
    "detail": "detail",
}

_RELEASE = version("streamcalc")


@dataclass
class Draft:
    """What the next transaction is to hold."""

    steps: list[Step] = field(default_factory=list)
    records: list[tuple[Kind, list[str], list[bytes]]] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    history: list[bytes] = field(default_factory=list)  # closes and notices again, and interventions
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
    """An entry that says where the engine stands. `Publisher.commit` fills in the rest."""
    opened = max(
        (s.timetable.day if s.timetable.is_open else s.timetable.last_day for s in engine.groups),
        default=date.min,
    )
    return Entry(
        0, engine.now, opened, min((s.finished for s in engine.groups), default=date.max), release=_RELEASE
    )


class Publisher:
    """After any error it is useless, and the commit may have happened: make another, and read the journal."""

    def __init__(self, kafka: Kafka, shard: int, partitions: Mapping[str, int], producer: Any) -> None:
        self._kafka, self._shard, self._producer = kafka, shard, producer
        names = {name for name in _TOPIC_OF.values() if kafka.topic(name) in partitions}  # ACLs may hide some
        self._spreads = {name: Spread(partitions[kafka.topic(name)]) for name in names}
        self._number, self._base = 0, 0
        self._journal_end: int | None = None  # as it was read, until our first commit
        self.sent = 0

    def continue_from(self, last: Journalled | None, journal_end: int | None = None) -> None:
        self._journal_end = journal_end
        if last:
            self._number = last.entry.number
            self._base = last.offset if last.entry.base is None else last.entry.base

    async def commit(self, draft: Draft, progress: Entry) -> None:
        producer, topic = self._producer, self._kafka.topic
        outboxes = {name: Outbox(topic(name), spread) for name, spread in self._spreads.items()}
        for kind, ids, payloads in draft.records:
            outboxes[_TOPIC_OF[kind]].add(ids, payloads)
        async with asyncio.timeout(TRANSACTION_SECONDS):
            await producer.begin_transaction()
            levels, stored, *_ = await asyncio.gather(
                outboxes.pop("levels").send(producer),
                self._send_checkpoint(draft),
                self._send_rejects(draft),
                self._send_history(draft),
                *(outbox.send(producer) for outbox in outboxes.values()),
            )
            entry = replace(
                progress,
                number=self._number + 1,
                steps=draft.steps,
                levels=levels,
                checkpoint=stored,
                base=None if stored else self._base,
                notes=draft.notes,
            )
            offset, _ = await send_all(producer, topic("journal"), self._shard, [(None, ENTRY.encode(entry))])
            if self._journal_end not in (None, offset):  # a leader that has just woken tells an old end
                raise Unreachable(f"{topic('journal')} is longer than a broker had said")
            await producer.commit_transaction()
        self.continue_from(Journalled(offset, entry))
        self.sent += draft.count + 1

    async def _send_rejects(self, draft: Draft) -> None:
        if draft.rejects:
            records = [(None, encode_reject(reject)) for reject in draft.rejects]
            await send_all(self._producer, self._kafka.topic("rejects"), 0, records)

    async def _send_history(self, draft: Draft) -> None:
        if draft.history:
            await send_all(
                self._producer, self._kafka.topic("history"), 0, [(None, r) for r in draft.history]
            )

    async def _send_checkpoint(self, draft: Draft) -> Stored | None:
        if not draft.checkpoint:
            return None
        stored, data = draft.checkpoint
        chunks = [(None, data[start : start + CHUNK_BYTES]) for start in range(0, len(data), CHUNK_BYTES)]
        offset, _ = await send_all(self._producer, self._kafka.topic("checkpoints"), self._shard, chunks)
        return replace(stored, offset=offset)


@asynccontextmanager
async def publisher(kafka: Kafka, shard: int, partitions: Mapping[str, int]) -> AsyncIterator[Publisher]:
    """Taking the shard's transactional id fences its last owner, and aborts what that had not committed."""
    async with kafka.producer(
        transactional_id=kafka.topic(f"shard-{shard}"),
        transaction_timeout_ms=TRANSACTION_SECONDS * 1000,
        **PRODUCER,
    ) as producer:
        yield Publisher(kafka, shard, partitions, producer)
