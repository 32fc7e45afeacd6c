"""The folder of `--files`. A close's files are written after its commit, and before its checkpoint.

No step is taken in between, so a worker that recovers from a crash there still stands at that close.
"""

import logging
import os
import shutil
from collections.abc import Callable
from datetime import date
from pathlib import Path

from streamcalc.core.engine import Engine
from streamcalc.core.groups.views import GroupView
from streamcalc.formats.files.full_disk import writing_to
from streamcalc.publish.client_files import files_by_family

log = logging.getLogger(__name__)


class ClientFolder:
    def __init__(self, folder: Path, shard: int) -> None:
        self._folder, self._scratch = folder, folder / f".partial-shard-{shard}"

    def write_missing(self, engine: Engine, *, is_restated: bool) -> None:
        """Of each group that stands between two days. After a restatement, those that are there are wrong."""

        def is_wanted(paths: list[str]) -> bool:
            return is_restated or not all((self._folder / path).exists() for path in paths)

        for group in engine.groups:
            timetable = group.timetable
            if not timetable.is_open and timetable.last_day > timetable.start:
                self.write(group, timetable.last_day, is_wanted)

    def write(
        self, group: GroupView, day: date, is_wanted: Callable[[list[str]], bool] = lambda _: True
    ) -> None:
        try:
            for files in files_by_family(group, day, is_wanted):
                with writing_to(self._folder):
                    self._put(files)
        except OSError as error:  # the levels matter more
            log.error(
                "the files of %s were not written: %s; a restart before the open writes them", day, error
            )
        finally:
            shutil.rmtree(self._scratch, ignore_errors=True)

    def _put(self, files: dict[str, bytes]) -> None:
        """None of a family's files appears until all of them are on the disk."""
        self._scratch.mkdir(parents=True, exist_ok=True)
        for n, content in enumerate(files.values()):
            with (self._scratch / str(n)).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for n, path in enumerate(files):
            (self._folder / path).parent.mkdir(parents=True, exist_ok=True)
            (self._scratch / str(n)).replace(self._folder / path)
