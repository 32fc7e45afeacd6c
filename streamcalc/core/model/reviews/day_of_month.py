"""Days of a month in words, such as "third friday" and "last trading day"."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import Annotated

from streamcalc.core.model.calendars import TradingDays
from streamcalc.core.model.field_rules import rule

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ORDINALS = {"first": 1, "second": 2, "third": 3, "fourth": 4, "1st": 1, "2nd": 2, "3rd": 3, "4th": 4}
_PHRASE = re.compile(
    rf"(?:(?P<nth>{'|'.join(_ORDINALS)}) )?(?P<last>(?:to )?last )?(?P<day>trading day|{'|'.join(_WEEKDAYS)})"
)


@lru_cache(maxsize=64)
def _parsed(phrase: str) -> re.Match[str] | None:
    found = _PHRASE.fullmatch(" ".join(re.split(r"[\s_-]+", phrase.strip().lower())))
    return found if found and (found["nth"] or found["last"] == "last ") else None


DayOfMonth = Annotated[
    str,
    rule(
        'first, second, third, fourth, last or second last, then a weekday or "trading day", '
        'such as "third friday"',
        _parsed,
    ),
]


def month_end(year: int, month: int) -> date:
    return date(year + month // 12, month % 12 + 1, 1) - timedelta(1)


def day_of_month(phrase: str, year: int, month: int, days: TradingDays) -> date:
    """A weekday that is a holiday gives the trading day before it."""
    found = _parsed(phrase)
    assert found
    nth, step = _ORDINALS.get(found["nth"], 1), -1 if found["last"] else 1
    edge = month_end(year, month) if found["last"] else date(year, month, 1)
    if found["day"] == "trading day":
        return days.shift(edge - timedelta(step), step * nth)
    to_weekday = step * (_WEEKDAYS.index(found["day"]) - edge.weekday()) % 7
    return days.on_or_before(edge + timedelta(step * (to_weekday + 7 * (nth - 1))))
