"""Settings under which levels could be held up, or they, their input or the journal be lost."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError

from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.topics import Configured
from streamcalc.logs.trouble import DEADLINE_SECONDS

_DAY_MS = 86_400_000
_LEAST_DAYS = 7  # Kafka's own default, and longer than any run of holidays
_REQUEST_MS = 6000  # with the 11 seconds that it can take to drop a broker, this is within our deadline
_STAMPS = "message.timestamp.type"
_TRANSACTIONS = "__transaction_state"  # on which every commit of ours depends


async def topic_warnings(kafka: Kafka, wanted: Configured) -> list[str]:
    """One for each risk, naming the topics that run it."""
    async with kafka.admin() as admin, asyncio.timeout(DEADLINE_SECONDS):
        nodes = [broker["node_id"] for broker in (await admin.describe_cluster())["brokers"]]
        brokers = len(nodes)
        copies = {
            topic["topic"]: min(len(partition["replicas"]) for partition in topic["partitions"])
            for topic in await admin.describe_topics(None)
            if topic["partitions"] and topic["topic"] in (*wanted, _TRANSACTIONS)
        }
        asked = [ConfigResource(ConfigResourceType.TOPIC, name) for name in wanted if name in copies]
        responses = await admin.describe_configs(asked) if asked else []
        of_brokers = await _broker_warnings(admin, nodes[0]) if brokers > 1 else []
    topics: dict[str, list[str]] = defaultdict(list)
    for name, count in sorted(copies.items()):
        if count < min(brokers, 3):
            topics[f"replication is {count} on {brokers} brokers; set it to {min(brokers, 3)}"].append(name)
    for code, _, _, name, entries in (each for response in responses for each in response.resources):
        settings = {entry[0]: entry[1] for entry in entries}
        unread = ["the settings cannot be checked without the ACL DescribeConfigs"]
        for risk in unread if code else _risks(settings, wanted[name][1], copies[name]):
            topics[risk].append(name)
    return [f"{', '.join(sorted(names))}: {risk}" for risk, names in topics.items()] + of_brokers


async def _broker_warnings(admin: Any, node: int) -> list[str]:
    """A coordinator waits out this timeout to mark a commit on a hung broker, even once that is dropped."""
    asked = ConfigResource(ConfigResourceType.BROKER, str(node), {"request.timeout.ms": None})
    try:
        [response] = await asyncio.wait_for(admin.describe_configs([asked]), 2)
    except (KafkaError, TimeoutError):  # it is only advice, and that broker may be sick
        return []
    return [
        f"the brokers' request.timeout.ms is {entry[1]}, so one that hangs can stop levels for that long; "
        f"set it to {_REQUEST_MS}"
        for *_, entries in response.resources  # none without the ACL
        for entry in entries
        if entry[0] == "request.timeout.ms" and int(entry[1] or 0) > DEADLINE_SECONDS * 1000
    ]


def _risks(settings: Mapping[str, str], ours: Mapping[str, str], copies: int) -> Iterator[str]:
    """A service that speaks Kafka's protocol may lack any of the settings."""
    in_sync = int(settings.get("min.insync.replicas") or 2)
    if copies > 1 and in_sync < 2:
        yield "min.insync.replicas is 1, so a record may be on one broker only; set it to 2"
    elif 2 < copies <= in_sync:
        yield f"min.insync.replicas is {in_sync}, so one broker's loss stops levels; set it to 2"
    if copies > 1 and settings.get("unclean.leader.election.enable") == "true":
        yield "unclean.leader.election.enable lets a broker that lacks records lead; set it to false"
    if (stamps := ours.get(_STAMPS)) and settings.get(_STAMPS, stamps) != stamps:
        yield (
            f"{_STAMPS} is {settings[_STAMPS]}, so a producer whose clock is wrong can go unnoticed, "
            f"hold up a backlog, or have its records deleted before they are audited; set it to {stamps}"
        )
    policy = settings.get("cleanup.policy", ours["cleanup.policy"])
    if policy != ours["cleanup.policy"]:
        yield f"cleanup.policy is {policy}, which loses records; set it to {ours['cleanup.policy']}"
    elif policy == "delete":
        least = min(int(ours["retention.ms"]), _LEAST_DAYS * _DAY_MS)
        if 0 <= (kept := int(settings.get("retention.ms") or -1)) < least:
            yield f"retention.ms is {kept}, too short to recover and audit; set it to {least} or more"
        if (size := int(settings.get("retention.bytes") or -1)) >= 0:
            yield f"retention.bytes is {size}, so a busy day may push out its own start; set it to -1"
