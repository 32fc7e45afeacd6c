"""Plays the synthetic roll day through the engine, at a pace that can be watched."""

import asyncio
import tempfile
from collections.abc import AsyncIterator
from datetime import time
from pathlib import Path

import numpy as np

from streamcalc.core.engine import Engine
from streamcalc.core.instants import at_local
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import Output
from streamcalc.demo.market import DAYS, ROLL_DAY, write_data
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.event_files.data_folder import event_files
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.replay.driver import replay

_HOURS = [at_local(ROLL_DAY, time(*clock), "UTC") for clock in ((0, 0), (3, 45), (10, 30), (21, 50))]
_SHARE_OF_PLAY = (0, 0.05, 0.8, 1)  # most of it goes to the hours when India trades


def _refuse(reject: Reject) -> None:
    raise AssertionError(f"the synthetic day has a bad event: {reject}")


async def play(seconds: float) -> AsyncIterator[tuple[Engine, list[Output]]]:
    """What each instant of the day gave. The day before it is run first, unseen, for its closes."""
    loop, began = asyncio.get_running_loop(), None
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_data(folder, DAYS[: DAYS.index(ROLL_DAY) + 1])
        engine = Engine(load_catalog(folder / "indices"))
        for outputs in replay(engine, event_files([folder]), AS_WRITTEN, _refuse):
            if engine.now >= _HOURS[0]:
                began = began or loop.time()
                due = began + seconds * float(np.interp(engine.now, _HOURS, _SHARE_OF_PLAY))
                await asyncio.sleep(due - loop.time() if due > loop.time() + 0.02 else 0)
                yield engine, outputs
