"""Plays the synthetic roll day through the engine, at a pace that can be watched."""

import asyncio
from collections.abc import AsyncIterator, Callable
from datetime import time

import numpy as np

from streamcalc.core.engine import Engine
from streamcalc.core.instants import at_local
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import Output
from streamcalc.demo.market import DAYS, ROLL_DAY, write_data, write_rebalances
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.event_files.data_folder import event_files
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.files.writing import temporary_folder
from streamcalc.replay.driver import replay

_STOPS, _RETURNS = time(6), time(6, 30)
STAGED = (
    f"Staged for this demo: the feed from XNSE stops at {_STOPS:%H:%M} UTC, and returns at {_RETURNS:%H:%M}."
)

_HOURS = [
    at_local(ROLL_DAY, clock, "UTC")
    for clock in (time(0), time(3, 45), _STOPS, _RETURNS, time(10, 30), time(21, 50))
]
_SHARE_OF_PLAY = (0, 0.04, 0.3, 0.6, 0.85, 1)  # most of it goes to India's hours, and to the trouble in them


def _refuse(reject: Reject) -> None:
    raise AssertionError(f"the synthetic day has a bad event: {reject}")


async def play(
    seconds: float, on_earlier: Callable[[Engine, list[Output]], None]
) -> AsyncIterator[tuple[Engine, list[Output]]]:
    """What each instant of the day gave. The day before it is run first, unseen, for the history."""
    loop, began = asyncio.get_running_loop(), None
    with temporary_folder() as folder:
        write_data(folder, DAYS[: DAYS.index(ROLL_DAY) + 1], range(*_HOURS[2:4]))
        write_rebalances(folder)  # or the desk would ask for them all day
        engine = Engine(load_catalog(folder / "indices"))
        for outputs in replay(engine, event_files([folder]), AS_WRITTEN, _refuse):
            if engine.now >= _HOURS[0]:
                began = began or loop.time()
                due = began + seconds * float(np.interp(engine.now, _HOURS, _SHARE_OF_PLAY))
                await asyncio.sleep(due - loop.time() if due > loop.time() + 0.02 else 0)
                yield engine, outputs
            else:
                on_earlier(engine, outputs)
