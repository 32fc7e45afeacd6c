"""One message a line, from a file or a pipe."""

import asyncio
import os
import stat
import threading
import time
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.feeds.envelopes import MAX_MESSAGE_BYTES
from streamcalc.feeds.printed.joining import Joiner
from streamcalc.feeds.sources.inbox import POLL_SECONDS, Delivery, Inbox
from streamcalc.feeds.sources.source import Source
from streamcalc.feeds.times import now_ms
from streamcalc.formats.event_files.jsonl import read_json_lines
from streamcalc.formats.files.read_options import Reading

_READ_BYTES = 1 << 18


class FileSource(Source):
    is_recording = can_pause = True

    def __init__(self, path: Path, reading: Reading) -> None:
        self.name, self.path, self._reading = str(path), path, reading

    async def fill(self, inbox: Inbox) -> None:
        inbox.trouble, inbox.behind = None, True
        joiner = Joiner(self.name)
        for lines, numbers in read_json_lines(self.path, self._reading):
            if lines:
                await inbox.put_when_wanted(Delivery(joiner.messages(lines, int(numbers[0]), None)))
        if rest := joiner.rest():
            await inbox.put_when_wanted(Delivery(rest))


class PipeSource(Source):
    """Standard input, or the named pipe `path`."""

    can_pause = True

    def __init__(self, path: Path | None = None) -> None:
        self.name, self._path = str(path or "stdin"), path
        try:
            self.is_recording = not path and stat.S_ISREG(os.fstat(0).st_mode)
        except OSError:
            raise InputError("--from -: there is no standard input") from None
        self.may_be_recording = True
        self._failure: OSError | None = None
        self._stopped = False

    async def fill(self, inbox: Inbox) -> None:
        inbox.up()
        inbox.behind = self.is_recording
        # A daemon, since a read cannot be interrupted and must not keep the process from ending.
        reader = threading.Thread(target=self._read, args=(inbox,), daemon=True)
        reader.start()
        try:
            while reader.is_alive():
                inbox.whole_at = None if self.is_recording else now_ms()
                await asyncio.sleep(POLL_SECONDS)
        finally:
            self._stopped = True
        if self._failure:
            raise InputError(f"{self.name}: cannot be read: {self._failure.strerror}")

    def _read(self, inbox: Inbox) -> None:
        rest, number, joiner = b"", 1, Joiner(self.name)
        try:
            with open(self._path or 0, "rb", buffering=0, closefd=bool(self._path)) as stream:
                while not self._stopped:
                    if (block := stream.read(_READ_BYTES)) is None:  # a pipe that was left non-blocking
                        time.sleep(POLL_SECONDS)
                        continue
                    lines = (rest + (block or b"\n")).split(b"\n")
                    rest = lines.pop()[: MAX_MESSAGE_BYTES + 1]
                    messages = joiner.messages(lines, number, None if self.is_recording else now_ms())
                    inbox.put(Delivery(messages if block else messages + joiner.rest()))
                    number += len(lines)
                    if not block:
                        return
                    while not (inbox.wants_more or self._stopped):
                        time.sleep(POLL_SECONDS / 4)
        except OSError as error:
            self._failure = error
