"""Events as JSON lines, in the order of their messages."""

import os
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from hashlib import sha256
from pathlib import Path
from typing import BinaryIO

from streamcalc.core.errors import InputError
from streamcalc.core.model.events import Reject
from streamcalc.feeds.events import Tick, as_lines
from streamcalc.feeds.ingest.bookmark import bookmark
from streamcalc.feeds.sources.inbox import Delivery
from streamcalc.feeds.sources.kafka_topic import KafkaSource
from streamcalc.feeds.sources.lines import FileSource, PipeSource
from streamcalc.feeds.sources.source import Source
from streamcalc.formats.files.full_disk import NO_ROOM, writing_to
from streamcalc.formats.files.writing import staged_file


class FileOutput:
    trouble = None

    def __init__(self, file: BinaryIO, offsets: dict[str, int]) -> None:
        self._file, self._offsets = file, offsets

    async def write(self, ticks: list[Tick], rejects: Sequence[Reject], delivery: Delivery) -> None:
        if ticks:
            self._file.write(as_lines(ticks))
            self._file.flush()
        self._offsets.update(delivery.offsets)


@asynccontextmanager
async def to_file(path: Path, source: Source) -> AsyncIterator[FileOutput]:
    """A file's events replace `path` once they are all there. A live feed's are added to it."""
    if isinstance(source, FileSource) and path.exists() and path.samefile(source.path):
        raise InputError(f"--out: {path} is the file that is being read")
    if path.is_dir():
        raise InputError(f"--out: {path} is a folder; name a file, such as {path / 'ticks.jsonl'}")
    async with AsyncExitStack() as stack:
        file, resume = sys.stdout.buffer, False
        if str(path) != "-":
            if (
                isinstance(source, FileSource)
                and (path.is_file() or not path.exists())
                and not path.is_symlink()
            ):
                path = stack.enter_context(staged_file(path))
            else:
                stack.enter_context(writing_to(path))
            adding = not isinstance(source, FileSource | PipeSource) and path.is_file()
            file = stack.enter_context(_opened(path, adding=adding))
            resume = adding and file.tell() > 0
        offsets: dict[str, int] = {}
        if isinstance(source, KafkaSource):
            group = f"streamcalc.ingest-{sha256(os.fsencode(path.resolve())).hexdigest()[:16]}"
            offsets = await stack.enter_async_context(bookmark(source, group, resume=resume))
        yield FileOutput(file, offsets)


def _opened(path: Path, *, adding: bool) -> BinaryIO:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file: BinaryIO = path.open("a+b") if adding else path.open("wb")
    except OSError as error:
        if error.errno in NO_ROOM:
            raise
        raise InputError(f"--out: cannot write {path}: {error.strerror}") from None
    if adding and file.tell():
        file.seek(-1, os.SEEK_END)
        if file.read(1) != b"\n":
            file.write(b"\n")  # so that a line that a kill cut short does not spoil the next
    return file
