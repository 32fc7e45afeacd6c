"""What `streamcalc run` starts: a worker, and any feed, inbox, page, history, MQTT and retention."""

import asyncio
import logging
from collections.abc import Coroutine
from contextlib import AsyncExitStack, closing, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from streamcalc.cli.common.receipts import in_words, print_receipt
from streamcalc.desk.files.inbox import Inbox, inbox_records
from streamcalc.desk.files.inbox_folder import InboxFolder
from streamcalc.desk.files.sender import Sender, Sending
from streamcalc.desk.situation.shards import Shards
from streamcalc.feeds.ingest.metrics import FeedCollector
from streamcalc.feeds.ingest.pump import Intake, Pump, log_first_rejects
from streamcalc.feeds.ingest.to_log import to_log
from streamcalc.feeds.needs.following import Following
from streamcalc.formats.files.read_options import Reading
from streamcalc.history.api.clients import Clients
from streamcalc.history.keeping.keeper import keep_for_run
from streamcalc.history.shared import SharedHistory
from streamcalc.history.store.tables import IN_LIVE
from streamcalc.logs.embedded.copies import copy_of
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.log import Log
from streamcalc.publish.mqtt import MqttAddress, MqttPublisher
from streamcalc.run.health.metrics import Metrics
from streamcalc.run.retention import keep_expiring
from streamcalc.run.settings import Settings
from streamcalc.run.worker import Worker

logger = logging.getLogger(__name__)

_STOP_SECONDS = 30


@dataclass(frozen=True)
class Running:
    settings: Settings
    intake: Intake | None
    http: tuple[str, int] | None
    token: str | None
    mqtt: MqttAddress | None
    mqtt_prefix: str
    keep_days: float | None
    inbox: Inbox | None = None
    following: Following | None = None
    clients: Clients | None = None
    intraday_days: int = 30

    async def work(self) -> None:
        """Until it is cancelled, or any part fails. The feed stops first, and MQTT last."""
        settings, log, metrics = self.settings, self.settings.log, Metrics()
        pump = self.intake and Pump(self.intake, log_first_rejects())
        if pump:
            settings = replace(settings, feed=pump)
            metrics.registry.register(FeedCollector(pump.intake))
        publisher = MqttPublisher(self.mqtt, self.mqtt_prefix) if self.mqtt else None
        worker = Worker(settings, metrics, publisher)
        async with AsyncExitStack() as stack:
            tasks: list[asyncio.Task[None]] = []

            def start(work: Coroutine[object, object, None], seconds_to_stop: float = 3) -> None:
                tasks.append(task := asyncio.create_task(work))
                stack.push_async_callback(_stop, task, seconds_to_stop)

            history = None
            if isinstance(log, EmbeddedLog):
                history = stack.enter_context(closing(SharedHistory(log.folder / IN_LIVE)))
            await self._serve(stack, metrics, worker, history)
            if publisher:
                metrics.mqtt_connected.labels(str(self.mqtt)).set_function(lambda: publisher.connected)
                metrics.mqtt_topics_left_out.labels(str(self.mqtt)).set_function(
                    lambda: len(publisher.too_large)
                )
                start(publisher.run())
            await worker.prepare()
            if history:
                start(keep_for_run(log, history, self.intraday_days), 10)
            start(worker.run(), _STOP_SECONDS)
            if isinstance(log, EmbeddedLog):
                logger.info("levels go to %s", copy_of(log.folder, "levels"))
                if self.keep_days:
                    start(keep_expiring(log, self.keep_days))
            start(_count_failed_files(log, metrics, publisher))
            if self.inbox:
                start(self.inbox.watch(print_receipt))
            if pump:
                start(self._feed(pump), 10)
            await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)

    async def _feed(self, pump: Pump) -> None:
        source = pump.intake.source
        async with self.following.kept_up() if self.following else nullcontext():
            await pump.run(to_log(self.settings.log, pump.intake, self.settings.partitions))
        logger.warning("%s has ended; cuts go on with the last prices", source.name)

    async def _serve(
        self, stack: AsyncExitStack, metrics: Metrics, worker: Worker, history: SharedHistory | None
    ) -> None:
        """On one machine the desk's page comes with the run. On Kafka it is a process of its own."""
        from streamcalc.run.health.endpoints import health_routes, serving

        if isinstance(log := self.settings.log, EmbeddedLog):
            from streamcalc.desk.server import Desk, serve
            from streamcalc.desk.subscriptions import fed_once_visited

            desk, routes = Desk(), health_routes(metrics.registry, worker.why_not_ready)
            await stack.enter_async_context(fed_once_visited(desk, log))
            url = await stack.enter_async_context(
                serve(
                    desk,
                    *self.http or ("127.0.0.1", 0),
                    self.token,
                    routes,
                    clients=self.clients,
                    history=history,
                )
            )
            print(f"Desk monitor: {url}", flush=True)
        elif self.http:
            await stack.enter_async_context(serving(*self.http, metrics.registry, worker.why_not_ready))


def inbox_of(settings: Settings, folder: Path, reading: Reading, who: str) -> Inbox:
    sender = Sender(settings.log, Sending(who, partitions=settings.partitions, needs_worker=True))
    return Inbox(settings.log, sender, InboxFolder(folder), reading, in_words)


async def _count_failed_files(log: Log, metrics: Metrics, publisher: MqttPublisher | None) -> None:
    """Of every inbox, since `send --watch` has no metrics and no MQTT of its own."""
    shards = Shards()
    metrics.failed_files.set_function(lambda: len(list(shards.failed_files())))
    async for key, record in inbox_records(log):
        shards.hear(record, None)
        if publisher:
            publisher.offer("desk", [key], [record])


async def _stop(task: asyncio.Task[None], seconds: float) -> None:
    """Raises the error that ended it, if any. Being told again to stop does not cut this short."""
    task.cancel()
    waiting = asyncio.ensure_future(asyncio.wait([task], timeout=seconds))
    while not waiting.done():
        try:
            await asyncio.shield(waiting)
        except asyncio.CancelledError:
            task.cancel()
    if task.done() and not task.cancelled():
        task.result()
