"""What is likely to be a mistake in a definition's list of last trading days."""

from collections.abc import Iterator
from datetime import date, timedelta

from streamcalc.core.futures.rolls import RollSchedule
from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.definitions import MONTH_CODES, Futures

_NEAR = timedelta(2)


def unlikely_last_days(futures: Futures, days: TradingDays, start: date) -> Iterator[str]:
    listed, rolls = futures.last_trading_days, RollSchedule(futures, days)
    months = {contract: _month_of(contract, day) for contract, day in listed.items()}
    # Some contracts, such as crude oil's, end a month or two before their own. Then they all do.
    early = {contract: _count(months[contract]) - _count(day) for contract, day in listed.items()}
    usual = max((0, 1, 2), key=list(early.values()).count) if len(listed) > 1 else 0
    for contract, day in listed.items():
        if day not in days:
            before = days.shift(day, -1)
            yield f"{contract} ends on {day}, which is no trading day; the one before is {before}"
        if early[contract] != usual and (len(listed) > 1 or early[contract] != 1):
            yield f"{contract} ends on {day}, which is far from its month, {months[contract]:%B %Y}"

    if listed:
        yield from _unlisted(futures, rolls, months, start)


def _unlisted(futures: Futures, rolls: RollSchedule, months: dict[str, date], start: date) -> Iterator[str]:
    """A list may hold only exceptions to the `expiry` rule, which lie near it. Any other must be whole."""
    listed, ends = futures.last_trading_days, max(months.values())
    apart = [abs(listed[c] - rolls.usual_last_day(m.year, m.month)) > _NEAR for c, m in months.items()]
    has_own_rule = 2 * sum(apart) > len(apart)
    first = start if has_own_rule else max(start, min(months.values()))
    held = (
        rolls.roll(date(n // 12, n % 12 + 1, 1)) for n in range(_count(first), _count(max(ends, start)) + 14)
    )
    unlisted = {r.out_of: r.last_trading_day for r in held if r.out_of not in listed}
    holes = {c: day for c, day in unlisted.items() if day > start and _month_of(c, day) < ends}
    for contract, day in holes.items() if has_own_rule or len(holes) < len(listed) - 1 else ():
        yield f"{contract} is not listed, so it is taken to end on {day}"
    if has_own_rule and (later := [c for c, day in unlisted.items() if _month_of(c, day) > ends]):
        yield f"the list runs out before {later[0]}, so that is taken to end on {unlisted[later[0]]}"


def _count(month: date) -> int:
    return month.year * 12 + month.month - 1


def _month_of(contract: str, near: date) -> date:
    """Its first day. A contract names no century, so that is taken from a date `near` it."""
    year = near.year + (int(contract[-2:]) - near.year + 50) % 100 - 50
    return date(year, MONTH_CODES.index(contract[-3]) + 1, 1)
