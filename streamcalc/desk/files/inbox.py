"""Watches a folder, and sends each file that is put in it once it is whole."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import aclosing
from pathlib import Path
from typing import NamedTuple

from streamcalc.core.errors import InputError, StreamcalcError
from streamcalc.desk.commands.sending import append
from streamcalc.desk.files.inbox_folder import InboxFolder, Signature, is_open_for_writing, signature_of
from streamcalc.desk.files.reading import may_be_unfinished, read_whole_file
from streamcalc.desk.files.receipt import Receipt
from streamcalc.desk.files.sender import Sender
from streamcalc.formats.files.json_text import as_json
from streamcalc.formats.files.read_options import Reading
from streamcalc.importers.known_files import KnownFile
from streamcalc.logs.log import Log
from streamcalc.logs.records import Partition
from streamcalc.publish.status.records import InboxFailures

logger = logging.getLogger(__name__)

QUIET_SECONDS = 2  # without a change, after which a file is read
PATIENT_SECONDS = 15  # for the rest of a file that looks cut off, and for others that came with a file
_UNENDED_SECONDS = 6  # for a table that reads well, but whose last line has no end
_LOOK_SECONDS = 0.25
_RETRY_SECONDS = 3
_BACKLOG = 100  # records


class _Seen(NamedTuple):
    signature: Signature
    first: float
    changed: float
    quiet: float = QUIET_SECONDS  # how long it must stay as it is


class Inbox:
    def __init__(
        self,
        log: Log,
        sender: Sender,
        folder: InboxFolder,
        reading: Reading,
        report: Callable[[Receipt], str],
    ) -> None:
        self._log, self._sender, self._folder, self._reading, self._report = (
            log,
            sender,
            folder,
            reading,
            report,
        )
        self._seen: dict[Path, _Seen] = {}
        self._stuck: dict[Path, str] = {}
        self._told: InboxFailures | None = None
        self._complaint = ""

    async def watch(self, on_receipt: Callable[[Receipt, Path], None]) -> None:
        """Until it is cancelled. Whatever goes wrong, the files stay where they are, and are tried again."""
        logger.info("watching %s", self._folder.path)
        await asyncio.gather(self._again(lambda: self._round(on_receipt)), self._again(self._tell_the_desk))

    async def _again(self, work: Callable[[], Awaitable[None]]) -> None:
        while True:
            try:
                await work()
            except Exception as error:
                if self._complaint != (complaint := str(error) or repr(error)):
                    is_ours = not isinstance(error, (StreamcalcError, OSError, *self._log.passing))
                    logger.warning("%s: %s; trying again", self._folder.path, complaint, exc_info=is_ours)
                self._complaint = complaint
                await asyncio.sleep(_RETRY_SECONDS)
            await asyncio.sleep(_LOOK_SECONDS)

    async def _round(self, on_receipt: Callable[[Receipt, Path], None]) -> None:
        if not (paths := await asyncio.to_thread(self._ready)):
            return
        with self._folder.turn() as is_ours:
            files, receipts = await asyncio.to_thread(self._read, paths if is_ours else [])
            receipts += await self._sender.send(files) if files else []
            for receipt in receipts:
                if receipt.stage == "overdue":
                    raise StreamcalcError(f"{receipt.path.name}: {receipt.why}")
                if target := await asyncio.to_thread(self._put_away, receipt):
                    on_receipt(receipt, target)
            self._complaint = ""

    def _ready(self) -> list[Path]:
        self._folder.make()
        now, before, self._seen = time.monotonic(), self._seen, {}
        for path, signature in self._folder.waiting().items():
            seen = before.get(path) or _Seen(signature, now, now)
            if seen.signature != signature:
                seen = _Seen(signature, seen.first, now)
            self._seen[path] = seen
        self._stuck = {p: why for p, why in self._stuck.items() if self._seen.get(p) is before.get(p)}
        coming = (seen for seen in self._seen.values() if seen.quiet < PATIENT_SECONDS)
        if any(now - seen.changed < seen.quiet and now - seen.first < PATIENT_SECONDS for seen in coming):
            return []
        quiet = (path for path, seen in self._seen.items() if now - seen.changed >= seen.quiet)
        return [path for path in quiet if path not in self._stuck and not is_open_for_writing(path)]

    def _read(self, paths: list[Path]) -> tuple[list[KnownFile], list[Receipt]]:
        found = []
        for path in paths:
            try:
                read: KnownFile | Receipt = read_whole_file(path, self._reading)
            except Exception as error:  # even a fault of ours must fail only this file
                why = str(error) if isinstance(error, InputError) else f"{path}: cannot be read: {error!r}"
                read = Receipt(path, stage="unusable", why=why)
            seen = self._seen[path]
            file = read if isinstance(read, KnownFile) else None
            if seen.quiet == QUIET_SECONDS and may_be_unfinished(path, file):
                self._seen[path] = seen._replace(quiet=_UNENDED_SECONDS if file else PATIENT_SECONDS)
                if file:  # the others wait for it
                    return [], []
            elif signature_of(path) == seen.signature:
                found.append(read)
        return [f for f in found if isinstance(f, KnownFile)], [r for r in found if isinstance(r, Receipt)]

    def _put_away(self, receipt: Receipt) -> Path | None:
        """Unless it has been written again meanwhile, when it has yet to be sent as it is now."""
        path = receipt.path
        try:
            if signature_of(path) == self._seen[path].signature:
                return self._folder.put_away(path, self._report(receipt), receipt.failure)
        except (OSError, StreamcalcError) as error:
            logger.error("%s cannot be put away: %s\n%s", path, error, self._report(receipt))
            self._stuck[path] = f"it cannot be put away: {error}".encode(errors="replace").decode()
        return None

    async def _tell_the_desk(self) -> None:
        """Once a worker has made the desk's topic, and then whenever the failures change."""
        failures, topic = (
            await asyncio.to_thread(self._folder.failures, dict(self._stuck)),
            self._log.topic("desk"),
        )
        if failures == self._told:
            return
        if not self._told and not await self._log.count_partitions([topic]):
            await asyncio.sleep(1)
            return
        await append(self._log, {Partition(topic, 0): [(failures.key.encode(), as_json(failures))]})
        self._told = failures


async def inbox_records(log: Log) -> AsyncIterator[tuple[str, bytes]]:
    """The key and record of each inbox's failures, whichever process watches it, for ever."""
    troubles: tuple[type[BaseException], ...] = (StreamcalcError, *log.passing)
    while True:
        try:
            async with aclosing(log.subscription(["desk"], 0).batches()) as batches:
                async for batch in batches:
                    for entry in batch:
                        if entry.key and entry.key.startswith(b"inbox:"):
                            yield entry.key.decode(), entry.value
                    await asyncio.sleep(0 if len(batch) > _BACKLOG else 1)  # most are pulses, which can wait
        except troubles as error:  # the worker itself reports trouble with the log
            logger.debug("cannot follow the inboxes: %s", error)
            await asyncio.sleep(_RETRY_SECONDS)
