"""The records that describe indices rather than give levels: the daily directory, and detail for the desk."""

from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
from msgspec.structs import astuple

from streamcalc.core.engine import Engine
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.exact import Mask, from_units
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.instants import SECOND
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
    window = roll = None
    if isinstance(group, FuturesGroup):
        start, end = group.prices.window(day)
        window, roll = (as_time(start), as_time(end)), coming_roll(group, day)
    indices = ((family, index) for family in group.families.values() for index in family.index)
    times = list(map(as_time, astuple(group.timetable.hours(day))))
    records = [
        messages.Directory(
            index=series.id,
            ts=times[0],
            date=day,
            family=series.family,
            name=family.name,
            method=family.method,
            returns=index.returns,
            currency=index.currency,
            decimals=family.decimals,
            timezone=schedule.timezone,
            every=schedule.every,
            opens_at=times[0],
            until=times[1],
            closes_at=times[2],
            next_opens_at=as_time(group.timetable.hours(opened.next_date).opens_at),
            previous_close=Decimal(f"{from_units(previous, family.decimals):f}"),
            members=members,
            twap_window=window,
            roll=roll,
        )
        for series, (family, index), previous, members in zip(
            opened.series, indices, opened.previous_close, opened.members, strict=True
        )
    ]
    return [record.index for record in records], list(map(as_json, records))


def coming_roll(group: FuturesGroup, day: date) -> messages.Roll | None:
    rolls = (roll for year in (day.year, day.year + 1) for roll in group.rolls.rolls_in(year))
    roll = next((roll for roll in rolls if roll.days[-1] >= day), None)
    return messages.Roll(roll.out_of, roll.into, roll.days[0], roll.days[-1]) if roll else None


def details(engine: Engine, levels: Levels) -> tuple[list[str], list[bytes]]:
    """For some of a cut's indices, each in its turn. To be called while the engine stands at that cut."""
    group = engine.group_of[levels.series[0].family]
    if not isinstance(group, EquityGroup) or not group.timetable.is_open:
        return [], []
    count, fresh = len(levels.series), group.checks.last.counted
    first = levels.ts // SECOND // group.schedule.every * DETAILS_A_CUT
    rows = [(first + n) % count for n in range(min(count, DETAILS_A_CUT))]
    records = [
        _detail(group, levels, row, fresh)
        for row in rows
        if levels.published is None or levels.published[row]
    ]
    return [record.index for record in records], list(map(as_json, records))


def _detail(group: EquityGroup, levels: Levels, row: int, fresh: Mask) -> messages.Detail:
    name = levels.series[row].family
    basket, lines = (
        group.baskets.families[name].baskets[row - group.publication.rows[name].start],
        group.baskets.matrix.prices,
    )
    of_member, points_per_unit = group.baskets.matrix.members(row)
    price, close, asof = lines.price[of_member], np.array(basket.closes, float), lines.asof[of_member]
    worth = price * points_per_unit
    weight, points = worth / (worth.sum() or 1), (price - close) * points_per_unit
    change = np.divide(price - close, close, out=np.zeros(len(close)), where=close > 0)
    top = np.argsort(-np.abs(points), kind="stable")[:_LISTED]
    stale = np.flatnonzero(~fresh[of_member])
    figures = np.round([price[top], weight[top], change[top], points[top]], 6).T.tolist()
    return messages.Detail(
        index=levels.series[row].id,
        ts=as_time(levels.ts),
        date=levels.date,
        contributors=[
            messages.Contributor(basket.carried[n].security.symbol, *each)
            for n, each in zip(top, figures, strict=True)
        ],
        stale=[
            messages.StaleMember(
                basket.carried[n].security.symbol,
                round(float(weight[n]), 6),
                as_time(int(asof[n])) if asof[n] else None,
            )
            for n in stale[np.argsort(-weight[stale], kind="stable")][:_LISTED]
        ],
        stale_count=len(stale),
    )
