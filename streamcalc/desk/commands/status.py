"""Whether everything is fine: each family's state, and what needs a person."""

import asyncio
import datetime as dt

from msgspec import Struct

from streamcalc.desk.commands.listening import read_last_rejects, surveyed
from streamcalc.desk.situation.attention import Attention, Concern
from streamcalc.desk.situation.due import DueItem
from streamcalc.desk.situation.holdings import Holdings
from streamcalc.desk.situation.remedies import Remedies
from streamcalc.desk.situation.shards import Listed, Shards
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import Log
from streamcalc.publish.messages import ComingAction, Roll
from streamcalc.publish.status.records import Override


class ShardState(Struct, frozen=True):
    shard: int
    worker: str | None
    clock: str | None
    lag_records: int | None
    overdue_seconds: float | None


class FamilyState(Struct, frozen=True, kw_only=True):
    family: str
    indices: list[str]
    shard: int
    state: str  # held, stopped, indicative, firm, opening or closed
    last_cut: dt.datetime | None
    lag_records: int | None
    overdue_seconds: float | None
    doubts: list[str]
    holds: list[str]
    overrides: list[str]  # symbols
    refused: str | None
    next_day: dt.date
    actions: list[ComingAction]  # due by the open of `next_day`, as are the next two
    rebalances: list[str]
    roll: Roll | None
    calendar_until: dt.date | None  # None: it does not end


class Status(Struct, frozen=True):
    needs_person: bool
    attention: list[Concern]
    shards: list[ShardState]
    families: list[FamilyState]
    overrides: list[Override]
    due: list[DueItem]


async def read_status(log: Log) -> Status:
    shards, holdings = Shards(), Holdings()
    rejects = asyncio.create_task(read_last_rejects(log, shards))
    try:
        async with surveyed(log, shards, actions=lambda entry: holdings.hear_coming(entry.value)) as gone:
            await rejects
    finally:
        rejects.cancel()
        await asyncio.gather(rejects, return_exceptions=True)
    unusable = holdings.unusable.values()
    now, lack_of_room = shards.workers_time() or CLOCK.seconds(), await log.lack_of_room()
    attention = Attention(shards, Remedies.on(log.options), gone, unusable, now, lack_of_room)
    concerns = attention.concerns()
    clocks = {report.shard: report.clock for report in shards.reports}
    states = [
        ShardState(n, pulse.worker, clocks.get(n), pulse.lag, pulse.overdue)
        if n not in gone and (pulse := shards.pulses.get(n))
        else ShardState(n, None, clocks.get(n), None, None)
        for n in range(shards.count)
    ]
    overrides = {(each.symbol, each.since): each for report in shards.reports for each in report.overrides}
    return Status(
        any(concern.needs_person for concern in concerns),
        concerns,
        states,
        sorted(
            (_family(f, states[f.report.shard], holdings) for f in shards.families()), key=lambda f: f.family
        ),
        list(overrides.values()),
        attention.due(),
    )


def _state(family: Listed, shard: ShardState) -> str:
    group = family.group
    if family.is_held:
        return "held"
    if not shard.worker:
        return "stopped"
    if group.is_open and group.last_cut_day != group.day:
        return "opening"
    return "indicative" if family.is_indicative else "firm" if group.is_open else "closed"


def _doubts(family: Listed) -> list[str]:
    """A doubt lists only its first indices, so beyond those we can say only which it may be."""
    doubts = family.group.doubts
    own = [doubt for doubt in doubts if any(each.family == family.name for each in doubt.affected)]
    if family.is_indicative and not own:
        own = [doubt for doubt in doubts if doubt.count > len(doubt.affected)]
    return [doubt.reason for doubt in own]


def _family(family: Listed, shard: ShardState, holdings: Holdings) -> FamilyState:
    name, group, report = family.name, family.group, family.report
    coming, day = holdings.coming(family.indices[0]), group.next_day
    ends = [each.last_day for each in report.calendars if each.name in group.calendars]
    return FamilyState(
        family=name,
        indices=family.indices,
        shard=shard.shard,
        state=_state(family, shard),
        last_cut=group.last_cut,
        lag_records=shard.lag_records,
        overdue_seconds=shard.overdue_seconds,
        doubts=_doubts(family),
        holds=[hold.reason for hold in group.holds if hold.family == name] if family.is_held else [],
        overrides=[each.symbol for each in report.overrides if name in each.families],
        refused=report.refused.get(name),
        next_day=day,
        actions=[action for action in coming.actions if action.ex_date <= day] if coming else [],
        rebalances=[each.id for each in coming.rebalances if each.date < day] if coming else [],
        roll=coming.roll if coming and coming.roll and coming.roll.first_day <= day else None,
        calendar_until=min(ends) if ends and group.calendars != ["weekdays"] else None,
    )
