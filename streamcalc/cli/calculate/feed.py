"""`streamcalc feed`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from streamcalc.cli.calculate.replay import Data
from streamcalc.cli.calculate.run import Partitions
from streamcalc.cli.common.log_options import (
    with_log,
)
from streamcalc.cli.common.options import live_option, with_reading
from streamcalc.cli.common.printing import counted
from streamcalc.cli.common.until_stopped import run_until_stopped
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.formats.daily_prices.close_times import CloseTimes
    from streamcalc.formats.files.read_options import Reading
    from streamcalc.logs.log import Log


@with_reading
@with_log
def feed(
    data: Data,
    log: "Log",
    reading: "Reading",
    speed: Annotated[
        str | None, live_option("speed", "Times real time. Default: max; with --now, 1.", metavar="N|max")
    ] = None,
    now: Annotated[bool, live_option("now", "Shift the events so that the first tick is now.")] = False,
    partitions: Partitions = 4,
    tick_topic: Annotated[str | None, live_option("tick-topic", "For families that name their own.")] = None,
    indices: Annotated[
        Path | None,
        live_option(
            "indices",
            "The definitions, whose hours daily prices need. Default: DATA's, or the run's.",
            metavar="DIR",
        ),
    ] = None,
) -> None:
    """Send files to the input topics in time order, with heartbeats on every partition."""
    from streamcalc.desk.commands.listening import reported_clock
    from streamcalc.formats.event_files.data_folder import event_files
    from streamcalc.run.feed_files import Feed
    from streamcalc.run.health.shard_status import Throttle

    sending, warnings = (
        Feed(log, _speed(speed or ("1" if now else "max")), now, tick_topic),
        Throttle("rejects"),
    )
    files = event_files(data, apart=[indices] if indices else [])
    with log.plainly():
        run_until_stopped(
            sending.send(
                files,
                reading,
                partitions,
                lambda r: warnings.warn(f"rejected {r}"),
                lambda: reported_clock(log),
                lambda: _close_times(indices or data[0] / "indices", bool(indices), log, reading),
            )
        )
    sent, rejected = counted(sending.sent, "event"), counted(sending.rejected, "reject")
    print(f"sent {sent}, and {rejected}, {log.whereabouts}")
    sending.ahead.report()


async def _close_times(indices: Path, is_given: bool, log: "Log", reading: "Reading") -> "CloseTimes":
    from streamcalc.desk.files.daily_prices import reported_close_times
    from streamcalc.formats.daily_prices.close_times import CloseTimes
    from streamcalc.formats.definitions.catalog import load_catalog

    if is_given or indices.is_dir():
        return CloseTimes.of(load_catalog(indices, reading))
    return await reported_close_times(log, "start the calculator first, or give --indices")


def _speed(text: str) -> float | None:
    if text.lower() == "max":
        return None
    try:
        if 0 < float(text) < math.inf:
            return min(float(text), 1e7)
    except ValueError:
        pass
    raise InputError(f"--speed: must be a positive number or max, got {text!r}")
