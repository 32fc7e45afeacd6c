"""Writes clients' files again for the days that a restatement changed.

`restate` cannot know a worker's folder, and the files may be far too large for the log. So the worker runs
those days again from the journal, beside its own work.
"""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

from msgspec.structs import replace

from streamcalc.core.errors import StreamcalcError
from streamcalc.core.model.records import Levels
from streamcalc.formats.files.writing import temporary_folder
from streamcalc.formats.stored.archive import Archive
from streamcalc.formats.stored.journal import Entry
from streamcalc.logs.log import Log
from streamcalc.publish.client_files import is_evening, path_of
from streamcalc.publish.client_folder import ClientFolder, read_file
from streamcalc.run.proof.corrected_run import CorrectedRun, restatements_in
from streamcalc.run.proof.recording import Stretch, recorders
from streamcalc.run.proof.restatement import published_closes, reach_back

logger = logging.getLogger(__name__)

_KINDS = ("levels", "closing", "opening", "proforma", "actions")


async def write_restated_days(log: Log, shard: int, files: ClientFolder) -> None:
    foreseen: tuple[type[BaseException], ...] = (StreamcalcError, OSError, *log.passing)
    try:
        with temporary_folder() as scratch:
            await _write(log, shard, files, scratch)
    except foreseen as error:  # the levels matter more
        logger.error("shard %d: restated files were not written: %s; a restart tries again", shard, error)
    except Exception:
        logger.exception("shard %d: restated files were not written; a restart tries again", shard)


async def _write(log: Log, shard: int, files: ClientFolder, scratch: Path) -> None:
    async with recorders(log) as shards:
        [recorder] = (each for each in shards if each.shard == shard)
        made = {
            e.number: day for e in recorder.entries if e.checkpoint and (day := e.checkpoint.restated_from)
        }
        done = files.restated_up_to() if files.restated_up_to() in made else 0  # or it is another run's
        first = min((day for number, day in made.items() if number > done), default=None)
        entries = await recorder.select(Stretch(reach_back(recorder.entries, first))) if first else []
        if entries := [entry for entry in entries if entry.number <= max(made)]:
            await recorder.record(archive := Archive(scratch / "archive"), entries)
    if first and entries:
        work = _Rewriting(archive, ClientFolder(scratch / "files", shard), files, first).steps(entries)
        with ThreadPoolExecutor(1) as thread:  # if it is stopped, its step ends before the scratch goes
            while await asyncio.wrap_future(thread.submit(next, work, False)):
                pass
        logger.info("shard %d: wrote the files of the days that were restated from %s", shard, first)
    await asyncio.to_thread(files.restated, max(made, default=0))


class _Rewriting:
    """A day's files are made in `drafts` as they would have been, through its evening, and then put out."""

    def __init__(self, archive: Archive, drafts: ClientFolder, files: ClientFolder, first: date) -> None:
        self._archive, self._drafts, self._files, self._first = archive, drafts, files, first

    def steps(self, entries: Sequence[Entry]) -> Iterator[bool]:
        archive, drafts = self._archive, self._drafts
        run = CorrectedRun(archive.checkpoint(entries[0]), restatements_in(archive, entries[1:]))
        revisions = {key: close["revision"] for key, close in published_closes(archive).items()}
        drafted: list[tuple[date, str]] = []
        *before, last = entries[1:]
        for outputs in run.through(archive, [*before, replace(last, checkpoint=None)]):
            for close in (o for o in outputs if isinstance(o, Levels) and o.close and o.date >= self._first):
                run.engine.set_revisions(revisions)
                group = run.engine.group_of[close.series[0].family]
                drafts.write(group, close.date)
                drafted += [(close.date, name) for name in group.families]
            drafts.write_evenings(run.engine)
            yield True
        # The worker wrote the day at which it stood as it started, and keeps that up to date.
        own = {(g.timetable.last_day, n) for g in filter(is_evening, run.engine.groups) for n in g.families}
        for day, name in drafted:
            self._put(day, name, is_own=(day, name) in own)
            yield True

    def _put(self, day: date, name: str, *, is_own: bool) -> None:
        paths = [path_of(day, name, kind) for kind in _KINDS]
        new = {path: read_file(self._drafts.folder, path) for path in paths}
        # The coming actions alone differ on any day, since a correction counts as known from the first.
        judged = paths[:2] if is_own else paths[:3]
        if any(new.values()) and any(new[path] != read_file(self._files.folder, path) for path in judged):
            self._files.put(new, keeps_earlier=True)
