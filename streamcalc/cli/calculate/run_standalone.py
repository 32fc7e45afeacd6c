"""`streamcalc run --feed`: live without a broker, with the monitor."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from streamcalc.cli.common.feed_options import summary
from streamcalc.cli.common.until_stopped import run_until_stopped
from streamcalc.desk.server import Desk, serve
from streamcalc.feeds.ingest.metrics import feed_registry
from streamcalc.feeds.ingest.pump import Intake
from streamcalc.feeds.times import now_ms
from streamcalc.formats.files.read_options import Reading
from streamcalc.publish.mqtt import Kind, MqttAddress, MqttPublisher
from streamcalc.standalone.calculator import Calculator, begin
from streamcalc.standalone.folder import RunFolder
from streamcalc.standalone.wall_clock import WallClock

log = logging.getLogger(__name__)

_HISTORY_BYTES = 8 << 20  # of earlier levels, for the monitor's charts after a restart


@dataclass(frozen=True)
class Standalone:
    intake: Intake
    indices: Path
    out: Path
    state: Path | None
    reading: Reading
    grace: float
    checkpoint_seconds: float
    http: tuple[str, int]
    token: str | None
    mqtt: MqttAddress | None
    prefix: str

    def run(self) -> None:
        with RunFolder(self.out) as folder:
            if not folder.has_begun:
                begin(folder, self.indices, self.state, self.reading, now_ms())
            calculator = Calculator(folder, self.indices, self.reading, self.intake.counts.left_out)
            run_until_stopped(self._work(folder, calculator))
        print(summary(self.intake.counts))

    async def _work(self, folder: RunFolder, calculator: Calculator) -> None:
        clock, desk = WallClock(self.intake, calculator, self.grace, self.checkpoint_seconds), Desk()
        desk.source = self.intake.source.name
        for record in (*calculator.directory.values(), *folder.levels_since(_history_start(folder))):
            desk.hear(record, None)
        publisher = MqttPublisher(self.mqtt, self.prefix) if self.mqtt else None

        def publish(kind: Kind, ids: Sequence[str], payloads: Sequence[bytes]) -> None:
            desk.take(payloads)
            if publisher:
                publisher.offer(kind, ids, payloads)

        calculator.listener = publish
        async with AsyncExitStack() as stack:
            routes = self._health_routes(clock.why_not_ready)
            url = await stack.enter_async_context(serve(desk, *self.http, self.token, routes))
            print(f"Desk monitor: {url}", flush=True)
            log.info("calculating; levels go to %s", folder.levels_path)
            for work in (self._show_link(desk), *([publisher.run()] if publisher else ())):
                task = asyncio.create_task(work)
                stack.push_async_callback(asyncio.wait, [task], timeout=3)
                stack.callback(task.cancel)
            await clock.run()

    async def _show_link(self, desk: Desk) -> None:
        inbox = self.intake.inbox
        while True:
            await asyncio.sleep(0.25)
            desk.set_link("unreachable" if inbox.trouble else "catching up" if inbox.behind else "connected")

    def _health_routes(self, why_not_ready: Callable[[], str | None]) -> list[web.RouteDef]:
        registry = feed_registry(self.intake)

        async def answer(request: web.Request) -> web.Response:
            if request.path == "/metrics":
                headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
                return web.Response(body=generate_latest(registry), headers=headers)
            reason = why_not_ready()
            return web.Response(text=f"{reason or 'ready'}\n", status=503 if reason else 200)

        return [web.get(path, answer) for path in ("/metrics", "/readyz")]


def _history_start(folder: RunFolder) -> int:
    """It may fall within a line, which the monitor then skips."""
    return max(0, folder.levels_bytes - _HISTORY_BYTES)
