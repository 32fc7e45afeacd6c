"""The folder of a run without a broker. It is a DATA folder, and all that the run needs to resume:

indices/, opening-state.json.zst    what the run began with
events/DATE.jsonl                   the ticks as they were used, and a heartbeat for each step
expected/levels.jsonl               what was published; a replay does not read this folder
expected/rejects.jsonl
resume.json.zst                     a checkpoint, and how long the files were when it was made

Events reach the disk before the levels that they give, so whatever was published can be calculated again.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO, Self

import msgspec
from msgspec import Struct

from streamcalc.core.engine import Engine
from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.feeds.events import Tick
from streamcalc.formats.definitions.export import definition_files
from streamcalc.formats.files.writing import staged
from streamcalc.formats.stored.archive import OPENING_STATE
from streamcalc.formats.stored.versions import STATE, Format

_CHECKPOINT_FILE = "resume.json.zst"
_DEFINITION_ENDINGS = (".toml", ".csv", ".xlsx", ".gz", ".zip")
_BLOCK = 1 << 16


class Heartbeat(Struct, tag="heartbeat", omit_defaults=True):
    """Every cut up to `ts` has been made from the lines before it. `offsets` are a Kafka source's."""

    ts: int
    offsets: dict[str, int] = {}


Line = Tick | Heartbeat


class Checkpoint(Struct, kw_only=True):
    """Times are epoch milliseconds."""

    given: dict[str, str]  # digests of the files of --indices
    copied: dict[str, str] = {}  # and of those in the folder's own indices/
    state: bytes = b""  # none at first, when the opening state serves
    sealed: int  # no later cut has been made
    opened: int = 0
    pending: list[Tick] = []
    newest: dict[str, int] = {}
    offsets: dict[str, int] = {}
    directory: dict[str, bytes] = {}  # for the monitor
    events_file: str = ""
    events_bytes: int = 0
    levels_bytes: int = 0


_CHECKPOINT = Format("run without a broker", Checkpoint, version=1)
_decode_line = msgspec.json.Decoder(Line).decode


def digests(indices: Path) -> dict[str, str]:
    paths = sorted([*indices.glob("*"), *indices.glob("calendars/*")])
    return {
        path.relative_to(indices).as_posix(): sha256(path.read_bytes()).hexdigest()
        for path in paths
        if path.suffix.lower() in _DEFINITION_ENDINGS and not path.name.startswith((".", "~$"))
    }


class RunFolder(ExitStack):
    """While it is open, no other run can have it."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path, self.indices = path, path / "indices"
        self.levels_path = path / "expected" / "levels.jsonl"
        self._events: BinaryIO | None = None

    def __enter__(self) -> Self:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._handle = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"--out: cannot write in {self.path}: {error.strerror}") from None
        self.callback(os.close, self._handle)
        try:
            fcntl.flock(self._handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"--out: another run is writing in {self.path}") from None
        self.callback(lambda: self._events and self._events.close())
        return self

    @property
    def has_begun(self) -> bool:
        return (self.path / _CHECKPOINT_FILE).is_file()

    def begin(self, engine: Engine, indices: Path, sealed: int) -> None:
        """Keeps what a replay is to start from."""
        own = self.indices.resolve() == indices.resolve()
        others = sorted(entry.name for entry in self.path.iterdir() if not entry.name.startswith("."))
        if others := [
            name for name in others if not (own and name == "indices") and not name.endswith(".log")
        ]:
            raise InputError(f"--out: {self.path} holds {others[0]}, and no run; name an empty folder")
        snapshot = engine.snapshot()
        with staged(self.path) as scratch:
            files = [] if own else [(f"indices/{name}", text) for name, text in definition_files(snapshot)]
            for name, content in (*files, (OPENING_STATE, STATE.encode(snapshot))):
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                _write_durably(scratch / name, content)
            copied = digests(indices if own else scratch / "indices")
            checkpoint = Checkpoint(given=digests(indices), copied=copied, sealed=sealed)
            _write_durably(scratch / _CHECKPOINT_FILE, _CHECKPOINT.encode(checkpoint))

    def resume(self, indices: Path) -> Checkpoint:
        """Opens the files, less any line that a kill cut short."""
        checkpoint = _CHECKPOINT.read(self.path / _CHECKPOINT_FILE)
        for folder, before in ((self.indices, checkpoint.copied), (indices, checkpoint.given)):
            now = digests(folder)
            if now not in (before, checkpoint.copied):
                name = min(name for name in now | before if now.get(name) != before.get(name))
                raise InputError(
                    f"{folder / name}: is not as it was when {self.path} began, and a folder replays under "
                    "one set of definitions; undo that, or begin a new folder from a saved close with --state"
                )
        self._levels = self.enter_context(_reopened(self.levels_path, checkpoint.levels_bytes))
        self._rejects = self.enter_context(_reopened(self.levels_path.with_name("rejects.jsonl"), 0))
        if checkpoint.events_file:
            self._events = _reopened(self._events_path(checkpoint), checkpoint.events_bytes)
        return checkpoint

    def _events_path(self, checkpoint: Checkpoint) -> Path:
        return self.path / "events" / Path(checkpoint.events_file).name

    def events_since(self, checkpoint: Checkpoint) -> Iterator[Line]:
        path = self._events_path(checkpoint)
        for line in _lines_from(path, checkpoint.events_bytes) if checkpoint.events_file else ():
            try:
                yield _decode_line(line)
            except (msgspec.DecodeError, UnicodeError) as error:
                raise InputError(f"{path}: is damaged, so the run cannot resume: {error}") from None

    def levels_since(self, start: int) -> Iterator[bytes]:
        return _lines_from(self.levels_path, start)

    @property
    def levels_bytes(self) -> int:
        return self._levels.tell()

    def write_events(self, lines: bytes) -> None:
        assert self._events
        self._events.write(lines)
        self._events.flush()

    def write_levels(self, records: list[bytes]) -> None:
        if self._events:
            os.fsync(self._events.fileno())
        self._levels.write(b"\n".join([*records, b""]))
        self._levels.flush()

    def write_rejects(self, records: list[bytes]) -> None:
        self._rejects.write(b"\n".join([*records, b""]))
        self._rejects.flush()

    def save(self, checkpoint: Checkpoint, day: str) -> None:
        """A new day's file begins only here, so that resuming has one file to read."""
        for file in filter(None, (self._events, self._levels)):
            os.fsync(file.fileno())
        if (name := f"{day}.jsonl") > checkpoint.events_file:
            if self._events:
                self._events.close()
            checkpoint.events_file = name
            self._events = _reopened(self._events_path(checkpoint), 0)
        assert self._events
        checkpoint.events_bytes, checkpoint.levels_bytes = self._events.tell(), self._levels.tell()
        partial = self.path / f".{_CHECKPOINT_FILE}"
        _write_durably(partial, _CHECKPOINT.encode(checkpoint))
        partial.replace(self.path / _CHECKPOINT_FILE)
        os.fsync(self._handle)

    def diverged(self) -> StreamcalcError:
        return StreamcalcError(
            f"{self.levels_path}: does not hold what the folder's events give, so the run cannot resume; "
            "a file was edited, or another release wrote it and was killed"
        )


def _write_durably(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _reopened(path: Path, at_least: int) -> BinaryIO:
    if (size := path.stat().st_size if path.exists() else 0) < at_least:
        raise InputError(f"{path}: is shorter than the run left it, so the run cannot resume")
    path.parent.mkdir(exist_ok=True)
    file = path.open("a+b")
    while size > at_least:
        start = max(at_least, size - _BLOCK)
        size = start + os.pread(file.fileno(), size - start, start).rfind(b"\n") + 1
        if size > start:
            break
    file.truncate(size)
    file.seek(size)
    return file


def _lines_from(path: Path, start: int) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(start)
        for line in file:
            yield line[:-1]
