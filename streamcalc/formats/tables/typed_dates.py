"""Dates and times as people write them, to their strict forms."""

import re
from datetime import date, datetime, time
from functools import cached_property
from zoneinfo import ZoneInfo

from streamcalc.core.instants import MILLISECOND, SECOND, rfc3339
from streamcalc.formats.files.read_options import Ambiguous, Reading
from streamcalc.formats.files.validation import shown
from streamcalc.formats.tables.ambiguity import Survey, find_proofs, settle

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, 9)}

_PLAIN_DATES = [
    re.compile(pattern, re.ASCII | re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]+)[-/.](?P<day>\d\d?)",
        r"(?P<year>19\d\d|2[01]\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]+)[-/., ]*(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]+)[-. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<year>\d{4})",
    )
]
_NUMERIC_DATE = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)", re.ASCII)
_TIMESTAMP = re.compile(
    r"(?P<date>.{6,32}?)(?:T|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9}))?)?(?:\s?(?P<half>[ap])m)?"
    r" ?(?:(?:UTC|GMT)?(?P<offset>[-+](?:[01]\d|2[0-3]))(?::?(?P<minutes>[0-5]\d))?|(?P<zone>[a-z]{1,5}))?",
    re.ASCII | re.IGNORECASE,
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? +", re.ASCII | re.IGNORECASE)
# C and Java put the year last: Tue Mar 12 10:00:56 2024. JavaScript adds the zone's name after its offset.
_YEAR_LAST = re.compile(r"^((?:[a-z]+,? +)?[a-z]+ +\d\d?) +(\d\d?:\S+(?: \S+){0,2}) +(\d{4})$", re.IGNORECASE)
_ZONE_NAME = re.compile(r"(?<=[-+]\d{4}) \([\w ]+\)$")
_is_rfc3339 = re.compile(
    r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:Z|[-+]\d\d:\d\d)", re.ASCII
).fullmatch

_EPOCH = re.compile(r"(\d{1,19})(?:[.,](\d{1,9}))?", re.ASCII)
_EPOCH_UNITS = {
    "s": (SECOND, "seconds"),
    "ms": (MILLISECOND, "milliseconds"),
    "us": (1000, "microseconds"),
    "ns": (1, "nanoseconds"),
}
# 1980 to 2199: under a factor of 1,000, so a number fits one unit at most.
_PLAUSIBLE = range(315_532_800 * SECOND, 7_258_118_400 * SECOND)


class TypedDates:
    """Reads the dates and times of one file. Raises ValueError for a bad cell, or Ambiguous."""

    def __init__(self, reading: Reading, survey: Survey = tuple) -> None:
        self._reading, self._survey = reading, survey
        self._last_date: tuple[str, date] | None = None  # ticks repeat their date all day

    def day(self, cell: str) -> str:
        """YYYY-MM-DD. Spreadsheets and data frames add a midnight to a date, which is dropped."""
        return self._date(re.sub(r"[T ]00:00(:00(\.0+)?)?(Z|[-+]\d\d:?\d\d)?$", "", cell)).isoformat()

    def timestamp(self, cell: str) -> str | int:
        """RFC 3339 with an offset, or epoch milliseconds."""
        if _is_rfc3339(cell):
            return cell
        if match := _EPOCH.fullmatch(cell):
            return self._epoch(match)
        text = cell.replace("\u202f", " ")
        if text[:1].isalpha():
            text = _YEAR_LAST.sub(r"\1 \3 \2", _ZONE_NAME.sub("", text))
        if not (match := _TIMESTAMP.fullmatch(text)):
            raise ValueError(f"must be a time such as 2024-01-19T09:15:00+05:30, got {shown(cell)}")
        local = datetime.combine(self._date(match["date"]), _clock(match))
        fraction = f".{match['fraction']}" if match["fraction"] else ""
        return f"{local.isoformat()}{fraction}{self._offset(match, local)}"

    def _date(self, text: str) -> date:
        if self._last_date is None or self._last_date[0] != text:
            weekday = _WEEKDAY.match(text)
            try:
                day = date(*self._year_month_day(text[weekday.end() :] if weekday else text))
            except (KeyError, ValueError):
                raise ValueError(f"must be a date such as 2024-01-19, got {shown(text)}") from None
            if weekday and not (name := _WEEKDAYS[day.weekday()]).startswith(weekday[1].lower()):
                raise ValueError(f"{shown(text)} names the wrong day: {day} is a {name.title()}")
            self._last_date = text, day
        return self._last_date[1]

    def _year_month_day(self, text: str) -> tuple[int, int, int]:
        for pattern in _PLAIN_DATES:
            if match := pattern.fullmatch(text):
                month = int(match["month"]) if match["month"].isdigit() else _MONTHS[match["month"].lower()]
                return _year(match["year"]), month, int(match["day"])
        if not (match := _NUMERIC_DATE.fullmatch(text)):
            raise ValueError(text)
        first, second, year = int(match[1]), int(match[2]), match[3]
        if not 1 <= min(first, second) <= 12 or max(first, second) > 31:
            raise ValueError(text)
        # With a short year, 24/01/22 proves nothing: the year may come first.
        order = self._order if len(year) == 4 else self._reading.date_order
        if order is None and (first != second or len(year) == 2):
            raise Ambiguous(
                f"{shown(text)} may have the day or the month first;"
                " give --date-order dmy or --date-order mdy"
            )
        return (_year(year), first, second) if order == "mdy" else (_year(year), second, first)

    @cached_property
    def _order(self) -> str | None:
        return settle(find_proofs(self._survey, _proves), self._reading.date_order, "--date-order")

    def _offset(self, match: re.Match[str], local: datetime) -> str:
        if match["offset"]:
            return f"{match['offset']}:{match['minutes'] or '00'}"
        named = (match["zone"] or "").upper()
        if named in ("Z", "UTC", "GMT"):
            return "Z"
        if self._reading.timezone is None:
            lack = "has a zone's abbreviation, which is not unique" if named else "has no time zone"
            raise Ambiguous(f"{shown(match[0])} {lack}; give --timezone, such as Asia/Kolkata or UTC")
        zone = ZoneInfo(self._reading.timezone)
        moments = [local.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
        if named:
            moments = [moment for moment in moments if moment.tzname() == named]
        if not moments:
            raise ValueError(f"{shown(match[0])} is not a time in {zone.key}")
        if moments[0].utcoffset() != moments[-1].utcoffset():
            raise ValueError(
                f"{shown(match[0])} falls in a change of the clocks in {zone.key}; add its offset"
            )
        return moments[0].isoformat()[19:]

    def _epoch(self, match: re.Match[str]) -> str | int:
        billionths = int(match[1] + (match[2] or "").ljust(9, "0"))
        for unit, (size, name) in _EPOCH_UNITS.items():
            if (ts := billionths * size // SECOND) not in _PLAUSIBLE:
                continue
            if unit not in ("ms", self._reading.epoch):
                raise Ambiguous(f"{match[0]} looks like epoch {name}, not milliseconds; give --epoch {unit}")
            return rfc3339(ts) if ts % MILLISECOND else ts // MILLISECOND
        raise ValueError(f"must be a time, or epoch milliseconds from 1980 to 2199, got {shown(match[0])}")


def _proves(cell: str) -> str | None:
    if (match := _NUMERIC_DATE.match(cell)) and len(match[3]) == 4:
        first, second = int(match[1]), int(match[2])
        if 1 <= second <= 12 < first <= 31:
            return "dmy"
        if 1 <= first <= 12 < second <= 31:
            return "mdy"
    return None


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 80 else 2000)


def _clock(match: re.Match[str]) -> time:
    hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
    if hour > (12 if match["half"] else 23) or minute > 59 or second > 59:
        raise ValueError(f"has no such time of day: {shown(match[0])}")
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    return time(hour, minute, second)
