"""A vendor's time as epoch milliseconds."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from streamcalc.core.instants import DAY, MILLISECOND, instant
from streamcalc.core.limits import MAX_CLOCK_SECONDS
from streamcalc.feeds.events import Misfit
from streamcalc.feeds.mapping import DateOrder, Unit
from streamcalc.feeds.prices import as_number
from streamcalc.formats.events.timestamps import EARLIEST, LATEST
from streamcalc.formats.files.validation import shown
from streamcalc.host_clock import CLOCK

PLACEHOLDER = 0
MAX_AHEAD_MS = MAX_CLOCK_SECONDS * 1000  # of its arrival, for a tick to be believed

_DAY_MS = DAY // MILLISECOND
_1980, _LATEST = EARLIEST // MILLISECOND, LATEST // MILLISECOND
_1981 = instant(datetime(1981, 1, 1, tzinfo=UTC)) // MILLISECOND
_PER_SECOND: dict[Unit, int] = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d{1,12})?"
_is_time_of_day = re.compile(_CLOCK, re.A).fullmatch
_is_dated = re.compile(rf"\d{{4}}-\d\d-\d\d[Tt ]{_CLOCK}(?:[Zz]|[+-]\d\d(?::?\d\d)?)?", re.A).fullmatch
_as_written = re.compile(
    r"([0-9]{1,4})[/.-]([0-9]{1,2}|[a-z]{3})[/.-]([0-9]{1,4}),?\s([0-9]{1,2})(:[0-9:.]{5,15})(?:\s?([ap])m)?",
    re.I,
).fullmatch
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_REMEMBERED = 4096
_NIGHT_MS = 6 * 3_600_000  # more than a time may be out for its zone, or old in a market that never shuts
_QUARTER_HOUR_MS = 900_000  # of which every zone's offset is a multiple


def now_ms() -> int:
    return CLOCK.now() // MILLISECOND


def span(ms: int) -> str:
    """Such as 5:30:00."""
    return str(timedelta(seconds=round(abs(ms) / 1000)))


def is_placeholder(ms: Any) -> Any:
    """A zero, counted from 1970 or from 1980. Of one time, or of an array."""
    return (ms < 2 * _DAY_MS) | ((ms > _1980 - 2 * _DAY_MS) & (ms < _1981))


def is_in_range(ms: Any) -> Any:
    return (ms >= _1981) & (ms < _LATEST)


class Times:
    """One field's times. `known` has those read lately, since a second's ticks share theirs."""

    def __init__(
        self,
        name: str,
        unit: Unit | None,
        zone: str | None,
        day: date | None,
        undefined: Collection[object],
        order: DateOrder | None = None,
    ) -> None:
        self.known: dict[object, float] = {}
        self.has_dated_by_hand = False
        self._name, self._unit, self._day, self._undefined = name, unit, day, undefined
        self._order = order
        self._zone = ZoneInfo(zone) if zone else None

    def read(self, value: object, arrived: int | None) -> int:
        """PLACEHOLDER for a time that stands for none. Raises Misfit."""
        if value == "" or value in self._undefined:
            return PLACEHOLDER
        if isinstance(value, str) and _is_time_of_day(value) and not self._day:
            return self._by_arrival(value, arrived)
        ms = self._of_text(value) if isinstance(value, str) and ":" in value else self._of_epoch(value)
        if is_placeholder(ms):
            ms = PLACEHOLDER
        elif not is_in_range(ms):
            unit = f" in {self._unit}" if self._unit and ":" not in str(value) else ""
            raise self._misfit(f"a time{unit} from 1981 to 2199", value)
        if len(self.known) >= _REMEMBERED:
            self.known.clear()
        self.known[value] = ms
        return ms

    def is_midnight(self, ms: float) -> bool:
        if ms % _QUARTER_HOUR_MS or not is_in_range(ms):
            return False
        return self._local(ms).time() == time()

    def is_of_an_earlier_day(self, ms: float, later: float) -> bool:
        if not (later - ms > _NIGHT_MS and is_in_range(ms) and is_in_range(later)):
            return False
        return self._local(ms).date() < self._local(later).date()

    def _local(self, ms: float) -> datetime:
        return datetime.fromtimestamp(ms // 1000, self._zone or UTC)

    def _of_epoch(self, value: object) -> int:
        number = value if type(value) is int else as_number(value)
        if number is None:
            raise self._misfit("an epoch time, or one such as 2024-07-08 09:15:00", value)
        by_size = (n for n in _PER_SECOND.values() if number < n * 10**11)
        per_second = _PER_SECOND[self._unit] if self._unit else next(by_size, 10**9)
        numerator, denominator = number.as_integer_ratio()
        return numerator * 1000 // (denominator * per_second)

    def _of_text(self, text: str) -> int:
        with suppress(ValueError, OverflowError):
            if _is_time_of_day(text) and self._day:
                self.has_dated_by_hand = True
                return self._in_zone(datetime.combine(self._day, time.fromisoformat(text)))
            if iso := text if _is_dated(text) else self._as_iso(text):
                moment = datetime.fromisoformat(iso.upper())
                return PLACEHOLDER if moment.year <= 1970 else self._in_zone(moment)
        raise self._misfit("a time such as 2024-07-08 09:15:00", text)

    def _as_iso(self, text: str) -> str | None:
        """Of 3/12/2024 2:43:45 PM, 12-Mar-2024 14:43:45 and the like. Raises ValueError and Misfit."""
        if not (found := _as_written(text)):
            return None
        day, month, year, hour, rest, half = found.groups()
        if len(day) == 4:
            day, year = year, day
        elif month.isdecimal() and not self._order:
            raise Misfit("time", f"time: {self._name} may have its day or its month first; set date_order")
        elif month.isdecimal() and self._order == "mdy":
            day, month = month, day
        if len(year) != 4 or (half and not 1 <= int(hour) <= 12):
            return None
        hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
        months = int(month) if month.isdecimal() else _MONTHS.index(month.lower()) + 1
        iso = f"{year}-{months:02}-{int(day):02} {hours:02}{rest}"
        return iso if _is_dated(iso) else None

    def _by_arrival(self, text: str, arrived: int | None) -> int:
        """The latest such time that has come. At the open, 15:29:59 is yesterday's."""
        if arrived is None:
            raise Misfit("time", f"time: {self._name} has only a time of day; give the day with --date")
        try:
            clock = time.fromisoformat(text)
        except ValueError:
            raise self._misfit("a time of day such as 09:15:00", text) from None
        latest = arrived + MAX_AHEAD_MS
        day = datetime.fromtimestamp(latest // 1000, self._zone or UTC).date()
        ms = self._in_zone(datetime.combine(day, clock))
        return ms if ms <= latest else self._in_zone(datetime.combine(day - timedelta(1), clock))

    def _in_zone(self, moment: datetime) -> int:
        if not (moment.tzinfo or self._zone):
            raise Misfit("time", f"time: {self._name} names no zone; give the mapping one, or --timezone")
        return instant(moment if moment.tzinfo else moment.replace(tzinfo=self._zone)) // MILLISECOND

    def _misfit(self, rule: str, value: object) -> Misfit:
        return Misfit("time", f"time: {self._name} must be {rule}, got {shown(value)}")
