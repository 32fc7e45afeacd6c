"""Records as bytes. Equal inputs give equal bytes: nothing here knows the host or the wall clock."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from decimal import Decimal
from functools import cache
from itertools import repeat

import numpy as np
import orjson

from streamcalc.core.exact import Ints, from_units, rounded
from streamcalc.core.instants import rfc3339
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import (
    COVERAGE_PLACES,
    FUTURES_PLACES,
    Levels,
    Notice,
    Output,
    Series,
    is_backtested,
)

_BACKTESTED = b',"backtested":true'
_OF_THE_DAY = b',"revision":0,"open":', b',"high":', b',"low":', b',"previous_close":'


def number(units: int, places: int) -> bytes:
    return f"{from_units(units, places):f}".encode()


@cache
def _standing(key: int) -> bytes:
    """A record's status and coverage, from twice the coverage plus 1 if it is firm."""
    status = b"firm" if key % 2 else b"indicative"
    return b'%b","coverage":%b' % (status, number(key // 2, COVERAGE_PLACES))


def _numbers(units: Ints, scales: Ints) -> list[bytes]:
    """Like `number` on each, where `scales` are 10 to the power of the places."""
    pairs = np.empty((len(units), 2), np.int64)
    np.divmod(units, scales, pairs[:, 0], pairs[:, 1])
    pairs[:, 1] += scales
    # 12.05 is written as [12,105], whose leading 1 keeps the zero and then gives way to the point.
    text = orjson.dumps(pairs, option=orjson.OPT_SERIALIZE_NUMPY)
    return text.replace(b",1", b".").replace(b".]", b"]")[2:-2].split(b"],[")


def _each(values: Ints, encode: Callable[[int], bytes]) -> Iterable[bytes]:
    """As a rule all the indices of a cut have the same value."""
    are_alike = len(values) == 1 or (values == values[0]).all()
    return repeat(encode(int(values[0]))) if are_alike else map(encode, values.tolist())


def _by_contract(values: Mapping[str, Decimal]) -> bytes:
    return orjson.dumps(
        {key: orjson.Fragment(f"{rounded(value, FUTURES_PLACES):f}") for key, value in values.items()}
    )


class _Fixed:
    """The parts of each index's record that stay. Ids and currencies hold nothing that JSON escapes."""

    def __init__(self, series: tuple[Series, ...]) -> None:
        self.series = series
        self.ids = [each.id for each in series]
        self.scales = np.array([10**each.decimals for each in series])
        self.names = [each.id.encode() for each in series]
        self.currencies = [f',"currency":"{each.currency}","status":"'.encode() for each in series]
        self._all_live_on = max((each.live_date for each in series if each.live_date), default=None)

    def marks(self, day: date) -> Iterator[Iterable[bytes]]:
        """The field that marks a back-tested level, if any of that day is."""
        if is_backtested(day, self._all_live_on):
            yield (_BACKTESTED if is_backtested(day, each.live_date) else b"" for each in self.series)


_FIXED: dict[str, _Fixed] = {}  # by the first index of a group


def encode_levels(levels: Levels) -> tuple[list[str], list[bytes]]:
    """The ids and the records of the indices that were published. They are made a field at a time."""
    fixed, verdict = _FIXED.get(levels.series[0].id), levels.verdict
    if not fixed or fixed.series is not levels.series:
        fixed = _FIXED[levels.series[0].id] = _Fixed(levels.series)
    level, *of_the_day = _prices(levels, fixed.scales)
    when = f'","ts":"{rfc3339(levels.ts)}","date":"{levels.date}","seq":%d,"level":'.encode()
    fields: list[Iterable[bytes]] = [
        repeat(b'{"type":"close","index":"' if levels.close else b'{"type":"intraday","index":"'),
        fixed.names,
        _each(levels.seq, when.__mod__),
        level,
        fixed.currencies,
        _each(verdict.coverage * 2 + verdict.firm, _standing),
        *_more(levels, of_the_day),
        *fixed.marks(levels.date),
        repeat(b"}"),
    ]
    records = list(map(b"".join, zip(*fields, strict=False)))
    if levels.published is None:
        return fixed.ids, records
    shown = levels.published.nonzero()[0].tolist()
    return [fixed.ids[n] for n in shown], [records[n] for n in shown]


def _prices(levels: Levels, scales: Ints) -> list[list[bytes]]:
    """Each index's level; and at a close, its open, high, low and previous close."""
    if not (day := levels.close):
        return [_numbers(levels.units, scales)]
    units = np.concatenate((levels.units, day.open, day.high, day.low, day.previous_close))
    numbers, count = _numbers(units, np.concatenate([scales] * 5)), len(scales)
    return [numbers[start : start + count] for start in range(0, len(numbers), count)]


def _more(levels: Levels, of_the_day: list[list[bytes]]) -> Iterator[Iterable[bytes]]:
    if reasons := levels.verdict.reasons:
        rows = range(len(levels.series))
        yield (b',"reason":' + orjson.dumps(reasons[n]) if n in reasons else b"" for n in rows)
    for key, numbers in zip(_OF_THE_DAY, of_the_day, strict=False):
        yield repeat(key)
        yield numbers
    if contracts := levels.contracts:
        yield repeat(
            b',"twap":%b,"weights":%b' % (_by_contract(contracts.twap), _by_contract(contracts.weights))
        )
        if contracts.implied_close:
            yield repeat(b',"implied_close":')
            yield map(number, contracts.implied_close, [each.decimals for each in levels.series])


def marked(record: bytes, backtested: bool) -> bytes:
    """An encoded level or close, with or without the mark. It stays as it is if it says so already."""
    if (_BACKTESTED in record) == backtested:
        return record
    bare = record.replace(_BACKTESTED, b"").replace(b',"backtested":false', b"").removesuffix(b"}")
    if backtested:
        return bare + _BACKTESTED + b"}"
    return bare + (b"}" if b',"seq":' in record else b',"backtested":false}')  # as for any earlier close


def encode_notice(notice: Notice) -> bytes:
    return orjson.dumps(
        {
            "type": "notice",
            "index": notice.series.id,
            "ts": rfc3339(notice.ts),
            "date": notice.date,
            "seq": notice.seq,
            "currency": notice.series.currency,
            "status": notice.status,
            "cause": notice.cause,
            "reason": notice.reason,
        }
    )


def encode_records(outputs: Iterable[Output]) -> Iterator[tuple[str, bytes]]:
    """What goes on the levels topic, each with its index."""
    for output in outputs:
        if isinstance(output, Levels):
            yield from zip(*encode_levels(output), strict=True)
        elif isinstance(output, Notice):
            yield output.series.id, encode_notice(output)


def encode_reject(reject: Reject) -> bytes:
    fields = {
        "origin": reject.origin,
        "reason": reject.reason,
        "event": reject.event,
        "family": reject.family,
        "symbol": reject.symbol,
        "id": reject.id,
    }
    # A file's name may hold bytes that are no text.
    return orjson.dumps(
        {key: value.encode(errors="replace").decode() for key, value in fields.items() if value}
    )
