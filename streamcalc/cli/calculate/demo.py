"""`streamcalc demo`."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamcalc.cli.calculate.replay import print_closes
from streamcalc.cli.common.printing import table
from streamcalc.cli.common.until_stopped import host_and_port, run_until_stopped
from streamcalc.core.errors import InputError

if TYPE_CHECKING:
    from streamcalc.core.engine import Engine
    from streamcalc.core.model.records import Levels, Output
    from streamcalc.demo.recording import Recording
    from streamcalc.desk.server import Desk
    from streamcalc.publish.status.feed import StatusFeed

_DETAIL_EVERY_SECONDS = 120
_LINES_AT_HOURS = (4, 6, 8, 10, 14, 20)


def demo(
    seconds: Annotated[float, typer.Option(min=0, max=86400, help="How long the day takes.")] = 20,
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="For the monitor. Port 0: any.")
    ] = "127.0.0.1:0",
    save: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Only write the synthetic days, as a DATA folder.")
    ] = None,
) -> None:
    """Play a synthetic day of all five rulebooks, with the desk monitor. Needs no broker."""
    if save:
        _save(save)
    else:
        from streamcalc.demo.recording import recording

        address = host_and_port(http)
        with recording() as kept:
            run_until_stopped(_show(kept, seconds, *address))


def _save(folder: Path) -> None:
    from streamcalc.demo.market import write_data
    from streamcalc.formats.files.writing import staged

    if (folder / "indices").exists():
        raise InputError(f"{folder / 'indices'}: already there, and --save replaces no definitions")
    with staged(folder) as scratch:
        write_data(scratch)
    print(f"Synthetic days are in {folder}. Try: streamcalc replay {folder} --out out")


async def _show(kept: "Recording", seconds: float, host: str, port: int) -> None:
    import asyncio

    from streamcalc.demo.market import ROLL_DAY
    from streamcalc.demo.play import STAGED
    from streamcalc.desk.server import Desk, serve
    from streamcalc.desk.situation.remedies import Remedies
    from streamcalc.publish.status.feed import PULSE_SECONDS

    desk = Desk()
    desk.note, desk.remedies = f"Synthetic data. {STAGED}", Remedies()
    async with serve(desk, host, port, history=kept.history) as url:
        print(f"A synthetic day, {ROLL_DAY}: five rulebooks, two derived indices, ex-dates and a roll.")
        print(f"{STAGED}\nDesk monitor: {url}\n", flush=True)
        closes, status_feed = await _play(desk, kept, seconds)
        print_closes(sorted(closes, key=lambda row: str(row[1])))
        if sys.stdout.isatty():
            print(f"\nThe monitor stays up at {url} until Ctrl-C.")
        while sys.stdout.isatty():
            _brief(desk, status_feed)
            await asyncio.sleep(PULSE_SECONDS)


def _brief(desk: "Desk", status_feed: "StatusFeed") -> None:
    desk.take(brief.payload for brief in (*status_feed.due(), status_feed.pulse()))


async def _play(
    desk: "Desk", kept: "Recording", seconds: float
) -> tuple[list[tuple[object, ...]], "StatusFeed"]:
    from streamcalc.core.instants import SECOND
    from streamcalc.core.model.records import DayOpened, Levels
    from streamcalc.demo.play import play
    from streamcalc.publish.descriptions import details, directory
    from streamcalc.publish.encode import encode_levels
    from streamcalc.publish.status.feed import StatusFeed
    from streamcalc.replay.results import close_rows

    def recall(engine: "Engine", outputs: list["Output"]) -> None:
        kept.take(engine, outputs)
        for close in (output for output in outputs if isinstance(output, Levels) and output.close):
            for record in encode_levels(close)[1]:
                desk.recall(record)

    closes, status_feed = [], None
    with _display() as show:
        async for engine, outputs in play(seconds, recall):
            status_feed = status_feed or StatusFeed(engine, "event")
            kept.take(engine, outputs)
            for output in outputs:
                status_feed.note(output)
                if isinstance(output, DayOpened):
                    desk.take(directory(engine, output)[1])
                elif isinstance(output, Levels):
                    desk.take(encode_levels(output)[1])
                    if output.ts % (_DETAIL_EVERY_SECONDS * SECOND) == 0:
                        desk.take(details(engine, output)[1])
                    closes += close_rows(output) if output.close else []
                    show(output)
            if time.monotonic() >= status_feed.rested_at:
                kept.store()
                _brief(desk, status_feed)
    kept.store()
    assert status_feed
    return closes, status_feed


@contextmanager
def _display() -> Iterator[Callable[["Levels"], None]]:
    """A table that moves on a terminal; elsewhere, a line every few hours."""
    from rich.live import Live
    from rich.table import Table

    from streamcalc.core.exact import from_units
    from streamcalc.core.instants import HOUR, rfc3339

    latest: dict[str, Levels] = {}
    silent: set[str] = set()

    def level(levels: "Levels", n: int) -> Decimal:
        return from_units(int(levels.units[n]), levels.series[n].decimals)

    def matrix() -> Table:
        rows = (
            (
                series.id,
                level(each, n),
                series.currency,
                rfc3339(each.ts)[11:19],
                "firm" if each.verdict.firm[n] else "indicative",
            )
            for each in list(latest.values())
            for n, series in enumerate(each.series)
        )
        return table(("Index", ">Level", "", "UTC", "Status"), rows)

    def keep(levels: "Levels") -> None:
        latest[levels.series[0].family] = levels
        tell_trouble(levels)

    def tell_trouble(levels: "Levels") -> None:
        family, clock, was_silent = levels.series[0].family, rfc3339(levels.ts)[11:16], bool(silent)
        (silent.add if "silence" in levels.verdict.doubted else silent.discard)(family)
        if silent and not was_silent:
            print(f"{clock} UTC  Levels turn indicative: {levels.verdict.reasons[0]} (staged).", flush=True)
        elif was_silent and not silent:
            print(f"{clock} UTC  The feed is back, and levels are firm again.", flush=True)

    def line(levels: "Levels") -> None:
        tell_trouble(levels)
        if levels.ts % HOUR == 0 and levels.ts // HOUR % 24 in _LINES_AT_HOURS and not levels.close:
            print(
                f"{rfc3339(levels.ts)[11:16]} UTC  {levels.series[0].id:<18}{level(levels, 0):>9}", flush=True
            )

    if sys.stdout.isatty():
        with Live(get_renderable=matrix, refresh_per_second=10, transient=True):
            yield keep
    else:
        yield line
        print()
