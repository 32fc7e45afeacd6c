"""The records that describe indices rather than give levels: the daily directory, and detail for the desk."""

from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from streamcalc.core.engine import Engine
from streamcalc.core.exact import from_units
from streamcalc.core.groups.compositions import Derivation
from streamcalc.core.groups.readings import MemberMoves
from streamcalc.core.groups.views import GroupView
from streamcalc.core.instants import SECOND
from streamcalc.core.model.definitions import Index
from streamcalc.core.model.derivations import DERIVED_KEYS, as_percent
from streamcalc.core.model.records import DayOpened, Levels
from streamcalc.formats.files.json_text import as_json
from streamcalc.publish import messages

DETAILS_A_CUT = 100
_LISTED = 8


def as_time(ts: int) -> datetime:
    return datetime.fromtimestamp(ts // SECOND, UTC)


def directory(engine: Engine, opened: DayOpened) -> tuple[list[str], list[bytes]]:
    group, day = engine.group_of[opened.series[0].family], opened.date
    schedule = group.schedule
    twap, roll = group.twap_window(day), coming_roll(group, day)
    window = (as_time(twap[0]), as_time(twap[1])) if twap else None
    indices = ((family, index) for family in group.families.values() for index in family.index)
    times = list(map(as_time, astuple(group.timetable.hours(day))))
    next_opens_at = as_time(group.timetable.hours(opened.next_date).opens_at)
    records = [
        messages.Directory(
            index=series.id,
            ts=times[0],
            date=day,
            family=series.family,
            name=family.name,
            method=family.method,
            returns=index.returns or index.kind or "",
            currency=index.currency,
            decimals=family.decimals,
            timezone=schedule.timezone,
            every=schedule.every,
            opens_at=times[0],
            until=times[1],
            closes_at=times[2],
            next_opens_at=next_opens_at,
            previous_close=Decimal(f"{from_units(previous, family.decimals):f}"),
            members=members,
            twap_window=window,
            roll=roll,
            kind=index.kind,
            parents=index.parents,
            terms=_terms(index) if index.kind else {},
            live_date=index.live_date,
            **index.identifiers,
        )
        for series, (family, index), previous, members in zip(
            opened.series, indices, opened.previous_close, opened.members, strict=True
        )
    ]
    return [record.index for record in records], list(map(as_json, records))


def _terms(index: Index) -> dict[str, Any]:
    keys = msgspec.to_builtins(index, builtin_types=[Decimal])
    if (borrow := as_percent(index.borrow)) is not None:
        keys["borrow"] = borrow
    return {key: keys[key] for key in DERIVED_KEYS if key in keys and key != "parent"}


def coming_roll(group: GroupView, day: date) -> messages.Roll | None:
    return messages.Roll(*astuple(roll)) if (roll := group.roll(day)) else None


def details(engine: Engine, levels: Levels) -> tuple[list[str], list[bytes]]:
    """The detail of some of a cut's indices, each in its turn. There is none once the group has moved on."""
    group = engine.group_of[levels.series[0].family]
    if levels.close or not group.stands_at(levels):
        return [], []
    cut, count = group.cut(levels), len(levels.series)
    first = levels.ts // SECOND // group.schedule.every * DETAILS_A_CUT
    rows = [(first + n) % count for n in range(min(count, DETAILS_A_CUT))]
    records = []
    for row in (row for row in rows if levels.published is None or levels.published[row]):
        if moves := cut.moves(row):
            records.append(_detail(levels, row, moves))
        elif derivation := cut.derivation(row):
            records.append(_formula(levels, derivation))
    return [record.index for record in records], list(map(as_json, records))


def _formula(levels: Levels, made: Derivation) -> messages.Detail:
    parents = [
        messages.Parent(name, made.inputs[name], made.inputs_then.get(name)) for name in made.index.parents
    ]
    numbers = {letter: float(number) for letter, number in made.numbers.items()}
    return messages.Detail(
        index=made.index.id,
        ts=as_time(levels.ts),
        date=levels.date,
        contributors=[],
        stale=[],
        stale_count=0,
        formula=messages.Formula(made.formula, numbers, made.since, parents),
    )


def _detail(levels: Levels, row: int, moves: MemberMoves) -> messages.Detail:
    price, close, asof, points_per_unit = moves.price, moves.previous_close, moves.asof, moves.points_per_unit
    worth = price * points_per_unit
    weight, points = worth / (worth.sum() or 1), (price - close) * points_per_unit
    change = np.divide(price - close, close, out=np.zeros(len(close)), where=close > 0)
    top = np.argsort(-np.abs(points), kind="stable")[:_LISTED]
    stale = np.flatnonzero(~moves.is_counted)
    figures = np.round([price[top], weight[top], change[top], points[top]], 6).T.tolist()
    return messages.Detail(
        index=levels.series[row].id,
        ts=as_time(levels.ts),
        date=levels.date,
        contributors=[
            messages.Contributor(moves.securities[n].symbol, *each)
            for n, each in zip(top, figures, strict=True)
        ],
        stale=[
            messages.StaleMember(
                moves.securities[n].symbol,
                round(float(weight[n]), 6),
                as_time(int(asof[n])) if asof[n] else None,
            )
            for n in stale[np.argsort(-weight[stale], kind="stable")][:_LISTED]
        ],
        stale_count=len(stale),
    )
