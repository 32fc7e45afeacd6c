"""The folder of `--files`. A close's files are written after its commit, and before its checkpoint.

No step is taken in between, so a worker that recovers from a crash there still stands at that close. The same
holds for the files that an announcement changes in the evening.
"""

import logging
import os
import shutil
import threading
from collections.abc import Iterable
from datetime import date
from functools import partial
from itertools import count
from pathlib import Path

from streamcalc.core.engine import Engine
from streamcalc.core.groups.views import GroupView
from streamcalc.formats.files.full_disk import writing_to
from streamcalc.publish.client_files import (
    Files,
    evening_files,
    files_at_close,
    is_evening,
    kinds_of,
    path_of,
)

log = logging.getLogger(__name__)


def read_file(folder: Path, path: str) -> bytes | None:
    try:
        return (folder / path).read_bytes()
    except FileNotFoundError:
        return None


class Evenings:
    """Knows which groups have had announcements since the files of their last close were written."""

    def __init__(self) -> None:
        self._versions: dict[str, tuple[GroupView, object]] = {}  # by the group's first index

    def written(self, group: GroupView) -> None:
        self._versions[group.series[0].id] = group, group.coming_version

    def changed(self, engine: Engine) -> list[GroupView]:
        return [
            group
            for group in engine.groups
            if is_evening(group) and self._versions.get(group.series[0].id) != (group, group.coming_version)
        ]


class ClientFolder:
    def __init__(self, folder: Path, shard: int) -> None:
        self.folder, self._scratch = folder, folder / f".partial-shard-{shard}"
        self._expected = folder / f".restating-shard-{shard}"
        self._done = folder / f".restated-shard-{shard}"
        self.evenings = Evenings()
        self._lock = threading.Lock()  # restated days are written beside the day's own

    def catch_up(self, engine: Engine, *, is_restated: bool) -> None:
        """For each group that stands between two days, as a worker starts."""

        def is_wanted(day: date, family: str) -> bool:
            paths = (self.folder / path_of(day, family, kind) for kind in kinds_of(group))
            return is_restated or not all(map(Path.exists, paths))

        for group in filter(is_evening, engine.groups):
            day = group.timetable.last_day
            self._write(day, files_at_close(group, day, partial(is_wanted, day)), keeps_earlier=True)
        self.write_evenings(engine)

    def write(self, group: GroupView, day: date) -> None:
        self._write(day, files_at_close(group, day))
        self.evenings.written(group)

    def write_evenings(self, engine: Engine) -> None:
        for group in self.evenings.changed(engine):
            self._write(group.timetable.last_day, evening_files(group, partial(read_file, self.folder)))
            self.evenings.written(group)

    def _write(self, day: date, of_families: Iterable[Files], *, keeps_earlier: bool = False) -> None:
        try:
            for files in of_families:
                self.put(files, keeps_earlier=keeps_earlier)
        except OSError as error:  # the levels matter more
            log.error(
                "the files of %s were not written: %s; a restart before the open writes them", day, error
            )

    def put(self, files: Files, *, keeps_earlier: bool) -> None:
        """None of a family's files appears until all of them are on the disk."""
        with self._lock, writing_to(self.folder):
            if keeps_earlier:
                files = {path: new for path, new in files.items() if new != read_file(self.folder, path)}
                files = dict(filter(None, map(self._superseded, files))) | files
            try:
                self._put(files)
            finally:
                shutil.rmtree(self._scratch, ignore_errors=True)

    def _superseded(self, path: str) -> tuple[str, bytes] | None:
        """The name under which to keep a file. A crash may have left it there already."""
        if (earlier := read_file(self.folder, path)) is None:
            return None
        names = (f"{path.removesuffix('.csv')}.superseded-{n}.csv" for n in count(1))
        return next(name for name in names if read_file(self.folder, name) in (None, earlier)), earlier

    def _put(self, files: Files) -> None:
        self._scratch.mkdir(parents=True, exist_ok=True)
        for n, content in enumerate(files.values()):
            if content is not None:
                _write_synced(self._scratch / str(n), content)
        for n, (path, content) in enumerate(files.items()):
            if content is None:
                (self.folder / path).unlink(missing_ok=True)
            else:
                (self.folder / path).parent.mkdir(parents=True, exist_ok=True)
                (self._scratch / str(n)).replace(self.folder / path)

    # The days before the last take a re-run, so two marks in the folder carry that work through a crash.

    def expect_restated(self) -> None:
        try:
            with writing_to(self.folder):
                self.folder.mkdir(parents=True, exist_ok=True)
                _write_synced(self._expected, b"")
        except OSError as error:
            log.error("the files of the restated days will not be written: %s", error)

    def expects_restated(self) -> bool:
        return self._expected.exists()

    def restated_up_to(self) -> int:
        """The journal entry of the last restatement whose files are written."""
        text = read_file(self.folder, self._done.name) or b""
        return int(text) if text.isdigit() else 0

    def restated(self, entry: int) -> None:
        self.put({self._done.name: b"%d" % entry, self._expected.name: None}, keeps_earlier=False)


def _write_synced(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
