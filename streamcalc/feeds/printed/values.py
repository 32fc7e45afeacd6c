"""The only names that printed Python may hold, each without its module."""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Any
from zoneinfo import ZoneInfo

_PYTZ = re.compile(r"<(?:Dst|Static)TzInfo '([^']+)'(?: (\S+?)([+-](?:1 day, )?)(\d+):(\d\d):00 \w+)?>")

CONSTANTS: dict[str, object] = {
    **dict.fromkeys(("None", "null", "nan", "NaN", "NaT")),
    **{word: word for word in ("inf", "-inf", "Infinity", "-Infinity")},  # a reject, if it is needed
    **dict.fromkeys(("True", "true"), True),
    **dict.fromkeys(("False", "false"), False),
    **dict.fromkeys(("utc", "UTC"), UTC),
}


def pytz_zone(text: str) -> tzinfo:
    """Such as <DstTzInfo 'Asia/Kolkata' IST+5:30:00 STD>. Raises LookupError."""
    if text == "<UTC>":
        return UTC
    if not (found := _PYTZ.fullmatch(text)):
        raise LookupError
    if found[2] in (None, "LMT"):  # local mean time is what pytz gives a zone that was only attached
        return _zone(found[1])
    return timezone(timedelta(days=-("day" in found[3]), hours=int(found[4]), minutes=int(found[5])))


def _zone(key: str) -> tzinfo:
    return ZoneInfo(str(key).rpartition("zoneinfo/")[2])


def _number(value: object) -> object:
    """Decimal('1.50') and np.float64(1.5). Text stays text, so that it keeps every digit."""
    return None if str(value).lower() == "nan" else value


def _offset(_name: object, seconds: int | Decimal) -> tzinfo:
    return timezone(timedelta(seconds=float(seconds)))


MAKERS: dict[str, Callable[..., Any]] = {
    "datetime": datetime,
    "date": date,
    "time": time,
    "timedelta": timedelta,
    "timezone": timezone,
    "ZoneInfo": _zone,
    "tzfile": _zone,
    "tzutc": lambda: UTC,
    "tzlocal": lambda: None,  # the zone of a host that we do not know
    "tzoffset": _offset,
    "FixedOffset": lambda minutes: timezone(timedelta(minutes=minutes)),
    "Timestamp": lambda text, tz=None: text,  # pandas writes the offset in the text too
    **dict.fromkeys(
        ("Decimal", "float", "float32", "float64", "int32", "int64", "uint32", "uint64"), _number
    ),
    "bytearray": lambda value: value,
}
