"""Kafka's settings for our topics, and making those that are missing."""

import asyncio
import logging
from collections.abc import Iterable
from typing import Any

from aiokafka.admin import NewTopic
from aiokafka.errors import (
    InvalidConfigurationError,
    InvalidRequestError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from streamcalc.core.errors import StreamcalcError
from streamcalc.core.limits import MAX_RECORD_BYTES
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.trouble import denied
from streamcalc.logs.topics import Keeps, Wanted
from streamcalc.logs.trouble import DEADLINE_SECONDS

logger = logging.getLogger(__name__)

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
# These only make compaction come sooner. No other setting is ever left out.
_TUNING = ("segment.bytes", "segment.ms", "min.cleanable.dirty.ratio")
_REFUSALS = (PolicyViolationError, InvalidConfigurationError, InvalidRequestError)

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
        missing = {name: each for name, each in wanted.items() if name not in counts}
        asked = dict(missing)
        while missing:
            missing = await _create(admin, missing)
            asked |= missing
        _say_what_is_left_out(wanted, asked)
        while len(counts) < len(wanted):
            await asyncio.sleep(0.05)
            counts = await _counts(admin, set(wanted))
        return counts


async def _create(admin: Any, topics: Configured) -> Configured:
    """Returns those that were refused, and are worth trying with less tuning."""
    requests, again = [], {}
    for name, (partitions, settings) in topics.items():
        requests.append(NewTopic(name, partitions, 1, topic_configs=settings))
        requests[-1].replication_factor = -1  # its constructor refuses what Kafka reads as the default
    for name, code, message in (await admin.create_topics(requests)).topic_errors:
        if not code or (error := for_code(code)) is TopicAlreadyExistsError:
            continue
        if error is TopicAuthorizationFailedError:
            raise denied(f"the topic {name}, which we can neither see nor create")
        problem = f"cannot create the topic {name}: {message or error.__name__}"
        if error not in _REFUSALS:
            raise error(problem) if error.retriable else StreamcalcError(problem)
        partitions, settings = topics[name]
        if not (tuning := [key for key in _TUNING if key in settings]):
            needed = ", ".join(f"{key}={value}" for key, value in settings.items())
            raise StreamcalcError(f"{problem}; it needs {needed}: have those allowed, or create it yourself")
        refused = [key for key in tuning if key in (message or "")] or tuning
        again[name] = partitions, {key: value for key, value in settings.items() if key not in refused}
    return again


def _say_what_is_left_out(wanted: Configured, made: Configured) -> None:
    topics: dict[str, list[str]] = {}
    for name, (_, settings) in made.items():
        if left_out := [key for key in _TUNING if key in wanted[name][1] and key not in settings]:
            topics.setdefault(", ".join(left_out), []).append(name)
    for keys, names in topics.items():
        logger.warning(
            "%s: created without %s, which the cluster refuses. That is only tuning: compaction comes later, "
            "so status and the monitor have more to read as they start",
            ", ".join(names),
            keys,
        )
