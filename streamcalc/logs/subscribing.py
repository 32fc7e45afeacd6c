"""Following the published levels from Python, on either log."""

import logging
from collections.abc import AsyncGenerator, Iterable
from contextlib import aclosing

import msgspec

from streamcalc.formats.files.arguments import expect
from streamcalc.logs import records
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.embedded.folder import LiveFolder
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.kafka_log import KafkaLog
from streamcalc.logs.log import Log
from streamcalc.publish.messages import Record

_decode = msgspec.json.Decoder(Record).decode
_KNOWN_TYPES = ("intraday", "close", "notice")

logger = logging.getLogger(__name__)


def log_of(place: Kafka | LiveFolder) -> Log:
    return KafkaLog(place) if isinstance(place, Kafka) else EmbeddedLog(place)


async def subscribe(
    kafka: Kafka | LiveFolder, *, indices: Iterable[str] | None = None, from_start: bool = False
) -> AsyncGenerator[Record, None]:
    """Levels and notices as they are published, in order for each index.

    Raises `Unreachable` if the log cannot be reached at first. After that it outlasts any outage.
    """
    expect(kafka, Kafka | LiveFolder, "kafka", "a Kafka or a LiveFolder")
    expect(indices, Iterable | None, "indices", "a list of indices' ids")
    indices = [indices] if isinstance(indices, str) else indices  # or it would be taken for its letters
    reader = log_of(kafka).subscription(["levels"], 0 if from_start else None, indices)
    async with aclosing(reader.batches()) as batches:
        async for batch in batches:
            for entry in batch:
                if record := read_record(entry):
                    yield record


def read_record(entry: records.Record) -> Record | None:
    """None for a type that this release does not know, and, with a warning, for what is no record."""
    try:
        record: Record = _decode(entry.value)
    except ValueError as error:
        if not _is_of_another_type(entry.value):
            logger.warning("%s[%d] offset %d: skipped: %r", entry.topic, entry.partition, entry.offset, error)
        return None
    return record


def _is_of_another_type(payload: bytes) -> bool:
    try:
        return msgspec.json.decode(payload, type=dict)["type"] not in _KNOWN_TYPES
    except (KeyError, ValueError):
        return False
