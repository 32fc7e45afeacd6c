"""Kafka's settings for our topics, and making those that are missing."""

import asyncio
from collections.abc import Iterable
from typing import Any

from aiokafka.admin import NewTopic
from aiokafka.errors import TopicAlreadyExistsError, TopicAuthorizationFailedError, for_code

from streamcalc.core.errors import StreamcalcError
from streamcalc.core.limits import MAX_RECORD_BYTES
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.trouble import denied
from streamcalc.logs.topics import Keeps, Wanted
from streamcalc.logs.trouble import DEADLINE_SECONDS

RETENTION_DAYS = 14

# What is written in transactions is never compacted: see run/compacted.py.
_KEPT = {"cleanup.policy": "delete", "retention.ms": str(RETENTION_DAYS * 86_400_000)}
# The broker stamps the input, so that no producer's clock can hold up a backlog or hasten retention.
_INPUT = _KEPT | {
    "max.message.bytes": str(MAX_RECORD_BYTES + 4096),
    "message.timestamp.type": "LogAppendTime",
}
_JOURNAL = _KEPT | {"retention.ms": str(60 * 86_400_000)}  # small, and the record of changes
# Only a segment that is done with is compacted, and a reader has to go through the rest.
_LATEST = {"cleanup.policy": "compact", "max.message.bytes": str(8 << 20), "segment.ms": "3600000"}
_DESK = _LATEST | {"segment.ms": "600000", "segment.bytes": str(16 << 20), "min.cleanable.dirty.ratio": "0.1"}

_SETTINGS: dict[Keeps, dict[str, str]] = {
    "input": _INPUT,
    "output": _KEPT,
    "detail": _KEPT | {"retention.ms": str(86_400_000)},
    "history": _JOURNAL,
    "latest": _LATEST,
    "desk": _DESK,
}


Configured = dict[str, tuple[int, dict[str, str]]]  # by topic: its partitions and its settings


def configured(wanted: Wanted) -> Configured:
    return {topic: (partitions, _SETTINGS[keeps]) for topic, (partitions, keeps) in wanted.items()}


async def count_partitions(kafka: Kafka, topics: Iterable[str]) -> dict[str, int]:
    """Of those that exist. Asking for a topic by name would have the broker create it."""
    async with kafka.admin() as admin, asyncio.timeout(DEADLINE_SECONDS):
        return await _counts(admin, set(topics))


async def _counts(admin: Any, topics: set[str]) -> dict[str, int]:
    described = await admin.describe_topics(None)
    return {t["topic"]: len(t["partitions"]) for t in described if t["topic"] in topics and t["partitions"]}


async def create_missing(kafka: Kafka, wanted: Configured) -> dict[str, int]:
    """Returns each topic's count of partitions. Replication is the broker's default."""
    return await kafka.persist(lambda: _create_missing(kafka, wanted))


async def _create_missing(kafka: Kafka, wanted: Configured) -> dict[str, int]:
    async with kafka.admin() as admin, asyncio.timeout(DEADLINE_SECONDS):
        counts = await _counts(admin, set(wanted))
        missing = []
        for name, (partitions, settings) in wanted.items():
            if name not in counts:
                missing.append(NewTopic(name, partitions, 1, topic_configs=settings))
                missing[-1].replication_factor = -1  # its constructor refuses what Kafka reads as the default
        for name, code, message in (await admin.create_topics(missing)).topic_errors if missing else ():
            if for_code(code) is TopicAuthorizationFailedError:
                raise denied(f"the topic {name}, which we can neither see nor create")
            if code and for_code(code).retriable:
                raise for_code(code)(f"cannot create the topic {name}: {message}")
            if code and for_code(code) is not TopicAlreadyExistsError:
                raise StreamcalcError(f"cannot create the topic {name}: {message or for_code(code).__name__}")
        while len(counts) < len(wanted):
            await asyncio.sleep(0.05)
            counts = await _counts(admin, set(wanted))
        return counts
