"""`streamcalc ingest`."""

import sys
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, AbstractContextManager, AsyncExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.calculate.run import LogFormat, Partitions
from streamcalc.cli.common.feed_options import FeedOptions, summary, with_feed
from streamcalc.cli.common.log_options import is_log_typed, with_optional_log
from streamcalc.cli.common.logs import configure_logs
from streamcalc.cli.common.options import live_option, with_reading
from streamcalc.cli.common.until_stopped import host_and_port, run_until_stopped
from streamcalc.core.errors import InputError, StreamcalcError

if TYPE_CHECKING:
    from streamcalc.feeds.ingest.pump import Intake, Output, Pump
    from streamcalc.feeds.needs.following import Following
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.logs.log import Log


@with_reading
@with_optional_log
@with_feed
def ingest(
    context: typer.Context,
    feed: Annotated[str, typer.Argument(metavar="FEED", help="A TOML mapping, or a shipped one: kite, ...")],
    feed_options: FeedOptions,
    log: "Log | None",
    reading: "Reading",
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write events here, not to the log. - is stdout.")
    ] = None,
    indices: Annotated[
        Path | None, live_option("indices", "Take the instruments that these need.", metavar="DIR")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Only show the first messages beside their events.")
    ] = False,
    http: Annotated[
        str | None, live_option("http", "Serve /metrics, /healthz and /readyz.", metavar="HOST:PORT")
    ] = None,
    lateness: Annotated[
        float, live_option("lateness", "Seconds by which heartbeats trail the feed.", min=0, max=3600)
    ] = 2,
    partitions: Partitions = 4,
    tick_topic: Annotated[str | None, live_option("tick-topic", "For families that name their own.")] = None,
    log_format: Annotated[LogFormat, live_option("log-format", "Of the lines on stderr.")] = LogFormat.TEXT,
) -> None:
    """Turn a vendor's messages into events, in a file or on the input topics."""
    from streamcalc.feeds.ingest.pump import Pump, log_first_rejects, log_reject
    from streamcalc.feeds.needs.following import Following, Indices

    if not check and not out and not log:
        raise InputError("--out FILE or --kafka HOST:PORT is needed, or --live LIVE; or try --check")
    if out and is_log_typed(context):
        raise InputError("--out and --kafka: give one of them, or else --live")
    address = host_and_port(http) if http else None
    served = None
    if indices:
        from streamcalc.formats.definitions.catalog import every_problem, read_catalog

        catalog, problems = read_catalog(indices, reading)
        if problems and (out or check or not catalog.families):  # otherwise the run knows what those need
            raise InputError(*every_problem(problems))
        served = Indices(catalog, None if out or check else log, problems)
    intake = feed_options.intake(feed, reading, log, served)
    following = Following(intake, feed_options.symbols, reading, served)
    source, as_json = intake.source, log_format is LogFormat.JSON
    configure_logs(timed=not (source.is_recording or check), as_json=as_json)
    if check:
        from streamcalc.cli.calculate.ingest_check import show_first

        run_until_stopped(_following(following, partial(show_first, intake)))
    else:
        pump = Pump(intake, log_reject if out else log_first_rejects())
        trouble: AbstractContextManager[None] = nullcontext()
        if out:
            from streamcalc.feeds.ingest.to_file import to_file

            output: AbstractAsyncContextManager[Output] = to_file(out, source)
        else:
            from streamcalc.feeds.ingest.to_log import to_log

            assert log
            output, trouble = to_log(log, intake, partitions, tick_topic, lateness), log.plainly()
        with trouble:
            run_until_stopped(_following(following, partial(_work, intake, pump, output, address)))
        print(summary(intake.counts), file=sys.stderr if str(out) in ("-", "/dev/stdout") else sys.stdout)
        if pump.interrupted:
            raise StreamcalcError("stopped before every event was written")
    if intake.counts.rejects and not intake.counts.events:
        raise typer.Exit(1)


async def _following(following: "Following", work: Callable[[], Awaitable[None]]) -> None:
    async with following.kept_up():
        await work()


async def _work(
    intake: "Intake",
    pump: "Pump",
    output: "AbstractAsyncContextManager[Output]",
    http: tuple[str, int] | None,
) -> None:
    async with AsyncExitStack() as stack:
        if http:
            from streamcalc.feeds.ingest.metrics import feed_registry
            from streamcalc.run.health.endpoints import serving

            await stack.enter_async_context(serving(*http, feed_registry(intake), pump.why_not_ready))
        await pump.run(output)
