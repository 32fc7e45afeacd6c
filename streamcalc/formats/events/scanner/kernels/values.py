"""The values of known fields. Each reader gives the place after its value, and the value as one integer."""

import numpy as np

from streamcalc.formats.events.scanner.kernels.tokens import (
    COLON,
    FAILED,
    MINUS,
    MOST_DIGITS,
    PLUS,
    POINT,
    POWERS,
    QUOTE,
    ZERO,
    Bytes,
    byte,
    compiled,
    digits,
    string_end,
    whole,
)
from streamcalc.formats.events.scanner.layout import DAY, EARLIEST, LATEST, MAX_NAME, MILLISECOND, SECOND

# The first day of each month from 1980 to 2199 and of the month after, in days since 1970.
_MONTHS = np.arange("1980-01", "2200-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
_TENS = POWERS.astype(np.float64)  # all exact
_PLACE_BITS = 5
_SPACE, _T, _Z = b" tz"


@compiled
def _closed(text: Bytes, at: int) -> int:
    return at + 1 if at != FAILED and byte(text, at) == QUOTE else FAILED


@compiled
def _decimal(text: Bytes, at: int) -> tuple[int, int]:
    end, value = whole(text, at)
    places = 0
    if end != FAILED and byte(text, end) == POINT:
        places, fraction = digits(text, end + 1)
        if places == 0 or end - at + places > MOST_DIGITS:
            return FAILED, 0
        end, value = end + 1 + places, value * POWERS[np.uint64(places)] + fraction
    if value > 2**53:
        return FAILED, 0
    return end, value << _PLACE_BITS | places


@compiled
def read_decimal(text: Bytes, at: int) -> tuple[int, int]:
    """A number with no sign or exponent, perhaps in quotes, whose digits a double holds exactly."""
    if byte(text, at) != QUOTE:
        return _decimal(text, at)
    end, decimal = _decimal(text, at + 1)
    return _closed(text, end), decimal


@compiled
def as_float(decimal: int) -> float:
    """One division of two exact doubles, so the result is the nearest double to what was written."""
    return (decimal >> _PLACE_BITS) / _TENS[decimal & ((1 << _PLACE_BITS) - 1)]  # type: ignore[no-any-return]


@compiled
def is_zero(decimal: int) -> bool:
    return decimal >> _PLACE_BITS == 0


@compiled
def _two(text: Bytes, at: int) -> int:
    """Two digits; or more than any part of a time may be."""
    tens, units = byte(text, at) - ZERO, byte(text, at + 1) - ZERO
    return 10 * tens + units if 0 <= tens <= 9 and 0 <= units <= 9 else 10_000


@compiled
def _day(text: Bytes, at: int) -> int:
    """2024-01-19, in days since 1970."""
    year, month, day = 100 * _two(text, at) + _two(text, at + 2), _two(text, at + 5), _two(text, at + 8)
    if byte(text, at + 4) != MINUS or byte(text, at + 7) != MINUS:
        return FAILED
    if not (1980 <= year < 2200 and 1 <= month <= 12):
        return FAILED
    month += 12 * (year - 1980)
    days: int = _MONTHS[month - 1] + day - 1
    return days if day >= 1 and days < _MONTHS[month] else FAILED


@compiled
def read_date(text: Bytes, at: int) -> tuple[int, int]:
    day = _day(text, at + 1)
    return (_closed(text, at + 11) if byte(text, at) == QUOTE and day != FAILED else FAILED), day


@compiled
def _rfc3339(text: Bytes, at: int) -> tuple[int, int]:
    day, between = _day(text, at), byte(text, at + 10)
    hour, minute, second = _two(text, at + 11), _two(text, at + 14), _two(text, at + 17)
    if day == FAILED or hour > 23 or minute > 59 or second > 59:
        return FAILED, 0
    if byte(text, at + 13) != COLON or byte(text, at + 16) != COLON:
        return FAILED, 0
    if between | 32 != _T and between != _SPACE:
        return FAILED, 0
    ts, at = day * DAY + (3600 * hour + 60 * minute + second) * SECOND, at + 19
    if byte(text, at) == POINT:
        places, fraction = digits(text, at + 1)
        if not 0 < places <= 9:
            return FAILED, 0
        ts, at = ts + fraction * POWERS[9 - places], at + 1 + places
    sign = byte(text, at)
    if sign | 32 == _Z:
        return at + 1, ts
    colon = byte(text, at + 3) == COLON
    hour, minute = _two(text, at + 1), _two(text, at + 3 + colon)
    if (sign != PLUS and sign != MINUS) or hour > 23 or minute > 59:
        return FAILED, 0
    offset = (3600 * hour + 60 * minute) * SECOND
    return at + 5 + colon, ts - offset if sign == PLUS else ts + offset


@compiled
def _milliseconds(text: Bytes, at: int) -> tuple[int, int]:
    end, count = whole(text, at)
    return end, min(count, LATEST // MILLISECOND) * MILLISECOND


@compiled
def read_time(text: Bytes, at: int) -> tuple[int, int]:
    if byte(text, at) != QUOTE:
        end, ts = _milliseconds(text, at)
    else:
        end, ts = _rfc3339(text, at + 1) if byte(text, at + 5) == MINUS else _milliseconds(text, at + 1)
        end = _closed(text, end)
    return (end if EARLIEST <= ts < LATEST else FAILED), ts


@compiled
def read_id(text: Bytes, at: int, origin: int) -> tuple[int, int]:
    """As `layout.NO_ID` describes. `origin` is where the record starts among all the bytes."""
    if byte(text, at) != QUOTE:
        end, value = whole(text, at)
        return end, 2 * value
    end = string_end(text, at)
    length = end - at - 2
    return (end if 0 < length <= MAX_NAME else FAILED), 2 * ((origin + at + 1) << 8 | length) + 1
