"""Writing files so that a failure leaves nothing half-written, and destroys nothing written before."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.formats.files.full_disk import NO_ROOM, TEMPORARY, writing_to


@contextmanager
def staged(folder: Path, replacing: Iterable[str] = ()) -> Iterator[Path]:
    """Yields a scratch folder whose entries move into `folder` if the block ends well.

    Entries of `folder` named in `replacing` go even if the block did not write them. Others stay.
    """
    with writing_to(folder), _staged(folder, replacing) as scratch:
        yield scratch


@contextmanager
def staged_file(path: Path) -> Iterator[Path]:
    """Yields a scratch path whose file replaces `path` if the block ends well."""
    with writing_to(path), _staged(path.parent, ()) as scratch:
        yield scratch / path.name


@contextmanager
def temporary_folder() -> Iterator[Path]:
    with writing_to(TEMPORARY), tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def _staged(folder: Path, replacing: Iterable[str]) -> Iterator[Path]:
    made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    except OSError as error:
        if error.errno in NO_ROOM:
            raise
        raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
    try:
        new = scratch / "new"
        new.mkdir()
        yield new
        written = {entry.name for entry in new.iterdir()}
        for name in sorted(written.union(replacing)):
            if (folder / name).exists() and (name not in written or (new / name).is_dir()):
                (folder / name).rename(scratch / f"old-{name}")
            if name in written:
                (new / name).replace(folder / name)
        made = []
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for parent in made:
            if not any(parent.iterdir()):
                parent.rmdir()


def write_file(path: Path, content: bytes) -> None:
    with staged_file(path) as scratch:
        scratch.write_bytes(content)
