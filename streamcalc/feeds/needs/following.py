"""Keeps a feed's table of symbols, and its subscriptions, in step with the indices and the vendor's list."""

import asyncio
import logging
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from pathlib import Path

from streamcalc.core.errors import InputError
from streamcalc.core.groups.needs import Need, most_needed_first
from streamcalc.core.model.catalog import Catalog
from streamcalc.feeds.ingest.pump import Intake
from streamcalc.feeds.instruments import read_instruments
from streamcalc.feeds.needs.from_definitions import needs_at_start
from streamcalc.feeds.needs.from_run import RunsNeeds
from streamcalc.feeds.needs.matching import Matched, match
from streamcalc.feeds.needs.tokens import Tokens, tokens_of
from streamcalc.formats.files.read_options import Reading
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Log
from streamcalc.publish.status.records import FeedCoverage, Unlisted

logger = logging.getLogger(__name__)

LOOK_SECONDS = 0.25
_FILE_SECONDS = 1  # for which a new list must stay as it is before it is read
_ANSWER_SECONDS = 10
_FAREWELL_SECONDS = 2
_MOST_NAMED = 200
_MOST_COMPARED = 20  # with every symbol of the list, which is slow
_WHAT = {
    "member": "a member",
    "contract": "a contract that is held",
    "parent": "the parent of a derived index",
    "next_contract": "the next contract",
    "entrant": "due to enter an index",
    "child": "spun off, and not yet traded",
}
_Signature = tuple[int, int, int] | None


@dataclass(frozen=True)
class Indices:
    """The families that a feed serves. `unread` go on in a run under their stored definitions."""

    catalog: Catalog
    log: Log | None = None
    unread: Collection[str] = ()
    plays_history: bool = False

    @property
    def use_quotes(self) -> bool:
        return any(family.price == "mid" for family in self.catalog.families.values())


class Following:
    """`symbols` is the file that the intake's table was read from."""

    def __init__(
        self, intake: Intake, symbols: Path | None, reading: Reading, indices: Indices | None
    ) -> None:
        self._intake, self._path, self._reading, self._indices = intake, symbols, reading, indices
        self._vendor, self._list, self._logs_in = (
            intake.converter.name,
            intake.converter.instruments,
            intake.source.has_login,
        )
        if not (self._logs_in or symbols):
            self._indices = indices = None  # the symbol is the token, and nothing is subscribed to
        self._run = None
        if indices and indices.log and not intake.source.is_recording:
            self._run = RunsNeeds(indices.log, {*indices.catalog.families, *indices.unread})
        self._signature = _signature(symbols)
        self._needs: list[Need] = []
        self._matched = Matched()
        self._unlisted: dict[Need, Unlisted] = {}
        self._broken: str | None = None

    @asynccontextmanager
    async def kept_up(self) -> AsyncIterator[None]:
        """The block begins once the instruments are known. A run knows them better than its definitions."""
        tasks = [asyncio.create_task(self._run.follow())] if self._run else []
        try:
            if self._run:
                try:
                    await asyncio.wait_for(self._run.has_answered.wait(), _ANSWER_SECONDS)
                except TimeoutError:
                    logger.warning(
                        "the run cannot be followed yet; the instruments are those of the definitions"
                    )
            elif self._indices and not self._intake.source.is_recording:
                logger.warning(
                    "there is no run to follow without --kafka or --live: the instruments are those of the "
                    "definitions, with no rebalance or rename since"
                )
            for name in self._indices.unread if self._indices else ():
                logger.warning("%s cannot be read, so only the run can say what it needs", name)
            heard = self._heard()
            self._needs = await self._needed()
            await self._apply()
            if not self._intake.source.is_recording:
                tasks.append(asyncio.create_task(self._keep_up(heard)))
            yield
        finally:
            while pending := [task for task in tasks if task.cancel()]:  # aiokafka can swallow a cancellation
                await asyncio.wait(pending, timeout=1)
            if self._run:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._run.tell(self._no_coverage()), _FAREWELL_SECONDS)

    def _today(self) -> date:
        return datetime.fromtimestamp(CLOCK.seconds(), UTC).date()

    def _heard(self) -> tuple[int, date]:
        return self._run.version if self._run and self._run.is_caught_up else -1, self._today()

    async def _needed(self) -> list[Need]:
        if not (indices := self._indices):
            return []
        needs, reported = self._run.needs() if self._run and self._run.is_caught_up else ([], set())
        rest = indices.catalog.families.keys() - reported
        own = needs_at_start(indices.catalog, rest, None if indices.plays_history else self._today())
        return await asyncio.to_thread(lambda: most_needed_first([*needs, *own]))

    async def _keep_up(self, heard: tuple[int, date]) -> None:
        loop, run = asyncio.get_running_loop(), self._run
        seen, seen_at = self._signature, loop.time()
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            try:
                has_changed = False
                if (signature := _signature(self._path)) != seen:
                    seen, seen_at = signature, loop.time()
                elif seen != self._signature and loop.time() - seen_at >= _FILE_SECONDS:
                    self._signature, has_changed = seen, await self._read_again()
                is_cut_off = run and not run.is_caught_up and heard[0] >= 0  # what it last said still stands
                if not is_cut_off and heard != (heard := self._heard()):
                    before, self._needs = self._needs, await self._needed()
                    has_changed |= before != self._needs
                if has_changed:
                    await self._apply()
                if run:
                    await run.tell(self._coverage(run))
            except Exception:  # the ticks matter more
                logger.exception("the instruments cannot be brought up to date")
                await asyncio.sleep(60)

    async def _read_again(self) -> bool:
        assert self._path
        try:
            new = await asyncio.to_thread(read_instruments, self._path, self._reading, self._vendor)
            if self._logs_in and new.listing and not (self._indices or self._list.listing):
                raise InputError(f"{self._path}: is a vendor's whole list, which needs --indices")
        except InputError as error:
            self._broken = (
                f"the new list of instruments cannot be used, so the last one stays: {error.args[0]}"
            )
            logger.warning("%s", self._broken)
            return False
        logger.info("%s has changed, and has been read again", self._path)
        self._list, self._broken = new, None
        return True

    async def _apply(self) -> None:
        intake = self._intake
        if not self._indices:
            intake.converter.replace_instruments(self._list)
            intake.wanted.replace(self._list.own_tokens)
            return
        self._matched, unlisted = await asyncio.to_thread(self._match)
        for need, each in unlisted.items():
            if self._unlisted.get(need) != each:
                logger.log(logging.WARNING if each.is_urgent else logging.INFO, "%s", each.reason)
        self._unlisted = unlisted
        intake.converter.replace_instruments(replace(self._list, table=self._matched.table))
        intake.renames = self._matched.renames
        intake.wanted.replace(self._matched.wanted)

    def _match(self) -> tuple[Matched, dict[Need, Unlisted]]:
        matched = match(self._needs, tokens := tokens_of(self._list, self._vendor))
        named = matched.lacking[:_MOST_NAMED]
        more = [0] * len(named)
        more[-1:] = [len(matched.lacking) - len(named)] if named else []
        return matched, {
            need: self._lack_of(need, tokens, more[n], is_compared=n < _MOST_COMPARED)
            for n, need in enumerate(named)
        }

    def _lack_of(self, need: Need, tokens: Tokens, more: int, *, is_compared: bool) -> Unlisted:
        """It is urgent if a level needs it today, unless it may well come from elsewhere."""
        name = f"{need.symbol} ({need.exchange})" if need.exchange else need.symbol
        lack = f"{self._path.name} lacks it" if self._path else f"{self._vendor} does not have its exchange"
        reason = f"{name} is {_WHAT[need.role]}, but {lack}, so this feed gives it no price"
        if is_compared and (alike := tokens.alike(need)):
            reason += f"; the list has {', '.join(alike)}"
        is_ours = tokens.reaches(need) and bool(self._logs_in or self._list.listing)
        reason += f"; and so for {more:,} more" if more else ""
        return Unlisted(need.symbol, reason, is_ours and need.role in ("member", "contract", "parent"))

    def _no_coverage(self) -> FeedCoverage:
        return FeedCoverage(shard=0, key=f"coverage:{self._intake.name}")

    def _coverage(self, run: RunsNeeds) -> FeedCoverage:
        key = self._no_coverage().key
        lacked = {each.symbol for feed in run.feeds.values() if feed.key != key for each in feed.unlisted}
        supplied, unlisted = sorted(lacked & self._matched.found), list(self._unlisted.values())
        return FeedCoverage(shard=0, key=key, unlisted=unlisted, supplied=supplied, broken_list=self._broken)


def _signature(path: Path | None) -> _Signature:
    try:
        found = path.stat() if path else None
    except OSError:
        return None
    return (found.st_ino, found.st_size, found.st_mtime_ns) if found else None
