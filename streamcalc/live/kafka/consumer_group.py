"""Membership of the group of workers, which spreads the shards among them."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import ConsumerRebalanceListener
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from aiokafka.errors import KafkaError, ProducerFenced

from streamcalc.live.kafka.connection import Kafka

log = logging.getLogger(__name__)

SESSION_SECONDS = 8  # of silence, after which a worker's shards go to the others
RETRY_SECONDS = 3  # long enough for a fenced worker to hear that the shard is no longer its own
_HEARTBEAT_SECONDS = 1


class Assignment(ConsumerRebalanceListener):  # type: ignore[misc]
    """The shards that the group has given this worker."""

    def __init__(self) -> None:
        self.assigned: set[int] = set()
        self.stable, self.changed = asyncio.Event(), asyncio.Event()

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.stable.clear()  # shards work on, since most come straight back and fencing covers the rest

    def on_partitions_assigned(self, assigned: Any) -> None:
        self.assigned = {partition.partition for partition in assigned}
        self.stable.set()
        self.changed.set()


@asynccontextmanager
async def joined(kafka: Kafka, assignment: Assignment) -> AsyncIterator[Any]:
    settings = {
        "group_id": kafka.topic("workers"),
        "session_timeout_ms": SESSION_SECONDS * 1000,
        "rebalance_timeout_ms": SESSION_SECONDS * 1000,
        "heartbeat_interval_ms": _HEARTBEAT_SECONDS * 1000,
        "partition_assignment_strategy": [StickyPartitionAssignor],
        "auto_offset_reset": "latest",
    }
    async with kafka.consumer(**settings) as member:
        member.subscribe([kafka.topic("shards")], listener=assignment)
        yield member


async def stay_in(member: Any) -> None:
    while True:  # a member that does not poll leaves the group
        try:
            await member.getmany(timeout_ms=1000)
        except KafkaError as error:
            log.warning("in the group of workers: %s", cause_of(error))
            await asyncio.sleep(RETRY_SECONDS)


def cause_of(error: BaseException) -> str:
    if isinstance(error, ProducerFenced) or isinstance(error.__cause__, ProducerFenced):
        return "fenced by another worker or a restatement"
    if isinstance(error, TimeoutError):
        return "Kafka did not answer in time"
    return str(error) or type(error).__name__
