"""Filling a desk from Kafka or from MQTT, until cancelled."""

import asyncio
import logging
import time
from contextlib import aclosing
from functools import partial

import aiomqtt

from streamcalc.desk.overview import Desk
from streamcalc.desk.situation.attention import REJECT_LISTED_SECONDS
from streamcalc.desk.situation.remedies import Remedies
from streamcalc.logs.kafka.client.connection import Kafka
from streamcalc.logs.kafka.client.trouble import Unreachable
from streamcalc.logs.kafka.subscriber import Link, Reader
from streamcalc.publish.mqtt import KINDS, MqttAddress, stay_connected

LOOK_BACK_SECONDS = 7 * 24 * 3600  # past any run of holidays
MARGIN_SECONDS = 60
RETRY_SECONDS = 2
_WORST_LINK_FIRST = ("unreachable", "connecting", "catching up", "connected")

log = logging.getLogger(__name__)


async def feed_from_kafka(desk: Desk, kafka: Kafka) -> None:
    desk.source, desk.link = f"Kafka {kafka.servers}", "connecting"
    desk.remedies = Remedies(kafka.servers, kafka.prefix)
    while True:
        try:
            await _follow(desk, kafka, await _day_began(kafka))
        except Unreachable as error:
            if desk.link != "unreachable":
                log.warning("%s; trying again", error)
            desk.link = "unreachable"
            await asyncio.sleep(RETRY_SECONDS)


async def _day_began(kafka: Kafka) -> float:
    """The wall time from which the topics hold every index's latest day, which its directory record opens."""
    horizon = time.time() - LOOK_BACK_SECONDS
    opened: dict[bytes, float] = {}
    async with aclosing(Reader(kafka, ["directory"], horizon).batches(to_end=True)) as batches:
        async for batch in batches:
            opened |= {entry.key: entry.timestamp / 1000 for entry in batch}
    return min(opened.values(), default=horizon) - MARGIN_SECONDS


async def _follow(desk: Desk, kafka: Kafka, since: float) -> None:
    """A reader for each kind of record, so that what needs attention does not wait for the day's levels."""
    links: dict[str, Link] = {"levels": "connecting", "desk": "connecting"}

    def on_link(name: str, link: Link) -> None:
        links[name] = link
        desk.set_link(min(links.values(), key=_WORST_LINK_FIRST.index))

    async def read(reader: Reader, *, is_past: bool = False) -> None:
        async with aclosing(reader.batches(to_end=is_past)) as batches:
            async for batch in batches:
                for entry in batch:
                    if is_past:
                        desk.recall(entry.value)
                    else:
                        desk.hear(entry.value, entry.timestamp / 1000)

    readings = [
        read(Reader(kafka, ["directory", "levels", "detail"], since, on_link=partial(on_link, "levels"))),
        read(Reader(kafka, ["desk"], 0, on_link=partial(on_link, "desk"))),
        read(Reader(kafka, ["members", "actions"], 0)),
        read(Reader(kafka, ["rejects"], time.time() - REJECT_LISTED_SECONDS)),
        read(Reader(kafka, ["history"], 0), is_past=True),
    ]
    desk.shards.rejects.clear()
    tasks = list(map(asyncio.create_task, readings))
    try:
        await asyncio.gather(*tasks)
    finally:
        while pending := [task for task in tasks if task.cancel()]:
            await asyncio.wait(pending, timeout=3)


async def feed_from_mqtt(desk: Desk, address: MqttAddress, prefix: str) -> None:
    desk.source, desk.link, desk.remedies = str(address), "connecting", Remedies(prefix=prefix)

    async def listen(client: aiomqtt.Client) -> None:
        # At QoS 0, since brokers queue few messages at QoS 1 and would drop most of a large board.
        await client.subscribe([(f"{prefix}/{kind}/+", 0) for kind in KINDS])
        desk.link = "connected"
        async for message in client.messages:
            desk.hear(message.payload, None if message.retain else time.time())

    await stay_connected(address, listen, lambda: desk.set_link("unreachable"))
