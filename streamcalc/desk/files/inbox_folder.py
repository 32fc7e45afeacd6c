"""An inbox on the disk: the files that wait in it, and its folders done/ and failed/.

Its whole state is in the files, so a watcher may be killed at any point.
"""

import os
import re
import signal
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from stat import S_ISREG

from streamcalc.core.errors import InputError
from streamcalc.desk.situation.shards import moment
from streamcalc.formats.files.locks import locked
from streamcalc.formats.files.writing import write_file
from streamcalc.publish.status.records import FailedFile, InboxFailures

Signature = tuple[int, int, int]  # of a file's version: its inode, size and time

_REPORT = ".report.txt"
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".temp", ".crdownload", ".download", ".swp", "~")
_FAILED, _DEALT_WITH = "Failed: ", "Dealt with: "
_NUMBER = re.compile(r"~[0-9]+(?=\.|$)")
_LONGEST_NAME = 200  # bytes, which leaves room for a number and the report's ending
_MOST_LISTED = 50


def signature_of(path: Path) -> Signature | None:
    """None if it is no file."""
    with suppress(OSError):
        if S_ISREG((found := path.stat()).st_mode):
            return found.st_ino, found.st_size, found.st_mtime_ns
    return None


def is_open_for_writing(path: Path) -> bool:
    """Linux grants no read lease on such a file. False where that cannot be asked."""
    try:
        import fcntl
    except ImportError:
        return False
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        with path.open("rb") as file:
            fcntl.fcntl(
                file, fcntl.F_SETSIG, signal.SIGURG
            )  # the usual signal of a broken lease would kill us
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:  # NFS refuses a lease in the same way whenever it has no delegation
        return isinstance(error, BlockingIOError) and not _is_remote(path)
    return False


def _is_remote(path: Path) -> bool:
    device = path.stat().st_dev
    with suppress(OSError):
        for line in Path("/proc/self/mountinfo").read_text().splitlines():
            if line.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return line.partition(" - ")[2].startswith(("nfs", "cifs", "smb"))
    return False


def _text(path: Path) -> str:
    return str(path).encode(errors="replace").decode()


class InboxFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._done, self._failed = self.path / "done", self.path / "failed"
        try:
            self.make()
        except OSError as error:
            raise InputError(f"{path}: cannot be an inbox: {error.strerror}") from None
        # Not by the host, whose name changes with each container.
        self._key = f"inbox:{self.path.stat().st_ino}:{_text(self.path)}"

    def make(self) -> None:
        for folder in (self._done, self._failed):
            folder.mkdir(parents=True, exist_ok=True)

    def waiting(self) -> dict[Path, Signature]:
        """Without those whose names say that they are unfinished, or are not data."""
        names = (p for p in sorted(self.path.iterdir()) if not p.name.startswith((".", "~$")))
        paths = (path for path in names if not path.name.lower().endswith((*_UNFINISHED, _REPORT)))
        return {path: signature for path in paths if (signature := signature_of(path))}

    @contextmanager
    def turn(self) -> Iterator[bool]:
        """Whether it is ours: several workers may be given one inbox."""
        with ExitStack() as held:
            try:
                is_ours = held.enter_context(locked(self.path, "try"))
            except OSError:  # a disk that has no locks must not stop the inbox
                self.path.stat()
                is_ours = True
            yield is_ours

    def put_away(self, path: Path, report: str, failure: str | None) -> Path:
        """The file moves last: until it has, it is sent again, which changes nothing."""
        name = os.fsdecode(os.fsencode(path.name)[-_LONGEST_NAME:])
        target = _unused(self._failed if failure else self._done, name)
        head = f"{_FAILED}{' '.join(failure.splitlines())}\n\n" if failure else ""
        write_file(_report_of(target), (head + report).encode(errors="replace"))
        for failed, _ in () if failure else list(self._failures()):
            if _NUMBER.sub("", failed.name, 1) == _NUMBER.sub("", name, 1):
                mended = f"{_DEALT_WITH}a later file of this name was sent, and is {_text(target)}\n\n"
                with suppress(FileNotFoundError):
                    mended += _report_of(failed).read_text(errors="replace")
                write_file(_report_of(failed), mended.encode())
        return path.rename(target)

    def _failures(self) -> Iterator[tuple[Path, str]]:
        for path in sorted(self._failed.iterdir()):
            if not (path.name.startswith(".") or path.name.endswith(_REPORT)):
                try:
                    with _report_of(path).open(errors="replace") as report:
                        head = report.readline(1000).strip()
                except OSError:
                    head = "its report is gone"
                if not head.startswith(_DEALT_WITH):
                    yield path, head.removeprefix(_FAILED)

    def failures(self, stuck: dict[Path, str]) -> InboxFailures:
        """`stuck` are the files that could not be put away, with why."""
        found: list[tuple[Path, Path | None, str]] = [
            (path, _report_of(path), why) for path, why in self._failures()
        ]
        found += [(path, None, why) for path, why in stuck.items()]
        files = []
        for path, report, why in found[:_MOST_LISTED]:
            with suppress(FileNotFoundError):
                since = moment(path.lstat().st_ctime)
                files.append(
                    FailedFile(_text(path), _text(report) if report else "the watcher's log", why, since)
                )
        host, folder = socket.gethostname(), _text(self.path)
        return InboxFailures(shard=0, key=self._key, host=host, folder=folder, count=len(found), files=files)


def _report_of(path: Path) -> Path:
    return path.with_name(path.name + _REPORT)


def _unused(folder: Path, name: str) -> Path:
    stem, dot, ending = name.partition(".")
    paths = (folder / (f"{stem}~{n}{dot}{ending}" if n > 1 else name) for n in count(1))
    return next(path for path in paths if not (os.path.lexists(path) or _report_of(path).exists()))
