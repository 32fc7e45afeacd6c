"""Filling a desk from a log or from MQTT, until cancelled."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager, suppress
from functools import partial

import aiomqtt

from streamcalc.desk.overview import Desk
from streamcalc.desk.situation.attention import REJECT_LISTED_SECONDS
from streamcalc.desk.situation.remedies import Remedies
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Link, Log, Subscription
from streamcalc.logs.trouble import Unreachable
from streamcalc.publish.mqtt import KINDS, MqttAddress, stay_connected

LOOK_BACK_SECONDS = 7 * 24 * 3600  # past any run of holidays
MARGIN_SECONDS = 60
RETRY_SECONDS = 2
_FIRST_VISIT_SECONDS = 2
_WORST_LINK_FIRST = ("unreachable", "connecting", "catching up", "connected")

logger = logging.getLogger(__name__)


async def feed_from_log(desk: Desk, log: Log) -> None:
    desk.source, desk.link = f"{log.kind} {next(iter(log.options.values()))}", "connecting"
    desk.remedies = Remedies.on(log.options)
    while True:
        try:
            await _follow(desk, log, await _day_began(log))
        except Unreachable as error:
            if desk.link != "unreachable":
                logger.warning("%s; trying again", error)
            desk.link = "unreachable"
            await asyncio.sleep(RETRY_SECONDS)


@asynccontextmanager
async def fed_once_visited(desk: Desk, log: Log) -> AsyncIterator[None]:
    """For a page in the calculator's own process, which then costs nothing until somebody looks at it."""
    tasks: list[asyncio.Task[None]] = []

    async def begin() -> None:
        if not tasks:
            desk.set_link("connecting")
            tasks.append(asyncio.create_task(feed_from_log(desk, log)))
            with suppress(TimeoutError):
                async with asyncio.timeout(_FIRST_VISIT_SECONDS):
                    while desk.link != "connected":
                        await asyncio.sleep(0.05)

    desk.on_visit = begin
    try:
        yield
    finally:
        while pending := [task for task in tasks if task.cancel()]:
            await asyncio.wait(pending, timeout=3)


async def _day_began(log: Log) -> float:
    """The wall time from which the topics hold every index's latest day, which its directory record opens."""
    horizon = CLOCK.seconds() - LOOK_BACK_SECONDS
    opened: dict[bytes | None, float] = {}
    async with aclosing(log.subscription(["directory"], horizon).batches(to_end=True)) as batches:
        async for batch in batches:
            opened |= {entry.key: entry.timestamp / 1000 for entry in batch}
    return min(opened.values(), default=horizon) - MARGIN_SECONDS


async def _follow(desk: Desk, log: Log, since: float) -> None:
    """A reader for each kind of record, so that what needs attention does not wait for the day's levels."""
    links: dict[str, Link] = {"levels": "connecting", "desk": "connecting"}

    def on_link(name: str, link: Link) -> None:
        links[name] = link
        desk.set_link(min(links.values(), key=_WORST_LINK_FIRST.index))

    async def read(reader: Subscription, *, is_past: bool = False) -> None:
        async with aclosing(reader.batches(to_end=is_past)) as batches:
            async for batch in batches:
                for entry in batch:
                    if is_past:
                        desk.recall(entry.value)
                    else:
                        desk.hear(entry.value, entry.timestamp / 1000)

    readings = [
        read(log.subscription(["directory", "levels", "detail"], since, on_link=partial(on_link, "levels"))),
        read(log.subscription(["desk"], 0, on_link=partial(on_link, "desk"))),
        read(log.subscription(["members", "actions"], 0)),
        read(log.subscription(["rejects"], CLOCK.seconds() - REJECT_LISTED_SECONDS)),
        read(log.subscription(["history"], 0), is_past=True),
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
            desk.hear(message.payload, None if message.retain else CLOCK.seconds())

    await stay_connected(address, listen, lambda: desk.set_link("unreachable"))
