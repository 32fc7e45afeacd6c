"""The folder of a run on one machine, and the lock that keeps a second calculator out of it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.files.arguments import expect, path_of
from streamcalc.formats.files.locks import locked

DATABASE = "log.sqlite"
FIRST_CHECKPOINT = "resume.json.zst"  # marks a folder of format version 1, which had no database
_MAY_BE_THERE = ("indices", "lost+found")
_LOCK_SECONDS = 1  # for which another process may be only asking whether it is held


@dataclass(frozen=True, init=False)
class LiveFolder:
    """The folder of `streamcalc run --out`. `patience` is for how many seconds a full disk is waited out."""

    path: Path
    patience: float

    def __init__(self, path: str | PathLike[str], patience: float = 30) -> None:
        expect(patience, int | float, "patience", "a number of seconds")
        object.__setattr__(self, "path", path_of(path, "path"))
        object.__setattr__(self, "patience", patience)


def has_log(folder: Path) -> bool:
    return (folder / DATABASE).is_file()


def is_first_version(folder: Path) -> bool:
    return (folder / FIRST_CHECKPOINT).is_file() and not has_log(folder)


def make_folder(folder: Path) -> None:
    """Refuses one that is in other use, whose files a run might overwrite."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = sorted(entry.name for entry in folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    if not (has_log(folder) or FIRST_CHECKPOINT in names):
        for name in names:
            if not (name in _MAY_BE_THERE or name.startswith(".") or name.endswith(".log")):
                raise InputError(f"{folder} holds {name}, and no run; name an empty folder")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    make_folder(folder)
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        with locked(folder, "try") as is_ours:
            if is_ours:
                yield
                return
        if time.monotonic() > deadline:
            raise InputError(f"another run is writing in {folder}")
        time.sleep(0.02)


def is_claimed(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    with locked(folder, "ask") as is_free:
        return not is_free
