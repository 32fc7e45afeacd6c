"""`streamcalc run`."""

from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.access_options import ClientsFile, TokenFile, read_access
from streamcalc.cli.common.feed_options import FeedOptions, summary, with_feed
from streamcalc.cli.common.log_options import (
    folder_log,
    is_log_typed,
    mqtt_prefix,
    with_optional_log,
)
from streamcalc.cli.common.logs import configure_logs
from streamcalc.cli.common.memory import keep_for_good
from streamcalc.cli.common.mqtt_options import with_mqtt
from streamcalc.cli.common.options import (
    IntradayDays,
    Retired,
    live_option,
    login_name,
    named,
    was_typed,
    with_reading,
)
from streamcalc.cli.common.until_stopped import host_and_port, run_until_stopped
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.logs.log import Log
    from streamcalc.publish.mqtt import MqttAddress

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
@with_optional_log
@with_feed
def run(
    context: typer.Context,
    log: "Log | None",
    feed_options: FeedOptions,
    mqtt: "MqttAddress | None",
    reading: "Reading",
    indices: Annotated[Path, live_option("indices", "The folder of definitions.", metavar="DIR")],
    feed: Annotated[
        str | None,
        live_option("feed", "With --out: take in a vendor's messages, by this mapping.", metavar="FEED"),
    ] = None,
    out: Annotated[
        Path | None, live_option("out", "Run on this machine, with no Kafka, in this folder.", metavar="LIVE")
    ] = None,
    clock: Annotated[Clock, live_option("clock", "What says that a cut is due.")] = Clock.WALL,
    grace: Annotated[
        float, live_option("grace", "Seconds that a cut waits for late ticks.", min=0, max=60)
    ] = 0.5,
    http: Annotated[
        str | None,
        live_option(
            "http", "Serve /metrics, /healthz, /readyz; with --out, the monitor too.", metavar="HOST:PORT"
        ),
    ] = None,
    token_file: TokenFile = None,
    clients_file: ClientsFile = None,
    state: Annotated[
        Path | None, live_option("state", "A first run starts from this saved close.", metavar="FILE")
    ] = None,
    files: Annotated[
        Path | None, live_option("files", "Write each close's compositions here.", metavar="DIR")
    ] = None,
    inbox: Annotated[
        Path | None, live_option("inbox", "Send each file that is put here, as `send` does.", metavar="DIR")
    ] = None,
    shards: Annotated[
        int | None, live_option("shards", "Fixed at the first run. Default: 1.", min=1, max=1000)
    ] = None,
    warm_indices: Annotated[
        int, live_option("warm-indices", "A standby follows as many shards as fit in this many.", min=0)
    ] = 100_000,
    partitions: Partitions = 4,
    retire: Retired = None,
    keep_days: Annotated[
        float | None,
        live_option(
            "keep-days", "With --out: remove older ticks and levels. Default: keep all.", min=1, max=36500
        ),
    ] = None,
    intraday_days: IntradayDays = 30,
    checkpoint_every: Annotated[float, live_option("checkpoint-every", "Seconds.", min=0, max=3600)] = 60,
    who: Annotated[
        str | None, live_option("who", "Who answers for a change of definitions. Default: your login name.")
    ] = None,
    log_format: Annotated[LogFormat, live_option("log-format", "Of the lines on stderr.")] = LogFormat.TEXT,
) -> None:
    """Calculate live, each level exactly once: on one machine, or on Kafka."""
    from streamcalc.cli.calculate.running import Running, inbox_of
    from streamcalc.feeds.needs.following import Following, Indices
    from streamcalc.formats.stored.versions import read_state
    from streamcalc.logs.embedded.embedded_log import EmbeddedLog
    from streamcalc.logs.embedded.folder import claimed
    from streamcalc.run.rollouts.proposed import read_proposed
    from streamcalc.run.settings import Settings

    configure_logs(timed=True, as_json=log_format is LogFormat.JSON)
    address = host_and_port(http) if http else None
    if was_typed(context, "out") and is_log_typed(context):
        raise InputError("--out is for a run in that folder, so it goes with neither --kafka nor --live")
    if out and (was_typed(context, "out") or not log):
        log = folder_log(out, context.params["patience"])
    folder = log.folder if isinstance(log, EmbeddedLog) else None
    if feed and not folder:
        raise InputError("--feed needs --out LIVE, the run's folder; to bring a feed to Kafka, run `ingest`")
    if not log:
        raise InputError(
            "--kafka HOST:PORT is needed (or STREAMCALC_KAFKA); or --out LIVE, to run without Kafka"
        )
    if was_typed(context, "source") and not feed:
        raise InputError("--from and --out go with --feed; to bring a feed to Kafka, run `ingest`")
    if was_typed(context, "login") and not feed:
        raise InputError("--login goes with --feed and --out; to bring a feed to Kafka, run `ingest`")
    if keep_days and not folder:
        raise InputError("--keep-days is for a run with --out; on Kafka, set the topics' retention.ms")
    if not folder and (was_typed(context, "clients_file") or was_typed(context, "token_file")):
        raise InputError("--clients and --token-file are for a run with --out; on Kafka, `monitor` has them")
    token, clients = read_access(token_file, clients_file) if folder else (None, None)
    if was_typed(context, "intraday_days") and not folder:
        raise InputError("--intraday-days is for a run with --out; on Kafka, give it to `monitor --history`")

    snapshot = read_state(state) if state else None
    settings = Settings(
        log,
        read_proposed(indices, reading, snapshot.families if snapshot else (), retire or ()),
        clock="wall" if clock is Clock.WALL else "event",
        grace=grace,
        shards=shards,
        partitions=partitions,
        state=snapshot,
        files=files,
        checkpoint_seconds=checkpoint_every,
        warm_indices=warm_indices,
        who=named(who) if who is not None else login_name(),
    )
    keep_for_good()
    served = Indices(settings.proposed.catalog, log, settings.proposed.problems, clock is Clock.EVENT)
    intake = feed_options.intake(feed, reading, indices=served) if feed else None
    following = Following(intake, feed_options.symbols, reading, served) if intake else None
    watcher = inbox_of(settings, inbox, reading, settings.who or "the inbox") if inbox else None
    running = Running(
        *(settings, intake, address, token, mqtt, mqtt_prefix(context), keep_days, watcher, following),
        clients=clients,
        intraday_days=intraday_days,
    )
    with claimed(folder) if folder else nullcontext(), log.plainly():
        run_until_stopped(running.work())
    if intake:
        print(summary(intake.counts))
