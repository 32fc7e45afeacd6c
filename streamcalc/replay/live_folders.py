"""The folder of a run on one machine, as DATA.

By itself it is replayed along its journal, so that each cut sees what the live one saw, late ticks and
changed definitions included. With other DATA, definitions or a state, its input is sorted by time like any.
"""

import asyncio
import heapq
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from msgspec import Struct

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import Output
from streamcalc.formats.files.writing import temporary_folder
from streamcalc.formats.stored.archive import Archive, find_archives
from streamcalc.logs.embedded.embedded_log import EmbeddedLog
from streamcalc.logs.embedded.folder import LiveFolder, has_log
from streamcalc.run.proof.journal_follower import Follower, Taken
from streamcalc.run.proof.recording import Stretch, record_shards

logger = logging.getLogger(__name__)


class Replayed(Struct, frozen=True):
    """What one step gave; or else the closes that a restatement published."""

    time: int
    engine: Engine
    outputs: list[Output]
    revised: Sequence[bytes] = ()
    revised_ledger: Sequence[str] = ()


def is_whole_run(data: Sequence[Path], indices: Path | None, state: Path | None) -> bool:
    return len(data) == 1 and has_log(data[0]) and not (indices or state)


@contextmanager
def _recorded(folder: Path) -> Iterator[list[Archive]]:
    with temporary_folder() as scratch, ThreadPoolExecutor(1) as thread:  # the caller may be in an event loop
        recording = record_shards(EmbeddedLog(LiveFolder(folder)), scratch, Stretch())
        for note in thread.submit(asyncio.run, recording).result():
            logger.warning("%s", note)
        yield find_archives(scratch)


@contextmanager
def as_files(data: Sequence[Path]) -> Iterator[list[Path]]:
    """Each run's folder gives way to an archive of it, which is a DATA folder."""
    with ExitStack() as stack:
        folders = []
        for each in data:
            archives = stack.enter_context(_recorded(each)) if has_log(each) else []
            if len(archives) > 1:
                raise InputError(
                    f"{each}: has several shards; `streamcalc record` makes a DATA folder of each"
                )
            folders.append(archives[0].folder if archives else each)
        yield folders


@contextmanager
def along_journal(folder: Path) -> Iterator[tuple[list[Engine], Iterator[Replayed]]]:
    """Each shard's engine as it began, and the steps of all of them in time order."""
    with _recorded(folder) as archives:
        followers = [Follower(each.checkpoint(each.entries()[0]), gives_rejects=True) for each in archives]
        rejected: set[tuple[str, str]] | None = set() if len(archives) > 1 else None
        steps = (_steps(*each, rejected) for each in zip(archives, followers, strict=True))
        yield [follower.run.engine for follower in followers], heapq.merge(*steps, key=lambda each: each.time)


def _steps(archive: Archive, follower: Follower, rejected: set[tuple[str, str]] | None) -> Iterator[Replayed]:
    """`rejected` is for shards, which all meet the same bad input."""
    for each in follower.through(archive, archive.entries()[1:]):
        engine = follower.run.engine
        if isinstance(each, Taken):
            yield Replayed(each.step.time, engine, [o for o in each.outputs if not _is_told(o, rejected)])
        elif each.restatement:
            revised = [record.encode() for record in each.restatement.records]
            yield Replayed(engine.now, engine, [], revised, each.restatement.ledger)


def _is_told(output: Output, rejected: set[tuple[str, str]] | None) -> bool:
    if rejected is None or not isinstance(output, Reject) or output.family:
        return False
    count = len(rejected)
    rejected.add((output.origin, output.reason))
    return len(rejected) == count
