"""`streamcalc monitor`."""

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.common.access_options import ClientsFile, TokenFile, read_access
from streamcalc.cli.common.log_options import (
    mqtt_prefix,
    with_optional_log,
)
from streamcalc.cli.common.mqtt_options import with_mqtt
from streamcalc.cli.common.options import IntradayDays, live_option, was_typed
from streamcalc.cli.common.until_stopped import host_and_port, run_until_stopped
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.logs.log import Log
    from streamcalc.publish.mqtt import MqttAddress

logger = logging.getLogger(__name__)


@with_mqtt
@with_optional_log
def monitor(
    context: typer.Context,
    log: "Log | None",
    mqtt: "MqttAddress | None",
    http: Annotated[
        str, live_option("http", "Where to serve the page.", metavar="HOST:PORT")
    ] = "127.0.0.1:8470",
    token_file: TokenFile = None,
    clients_file: ClientsFile = None,
    history: Annotated[
        Path | None, live_option("history", "Keep every close in this SQLite file.", metavar="FILE")
    ] = None,
    intraday_days: IntradayDays = 30,
) -> None:
    """Serve the desk's live page, fed from a run's folder, from Kafka, or from MQTT alone."""
    import asyncio

    from streamcalc.desk.server import Desk, serve
    from streamcalc.desk.subscriptions import feed_from_log, feed_from_mqtt
    from streamcalc.history.keeping.keeper import watched_history

    host, port = host_and_port(http)
    token, clients = read_access(token_file, clients_file)
    desk = Desk()
    if log:
        if mqtt:
            logger.warning("both a log and MQTT are given: reading %s, which has the day's history", log.name)
        feed = partial(feed_from_log, desk, log)
    elif mqtt:
        feed = partial(feed_from_mqtt, desk, mqtt, mqtt_prefix(context))
    else:
        raise InputError(
            "--kafka HOST:PORT or --mqtt URL is needed, or --live LIVE (or their STREAMCALC_ variables)"
        )
    if history and not log:
        raise InputError("--history needs --kafka or --live: MQTT keeps nothing from which to make up a gap")
    if was_typed(context, "intraday_days") and not history:
        raise InputError("--intraday-days goes with --history; for a run's own history, give it to `run`")

    async def watch() -> None:
        async with serve(
            desk, host, port, token, clients=clients, history=kept.history if kept else None
        ) as url:
            print(url, flush=True)
            await asyncio.gather(feed(), *([kept.keep_up()] if kept else []))

    with watched_history(log, history, intraday_days) as kept:
        run_until_stopped(watch())
