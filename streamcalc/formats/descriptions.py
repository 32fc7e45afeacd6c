"""The records that describe indices rather than give levels: the daily directory, and detail for the desk."""

from datetime import UTC, date, datetime
from decimal import Decimal

import msgspec
import numpy as np

from streamcalc.core.engine import Engine
from streamcalc.core.equities import Equities
from streamcalc.core.exact import Mask, from_units
from streamcalc.core.futures import RollingFutures
from streamcalc.core.records import DayOpened, Levels
from streamcalc.core.times import SECOND
from streamcalc.formats import messages

DETAILS_A_CUT = 100
_LISTED = 8
_encode = msgspec.json.Encoder(decimal_format="number").encode


def _time(ts: int) -> datetime:
    return datetime.fromtimestamp(ts // SECOND, UTC)


def directory(engine: Engine, opened: DayOpened) -> tuple[list[str], list[bytes]]:
    session, day = engine.session_of[opened.series[0].family], opened.date
    schedule = session.schedule
    window = roll = None
    if isinstance(session, RollingFutures):
        start, end = session.prices.window(day)
        window, roll = (_time(start), _time(end)), _coming_roll(session, day)
    indices = ((family, index) for family in session.families.values() for index in family.index)
    times = [_time(at(day)) for at in (schedule.opens_at, schedule.until_at, schedule.closes_at)]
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
            next_opens_at=_time(schedule.opens_at(opened.next_date)),
            previous_close=Decimal(f"{from_units(previous, family.decimals):f}"),
            members=members,
            twap_window=window,
            roll=roll,
        )
        for series, (family, index), previous, members in zip(
            opened.series, indices, opened.previous_close, opened.members, strict=True
        )
    ]
    return [record.index for record in records], list(map(_encode, records))


def _coming_roll(session: RollingFutures, day: date) -> messages.Roll | None:
    rolls = (roll for year in (day.year, day.year + 1) for roll in session.rolls.rolls_in(year))
    roll = next((roll for roll in rolls if roll.days[-1] >= day), None)
    return messages.Roll(roll.out_of, roll.into, roll.days[0], roll.days[-1]) if roll else None


def details(engine: Engine, levels: Levels) -> tuple[list[str], list[bytes]]:
    """For some of a cut's indices, each in its turn. To be called while the engine stands at that cut."""
    session = engine.session_of[levels.series[0].family]
    if not isinstance(session, Equities) or not session.is_open:
        return [], []
    count, fresh = len(levels.series), session.fresh()
    first = levels.ts // SECOND // session.schedule.every * DETAILS_A_CUT
    rows = [(first + n) % count for n in range(min(count, DETAILS_A_CUT))]
    records = [
        _detail(session, levels, row, fresh)
        for row in rows
        if levels.published is None or levels.published[row]
    ]
    return [record.index for record in records], list(map(_encode, records))


def _detail(session: Equities, levels: Levels, row: int, fresh: Mask) -> messages.Detail:
    name = levels.series[row].family
    basket, lines = session.equities[name].baskets[row - session.rows[name].start], session.board.lines
    of_member, points_per_unit = session.board.members(row)
    price, close, asof = lines.price[of_member], np.array(basket.closes, float), lines.asof[of_member]
    worth = price * points_per_unit
    weight, points = worth / (worth.sum() or 1), (price - close) * points_per_unit
    change = np.divide(price - close, close, out=np.zeros(len(close)), where=close > 0)
    top = np.argsort(-np.abs(points), kind="stable")[:_LISTED]
    stale = np.flatnonzero(~fresh[of_member])
    figures = np.round([price[top], weight[top], change[top], points[top]], 6).T.tolist()
    return messages.Detail(
        index=levels.series[row].id,
        ts=_time(levels.ts),
        date=levels.date,
        contributors=[
            messages.Contributor(basket.marks[n].security.symbol, *each)
            for n, each in zip(top, figures, strict=True)
        ],
        stale=[
            messages.StaleMember(
                basket.marks[n].security.symbol,
                round(float(weight[n]), 6),
                _time(int(asof[n])) if asof[n] else None,
            )
            for n in stale[np.argsort(-weight[stale], kind="stable")][:_LISTED]
        ],
        stale_count=len(stale),
    )
