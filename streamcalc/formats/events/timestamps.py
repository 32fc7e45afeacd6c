"""Reads `ts`: RFC 3339 with an offset, or an integer of epoch milliseconds."""

import re
import struct
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np

from streamcalc.core.errors import InputError
from streamcalc.core.exact import Ints
from streamcalc.core.instants import MILLISECOND, instant
from streamcalc.formats.files.validation import shown

EARLIEST = instant(datetime(1980, 1, 1, tzinfo=UTC))
LATEST = instant(datetime(2200, 1, 1, tzinfo=UTC))

_RFC3339 = re.compile(
    r"(\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d)(?:\.(\d{1,30}))?([Zz]|[+-]\d\d:?[0-5]\d)?", re.ASCII
)
_SIGNS = (ord("+"), ord("-"))
_FEW = 200  # below this, loading pyarrow would cost more than it saves


def read_time(value: object, key: str = "ts") -> int:
    """Raises InputError."""
    return _remembered_time(value, key) if type(value) is str and len(value) < 64 else _time(value, key)


def _time(value: object, key: str) -> int:
    if isinstance(value, str) and re.fullmatch(r"-?[0-9]{1,30}", value):
        value = int(value)
    if type(value) is float and value.is_integer():
        value = int(value)
    ts, hint = None, ""
    if type(value) is int:
        ts, hint = value * MILLISECOND, "; an integer is epoch milliseconds, not seconds or microseconds"
    elif isinstance(value, str) and (match := _RFC3339.fullmatch(value)):
        if not match[3]:
            raise InputError(f"{key}: must have an offset such as Z or +05:30, got {shown(value)}")
        try:
            ts = instant(datetime.fromisoformat((match[1] + match[3]).upper())) + int(
                f"{match[2] or '':0<9.9}"
            )
        except (ValueError, OverflowError):
            ts = None
    if ts is None:
        example = "such as 2024-01-19T09:15:00+05:30"
        raise InputError(f"{key}: must be RFC 3339, {example}, or epoch milliseconds, got {shown(value)}")
    if not EARLIEST <= ts < LATEST:
        raise InputError(f"{key}: must be from 1980 to 2199, got {shown(value)}{hint}")
    return ts


_remembered_time = lru_cache(maxsize=64)(_time)  # the events of a file often share theirs


def read_times(values: Sequence[Any]) -> Ints:
    """Like `read_time` on each value, with 0 for each that it would refuse."""
    try:
        if isinstance(values[0], int):
            return from_milliseconds(np.frombuffer(struct.Struct(f"{len(values)}q").pack(*values), np.int64))
        if len(values) >= _FEW and (times := _from_text(values)) is not None:
            return times
    except (TypeError, ValueError, struct.error):
        pass
    return np.fromiter(map(_or_zero, values), np.int64, len(values))


def _or_zero(value: object) -> int:
    try:
        return read_time(value)
    except InputError:
        return 0


def from_milliseconds(ms: Ints) -> Ints:
    if ms.min() >= EARLIEST // MILLISECOND and ms.max() < LATEST // MILLISECOND:
        return ms * MILLISECOND
    return np.where((ms >= EARLIEST // MILLISECOND) & (ms < LATEST // MILLISECOND), ms, 0) * MILLISECOND


def _from_text(values: Sequence[str]) -> Ints | None:
    import pyarrow as pa

    # From buffers, because pa.array() imports pandas.
    text = "".join(values).encode("ascii")
    offsets = np.zeros(len(values) + 1, np.int64)
    np.cumsum(np.frombuffer(bytes(map(len, values)), np.uint8), out=offsets[1:])
    array = pa.LargeStringArray.from_buffers(len(values), pa.py_buffer(offsets), pa.py_buffer(text))
    return from_arrow_text(array, np.frombuffer(text, np.uint8), offsets)


def from_arrow_text(array: Any, text: Any, offsets: Ints) -> Ints | None:
    """None unless every value is good. Arrow reads more of ISO 8601 than RFC 3339 allows, hence the marks."""
    import pyarrow as pa

    starts, ends = offsets[:-1], offsets[1:]
    if (ends - starts).min() < 20 or (text[starts + 16] != ord(":")).any():
        return None
    if not (
        (text[ends - 1] == ord("Z")) | (text[ends - 3] == ord(":")) | np.isin(text[ends - 5], _SIGNS)
    ).all():
        return None
    try:
        times = np.frombuffer(array.cast(pa.timestamp("ns", "UTC")).buffers()[1], np.int64, len(starts))
    except pa.ArrowInvalid:
        return None
    return times if times.min() >= EARLIEST and times.max() < LATEST else None
