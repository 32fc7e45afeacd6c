"""`streamcalc run`."""

from contextlib import AsyncExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.feed_options import FeedOptions, was_typed, with_feed
from streamcalc.cli.common.logs import configure_logs
from streamcalc.cli.common.mqtt_options import mqtt_prefix, with_mqtt
from streamcalc.cli.common.options import Retired, live_option, secret, with_optional_kafka, with_reading
from streamcalc.cli.common.until_stopped import host_and_port, run_until_stopped
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.logs.kafka.client.connection import Kafka
    from streamcalc.publish.mqtt import MqttAddress
    from streamcalc.run.settings import Settings

Partitions = Annotated[
    int, live_option("partitions", "Of the topics of ticks and levels, if they are new.", min=1, max=1000)
]


class Clock(StrEnum):
    WALL = "wall"
    EVENT = "event"


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


@with_reading
@with_mqtt
@with_optional_kafka
@with_feed
def run(
    context: typer.Context,
    kafka: "Kafka | None",
    feed_options: FeedOptions,
    mqtt: "MqttAddress | None",
    reading: "Reading",
    indices: Annotated[Path, live_option("indices", "The folder of definitions.", metavar="DIR")],
    feed: Annotated[
        str | None, live_option("feed", "Run without Kafka, on this mapping's messages.", metavar="FEED")
    ] = None,
    out: Annotated[Path | None, live_option("out", "With --feed: the run's folder.", metavar="DIR")] = None,
    clock: Annotated[Clock, live_option("clock", "What says that a cut is due.")] = Clock.WALL,
    grace: Annotated[
        float, live_option("grace", "Seconds that a cut waits for late ticks.", min=0, max=60)
    ] = 0.5,
    http: Annotated[
        str | None,
        live_option(
            "http", "Serve /metrics, /healthz, /readyz; with --feed, the monitor too.", metavar="HOST:PORT"
        ),
    ] = None,
    state: Annotated[
        Path | None, live_option("state", "A first run starts from this saved close.", metavar="FILE")
    ] = None,
    files: Annotated[
        Path | None, live_option("files", "Write each close's compositions here.", metavar="DIR")
    ] = None,
    shards: Annotated[
        int | None, live_option("shards", "Fixed at the first run. Default: 1.", min=1, max=1000)
    ] = None,
    partitions: Partitions = 4,
    retire: Retired = None,
    checkpoint_every: Annotated[float, live_option("checkpoint-every", "Seconds.", min=0, max=3600)] = 60,
    log_format: Annotated[LogFormat, live_option("log-format", "Of the lines on stderr.")] = LogFormat.TEXT,
) -> None:
    """Calculate live, each level exactly once: from Kafka to Kafka, or from a feed to a folder."""
    configure_logs(timed=True, as_json=log_format is LogFormat.JSON)
    address = host_and_port(http) if http else None
    if feed:
        from streamcalc.cli.calculate.run_standalone import Standalone

        others = {"kafka": kafka, "clock event": clock is Clock.EVENT, "files": files, "shards": shards}
        if unfit := [name for name, given in (others | {"retire": retire}).items() if given]:
            raise InputError(f"--{unfit[0]} is for a run on Kafka, and --feed is for one without")
        if not out:
            raise InputError("--feed needs --out DIR, the folder for the run's events and levels")
        Standalone(
            feed_options.intake(feed, reading),
            indices,
            out,
            state,
            reading,
            grace,
            checkpoint_every,
            address or ("127.0.0.1", 0),
            secret("STREAMCALC_TOKEN", None),
            mqtt,
            mqtt_prefix(context),
        ).run()
        return
    if not kafka:
        raise InputError("--kafka HOST:PORT is needed (or STREAMCALC_KAFKA); or --feed, to run without Kafka")
    for name in ("out", "source"):
        if was_typed(context, name):
            raise InputError("--from and --out go with --feed; to bring a feed to Kafka, run `ingest`")

    from streamcalc.formats.stored.versions import read_state
    from streamcalc.logs.kafka.client.connection import plainly
    from streamcalc.run.rollouts.proposed import read_proposed
    from streamcalc.run.settings import Settings

    snapshot = read_state(state) if state else None
    settings = Settings(
        kafka,
        read_proposed(indices, reading, snapshot.families if snapshot else (), retire or ()),
        clock="wall" if clock is Clock.WALL else "event",
        grace=grace,
        shards=shards,
        partitions=partitions,
        state=snapshot,
        files=files,
        checkpoint_seconds=checkpoint_every,
    )
    with plainly(kafka):
        run_until_stopped(_work(settings, mqtt, address))


async def _work(settings: "Settings", mqtt: "MqttAddress | None", http: tuple[str, int] | None) -> None:
    import asyncio

    from streamcalc.publish.mqtt import MqttPublisher
    from streamcalc.run.health.metrics import Metrics
    from streamcalc.run.worker import Worker

    metrics = Metrics()
    publisher = MqttPublisher(mqtt, settings.kafka.prefix) if mqtt else None
    worker = Worker(settings, metrics, publisher)
    async with AsyncExitStack() as stack:
        if http:
            from streamcalc.run.health.endpoints import serving

            await stack.enter_async_context(serving(*http, metrics.registry, worker.why_not_ready))
        if publisher:
            metrics.mqtt_connected.labels(str(mqtt)).set_function(lambda: publisher.connected)
            task = asyncio.create_task(publisher.run())
            stack.push_async_callback(asyncio.wait, [task], timeout=3)
            stack.callback(task.cancel)
        await worker.run()
