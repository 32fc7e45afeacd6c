"""Keeps a history up to date beside other work, from a thread of its own."""

import asyncio
import logging
import shutil
import time
from collections.abc import Callable, Collection, Coroutine, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from threading import Thread
from typing import NamedTuple

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.history.keeping.filling import (
    CATCHING_UP,
    EVERYTHING,
    FOR_GOOD,
    Filling,
    InUse,
    partitions_of,
    sole_writer,
)
from streamcalc.history.keeping.places import Place, read_places
from streamcalc.history.shared import SharedHistory
from streamcalc.history.store.tables import IN_LIVE, connect, plainly
from streamcalc.history.store.writing import Writer
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.log import Log
from streamcalc.logs.records import Partition
from streamcalc.logs.trouble import Unreachable

logger = logging.getLogger(__name__)

_RETRY_SECONDS, _REFUSED_SECONDS = 1, 30
_LEAST_ROOM = 32 << 20
_LOOK_SECONDS, _FOLLOW_SECONDS = 0.1, 5


class Watched(NamedTuple):
    """A monitor's history, and the work that must run for as long as it is served."""

    history: SharedHistory
    keep_up: Callable[[], Coroutine[object, object, None]]


@contextmanager
def watched_history(log: Log | None, path: Path | None, intraday_days: int) -> Iterator[Watched | None]:
    """The file that is named, or else that of a run's folder. None if there is neither."""
    if log and path:
        with sole_writer(path, log) as writer, closing(SharedHistory(path)) as history:
            yield Watched(history, partial(keep, log, writer, history, intraday_days))
    elif isinstance(log, EmbeddedLog):
        with closing(SharedHistory(log.folder / IN_LIVE)) as history:
            yield Watched(history, partial(follow, log, history))
    else:
        yield None


async def keep(log: Log, writer: Writer, history: SharedHistory, intraday_days: int) -> None:
    """Until it is cancelled. It outlasts any outage, and raises InputError if the file cannot be used."""
    loop = asyncio.get_running_loop()
    history.is_made, history.behind = True, CATCHING_UP

    def on_taken(moved: Collection[str], behind: str | None) -> None:
        if moved:
            loop.call_soon_threadsafe(history.announce, moved)
        _leave_room(history.path)
        history.behind = behind

    async def outlasting() -> None:
        filling = Filling(log, writer, EVERYTHING, intraday_days, on_taken)
        troubles: tuple[type[BaseException], ...] = (*log.passing, Unreachable)
        while True:
            try:
                _leave_room(history.path)
                await filling.run()
            except troubles as error:
                _fall_behind(history, str(error) if isinstance(error, Unreachable) else log.words_for(error))
            except asyncio.CancelledError:  # aiokafka can raise one that is not ours
                if (task := asyncio.current_task()) and task.cancelling():
                    raise
            await asyncio.sleep(_RETRY_SECONDS)

    await _in_own_thread(outlasting())


async def keep_for_run(log: Log, history: SharedHistory, intraday_days: int) -> None:
    """Like `keep`, but no trouble of the history's ends it, since that would stop the levels."""
    while True:
        try:
            _leave_room(history.path)
            with ExitStack() as stack:
                try:
                    writer = await asyncio.to_thread(stack.enter_context, sole_writer(history.path, log))
                except InUse:  # by a command or a monitor, which fills it as we would
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_FOLLOW_SECONDS):
                            await follow(log, history)
                else:
                    await keep(log, writer, history, intraday_days)
        except Exception as error:
            _fall_behind(history, str(error), is_bug=not isinstance(error, StreamcalcError | OSError))
            await asyncio.sleep(_RETRY_SECONDS if isinstance(error, Unreachable) else _REFUSED_SECONDS)


def _leave_room(path: Path) -> None:
    """The last of a disk is for the log, from which the history can be made up later."""
    if shutil.disk_usage(path.parent).free < _LEAST_ROOM:
        raise Unreachable(f"{path}: the disk is nearly full")


def _fall_behind(history: SharedHistory, why: str, *, is_bug: bool = False) -> None:
    if history.behind != why:
        logger.error("the history is not being kept: %s", why, exc_info=is_bug)
    history.behind = why


async def follow(log: Log, history: SharedHistory) -> None:
    """For a monitor of a folder, whose history is kept by its run. Until it is cancelled."""
    loop = asyncio.get_running_loop()

    async def looking() -> None:
        seen = None
        while True:
            try:
                history.behind = await bring_up_to_date(log, history.path, EVERYTHING, patience=2)
                if history.path.exists():
                    with closing(connect(history.path)) as db, plainly(history.path):
                        history.is_made = True
                        for _ in range(int(_RETRY_SECONDS / _LOOK_SECONDS)):
                            if seen != (seen := read_places(db)):
                                ids = {id for [id] in db.execute("SELECT id FROM indices")}
                                loop.call_soon_threadsafe(history.announce, ids)
                            await asyncio.sleep(_LOOK_SECONDS)
                    continue
            except StreamcalcError as error:
                _fall_behind(history, str(error))
            await asyncio.sleep(_RETRY_SECONDS)

    await _in_own_thread(looking())


async def bring_up_to_date(
    log: Log, path: Path, topics: Sequence[str] = FOR_GOOD, patience: float = 10
) -> str | None:
    """With all that the log has now, by us or by whoever is keeping it. Returns why not, if it is not."""
    async with log.reader() as reader:
        bounds = await reader.bounds(await partitions_of(log, topics))
    if not bounds:
        return f"nothing has run {log.whereabouts}"
    deadline = time.monotonic() + patience
    while True:
        if not any(_leads(path, bounds)):  # one that is ahead of the log may be another run's
            return None
        try:
            with sole_writer(path, log) as writer:
                await Filling(log, writer, topics).run(to_end=True)
            return None
        except InUse:
            if min(_leads(path, bounds)) >= 0:
                return None
            if time.monotonic() > deadline:
                return CATCHING_UP
        await asyncio.sleep(_LOOK_SECONDS)


def _leads(path: Path, bounds: dict[Partition, range]) -> list[int]:
    """By how many offsets the file is ahead in each partition. One that cannot be read is behind."""
    try:
        with closing(connect(path)) as db, plainly(path):
            places = read_places(db)
    except InputError:
        return [-1]
    return [places.get(partition, Place()).next - kept.stop for partition, kept in bounds.items()]


async def _in_own_thread(work: Coroutine[object, object, None]) -> None:
    """On an event loop of its own. Cancelling this cancels that, and waits for it."""
    began: Future[tuple[asyncio.AbstractEventLoop, asyncio.Task[None]]] = Future()
    ended: Future[None] = Future()

    async def main() -> None:
        began.set_result((asyncio.get_running_loop(), task := asyncio.create_task(work)))
        with suppress(asyncio.CancelledError):
            await task

    def run() -> None:
        try:
            ended.set_result(asyncio.run(main()))
        except Exception as error:
            ended.set_exception(error)

    Thread(target=run, name="streamcalc-keeper", daemon=True).start()
    waiting = asyncio.wrap_future(ended)
    try:
        await asyncio.shield(waiting)
    finally:
        while not waiting.done():  # its writer must not be closed under it
            loop, task = began.result()
            with suppress(RuntimeError):  # the loop has just ended
                loop.call_soon_threadsafe(task.cancel)
            with suppress(asyncio.CancelledError):
                await asyncio.wait([waiting], timeout=3)
