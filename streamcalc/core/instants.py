"""Instants are integers: nanoseconds since 1970 in UTC."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

MILLISECOND = 10**6
SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
NEVER = 2**63 - 1
ONE_DAY = timedelta(days=1)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_OF_RECENT_DAYS = 512  # answers that are kept; more would only pile up, for months


def instant(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta.resolution * 1000


@lru_cache(_OF_RECENT_DAYS)
def at_local(day: date, clock: time, timezone: str) -> int:
    return instant(datetime.combine(day, clock, ZoneInfo(timezone)))


@lru_cache(_OF_RECENT_DAYS)
def day_start(day: date, timezone: str) -> int:
    return instant(datetime.combine(day, time.min, ZoneInfo(timezone)))


def day_end(day: date, timezone: str) -> int:
    """The last instant of `day`."""
    return day_start(day + ONE_DAY, timezone) - 1


def local_date(ts: int, timezone: str) -> date:
    return datetime.fromtimestamp(ts // SECOND, ZoneInfo(timezone)).date()


def rfc3339(ts: int) -> str:
    """In UTC, with three, six or nine decimals where the second has a fraction."""
    seconds, fraction = divmod(ts, SECOND)
    text = datetime.fromtimestamp(seconds, UTC).isoformat()[:19]
    if not fraction:
        return text + "Z"
    return f"{text}.{f'{fraction:09}'.removesuffix('000').removesuffix('000')}Z"


def span(length: int) -> str:
    """To the nearest minute, such as "5:30 hours"."""
    hours, minutes = divmod((abs(length) + 30 * SECOND) // (60 * SECOND), 60)
    return f"{hours}:{minutes:02} hours" if hours else f"{minutes} minutes"
