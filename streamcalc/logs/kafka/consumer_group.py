"""Membership of the group of workers, which spreads the shards among them."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import ConsumerRebalanceListener
from aiokafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocol
from aiokafka.errors import KafkaError, for_code

from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.trouble import cause_of, raise_if_denied
from streamcalc.logs.log import RETRY_SECONDS, SESSION_SECONDS, Assignment
from streamcalc.logs.trouble import DEADLINE_SECONDS

log = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 1


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, assignment: Assignment) -> None:
        self._assignment = assignment

    def on_partitions_revoked(self, revoked: Any) -> None:
        """Shards work on, since most come straight back and fencing covers the rest."""
        self._assignment.stable.clear()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._assignment.give(partition.partition for partition in assigned)


@asynccontextmanager
async def joined(kafka: Kafka, assignment: Assignment) -> AsyncIterator[Any]:
    settings = {
        "group_id": kafka.topic("workers"),
        "session_timeout_ms": SESSION_SECONDS * 1000,
        "rebalance_timeout_ms": SESSION_SECONDS * 1000,
        "heartbeat_interval_ms": _HEARTBEAT_SECONDS * 1000,
        "partition_assignment_strategy": [StickyPartitionAssignor],
        "auto_offset_reset": "latest",
        # A broker that has yet to hear of our new topic has the group share out nothing, until it next asks.
        "metadata_max_age_ms": 2000,
    }
    async with kafka.consumer(**settings) as member:
        member.subscribe([kafka.topic("shards")], listener=_Listener(assignment))
        yield member


async def stay_in(member: Any) -> None:
    while True:  # a member that does not poll leaves the group
        try:
            await member.getmany(timeout_ms=1000)
        except KafkaError as error:
            raise_if_denied(error)
            log.warning("in the group of workers: %s", cause_of(error))
            await asyncio.sleep(RETRY_SECONDS)


async def unowned(kafka: Kafka, shards: int) -> set[int] | None:
    """The shards that the group has given to no worker. None while it is sharing them out."""
    async with kafka.admin() as admin, asyncio.timeout(DEADLINE_SECONDS):
        [response] = await admin.describe_consumer_groups([kafka.topic("workers")])
    [(code, group, state, _, _, members, *_)] = response.groups
    if code:
        raise for_code(code)(group)
    if "Rebalance" in state:
        return None
    given = (ConsumerProtocol.ASSIGNMENT.decode(member[-1]) for member in members if member[-1])
    return set(range(shards)) - {each.partition for assignment in given for each in assignment.partitions()}
