"""Sends files to a run, and hears what its workers made of them."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from datetime import date

from streamcalc.core.errors import InputError
from streamcalc.core.instants import SECOND, local_date, rfc3339
from streamcalc.core.model.events import Action, FileSent, Rebalance, Reject, Withdrawal
from streamcalc.core.model.reject_causes import is_duplicate
from streamcalc.core.ordering.wrong_clocks import TOLERANCE
from streamcalc.desk.commands.listening import LOOK_SECONDS, count_shards, read_last_rejects, surveyed
from streamcalc.desk.commands.sending import NotInForce, Waiting, run_time
from streamcalc.desk.files.bearing import Bearing, Told
from streamcalc.desk.files.daily_prices import DailyFiles
from streamcalc.desk.files.earlier import Earlier, Entry, EventsRead
from streamcalc.desk.files.planning import Outgoing, Plan, Planner, tally
from streamcalc.desk.files.receipt import Receipt, Stage
from streamcalc.desk.files.stamping import Stamps, before_any_worker, last_time
from streamcalc.desk.files.writing import write
from streamcalc.desk.situation.shards import Shards
from streamcalc.host_clock import CLOCK
from streamcalc.importers.known_files import KnownFile
from streamcalc.logs.log import Log
from streamcalc.logs.topics import PARTITIONS, input_topics
from streamcalc.run.far_ahead import ANNOUNCEMENTS

_COMMANDS = ("rebalance", "hold", "resume", "override", "confirm")  # each was meant for some index
_DESCRIBED_SECONDS = 10  # for which a worker that has just started is given to tell of its members


@dataclass(frozen=True)
class Sending:
    who: str
    why: str | None = None
    seconds: float = 30  # to wait for the workers
    partitions: int = PARTITIONS
    clock: str | None = None  # for a run of which no worker has reported
    needs_worker: bool = False  # nothing is sent until one has reported


class Sender:
    def __init__(self, log: Log, sending: Sending) -> None:
        self._log, self._sending, self._events = log, sending, EventsRead(log)

    async def send(self, files: Sequence[KnownFile]) -> list[Receipt]:
        """Files that are sent together are merged in order of time, so that none makes another late."""
        log, shards, told = self._log, Shards(), Told()
        counts = await log.create_missing(input_topics(log, self._sending.partitions))
        async with self._surveyed(shards, told) as gone:
            if self._sending.needs_worker and not shards.reports:
                return [Receipt(file.path, stage="overdue", why="no worker has reported") for file in files]
            await asyncio.gather(log.persist(self._events.catch_up), read_last_rejects(log, shards))
            planner = await asyncio.to_thread(self._planner, files, shards, list(told.values()))
            plans = await asyncio.to_thread(_plans, planner, files, self._events.entries)
            sound = [plan for plan in plans if plan.receipt.stage != "unusable"]
            origins, last = await write(log, counts, shards, sound, planner.stamps, planner.signature)
            stage, why = await self._wait(shards, gone, *last) if last else ("taken", "")
        await read_last_rejects(log, shards)
        if stage == "logged" and not (shards.reports or self._sending.clock):
            why += f"; it is stamped for the {planner.stamps.clock} clock, and --clock names the other"
        for plan in sound:
            plan.receipt.stage, plan.receipt.why = stage, why
            await self._hear_rejects(planner, plan, shards, origins)
        return [plan.receipt for plan in plans]

    @asynccontextmanager
    async def _surveyed(self, shards: Shards, told: Told) -> AsyncIterator[set[int]]:
        if not await count_shards(self._log):
            yield set()
            return
        async with surveyed(self._log, shards, members=told.hear, actions=told.hear) as gone:
            for _ in range(0 if gone else int(_DESCRIBED_SECONDS / LOOK_SECONDS)):
                if all(report.is_described for report in shards.reports):
                    break
                await asyncio.sleep(LOOK_SECONDS)
            yield gone

    def _planner(self, files: Sequence[KnownFile], shards: Shards, told: list[bytes]) -> Planner:
        entries, rejected = self._events.entries, {r.origin for _, r in shards.rejects if not r.family}
        if shards.clock:
            stamps = Stamps(shards.clock, run_time(shards))
        else:
            latest = max((entry.ts for entry in entries), default=0)
            stamps = before_any_worker(files, self._sending.clock, CLOCK.now(), latest)
        earlier = Earlier(entries, rejected, stamps.clock)
        if stamps.clock == "wall":  # no two senders agree on the time to the millisecond
            just_now = (e.ts for e in entries if e.ts <= min(e.written + SECOND, stamps.now + TOLERANCE))
            stamps = Stamps("wall", max(stamps.now, max(just_now, default=0)))
        days: list[date] = [group.day for report in shards.reports for group in report.groups]
        today = min(days, default=local_date(stamps.now, "UTC") if stamps.clock == "wall" else None)
        signature = {"who": self._sending.who} | ({"why": self._sending.why} if self._sending.why else {})
        return Planner(stamps, today, Bearing(shards, told), earlier, signature)

    async def _wait(self, shards: Shards, gone: set[int], offset: int, ts: int) -> tuple[Stage, str]:
        waits = f"no worker is up, so it waits in the log {self._log.whereabouts}"
        if not shards.reports:
            return "logged", waits
        try:
            if await Waiting(self._log, shards, gone, offset, ts).is_taken(self._sending.seconds):
                return "taken", ""
        except NotInForce as trouble:
            return ("logged", waits) if len(gone) == shards.count else ("overdue", str(trouble))
        return "read", "a worker has read it, and takes it once all input reaches its time"

    async def _hear_rejects(
        self, planner: Planner, plan: Plan, shards: Shards, origins: dict[int, str]
    ) -> None:
        """Those of a repeat are from when it was first sent, which whoever sent it may never have heard."""
        rejects: dict[str | None, list[Reject]] = {}
        for _, reject in shards.rejects:
            rejects.setdefault(reject.origin, []).append(reject)
        if first := plan.first_sent:
            assert isinstance(first.event, FileSent)
            when = rfc3339(first.written // SECOND * SECOND)
            plan.receipt.repeats = f"as {first.event.name}, by {first.event.who} at {when}"
            origins = {id(each): at for each in plan.events if (at := _first_origin(planner.earlier, each))}
            if rejects.keys() & origins.values() and await self._is_restated_since(first.written):
                origins = {}
        taken = []
        for each in filter(lambda each: each.read, plan.events):
            own = rejects.get(origins.get(id(each)), [])
            for reason in dict.fromkeys(reject.reason for reject in own):
                alike = [reject for reject in own if reject.reason == reason]
                families = {reject.family for reject in alike if reject.family} or each.families
                may_bear = each.event["type"] in _COMMANDS
                reject = Reject(each.place, f"rejected: {reason}").of(each.event)
                planner.not_taken(
                    plan, reject, families, can_fail=not is_duplicate(reject), may_bear=may_bear
                )
            taken += [] if own or first else [each]
        for reject in rejects.get(origins.get(id(plan)), []):
            planner.not_taken(
                plan, Reject(str(plan.file.path), f"rejected: {reject.reason}"), set(), may_bear=True
            )
        tally(plan, taken, planner.bearing)

    async def _is_restated_since(self, written: int) -> bool:
        async with aclosing(
            self._log.subscription(["history"], written / SECOND).batches(to_end=True)
        ) as batches:
            return any([b'"kind":"restatement"' in entry.value async for batch in batches for entry in batch])


def _first_origin(earlier: Earlier, each: Outgoing) -> str | None:
    """Of an announcement that has not been amended since."""
    versions = earlier.versions(each.read) if isinstance(each.read, Action | Rebalance | Withdrawal) else []
    return versions[-1].origin if versions and versions[-1].event == each.read else None


def _plans(planner: Planner, files: Sequence[KnownFile], entries: Iterable[Entry]) -> list[Plan]:
    """Announcements go first, and then the files in order of time."""
    plans: list[Plan] = []
    daily = DailyFiles(planner, files, entries)
    for file in sorted(files, key=_turn):
        if same := next(
            (p for p in plans if p.file.digest == file.digest and p.receipt.stage != "unusable"), None
        ):
            copy = Receipt(file.path, file.kind.title, repeats=f"as {same.file.path.name}")
            plans.append(Plan(file, copy, is_copy=True))
            continue
        try:
            plans.append(planner.plan(daily.ready(file)))
        except InputError as error:
            plans.append(Plan(file, Receipt(file.path, stage="unusable", why=str(error))))
    for plan in plans:
        planner.judge_unread(plan)
    return plans


def _turn(file: KnownFile) -> tuple[bool, bool, int]:
    """An export goes after what was written by hand, so that an action in both keeps the desk's id."""
    events = file.events
    has_prices = any(event.get("type") not in ANNOUNCEMENTS for event in events)
    return has_prices, not file.kind.has_times, last_time(file)
