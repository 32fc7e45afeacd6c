"""Records as bytes. Equal inputs give equal bytes: nothing here knows the host or the wall clock."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import repeat

import numpy as np
import orjson

from streamcalc.core.exact import from_units, rounded
from streamcalc.core.instants import rfc3339
from streamcalc.core.model.events import Reject
from streamcalc.core.model.records import COVERAGE_PLACES, FUTURES_PLACES, Levels, Notice, Output, Series


def number(units: int, places: int) -> bytes:
    return f"{from_units(units, places):f}".encode()


class _Endings(dict[int, bytes]):
    """A record's status and coverage, by twice the coverage plus 1 if it is firm."""

    def __missing__(self, key: int) -> bytes:
        status = b"firm" if key % 2 else b"indicative"
        self[key] = b'%b","coverage":%b}' % (status, number(key // 2, COVERAGE_PLACES))
        return self[key]


def _by_contract(values: Mapping[str, Decimal]) -> bytes:
    return orjson.dumps(
        {key: orjson.Fragment(f"{rounded(value, FUTURES_PLACES):f}") for key, value in values.items()}
    )


class _Templates:
    """The fixed part of each index's record. Ids and currencies hold nothing that JSON escapes."""

    def __init__(self, series: tuple[Series, ...]) -> None:
        self.series = series
        self.ids = [each.id for each in series]
        self.scales = np.array([10**each.decimals for each in series])
        self.templates = [
            f'%b{each.id}%b%d,"level":%d{f".%0{each.decimals}d" if each.decimals else "%.0r"},'
            f'"currency":"{each.currency}","status":"%b'.encode()
            for each in series
        ]


_ENDINGS = _Endings()
_TEMPLATES: dict[str, _Templates] = {}  # by the first index of a session


def encode_levels(levels: Levels) -> tuple[list[str], list[bytes]]:
    """The ids and the records of the indices that were published."""
    known = _TEMPLATES.get(levels.series[0].id)
    if not known or known.series is not levels.series:
        known = _TEMPLATES[levels.series[0].id] = _Templates(levels.series)
    head = b'{"type":"close","index":"' if levels.close else b'{"type":"intraday","index":"'
    when = f'","ts":"{rfc3339(levels.ts)}","date":"{levels.date}","seq":'.encode()
    whole, fraction = np.divmod(levels.units, known.scales)
    endings = map(_ENDINGS.__getitem__, (levels.verdict.coverage * 2 + levels.verdict.firm).tolist())
    fields = zip(repeat(head), repeat(when), levels.seq.tolist(), whole.tolist(), fraction.tolist(), endings)
    records = list(map(bytes.__mod__, known.templates, fields))
    for n in range(len(records)) if levels.close or levels.contracts else levels.verdict.reasons:
        records[n] = records[n][:-1] + b"".join(_more(levels, n)) + b"}"
    if levels.published is None:
        return known.ids, records
    shown = levels.published.nonzero()[0].tolist()
    return [known.ids[n] for n in shown], [records[n] for n in shown]


def _more(levels: Levels, n: int) -> Iterator[bytes]:
    places = levels.series[n].decimals
    if n in levels.verdict.reasons:
        yield b',"reason":' + orjson.dumps(levels.verdict.reasons[n])
    if day := levels.close:
        prices = (
            number(int(column[n]), places) for column in (day.open, day.high, day.low, day.previous_close)
        )
        yield b',"revision":0,"open":%b,"high":%b,"low":%b,"previous_close":%b' % tuple(prices)
    if contracts := levels.contracts:
        yield b',"twap":%b,"weights":%b' % (_by_contract(contracts.twap), _by_contract(contracts.weights))
        if contracts.implied_close:
            yield b',"implied_close":' + number(contracts.implied_close[n], places)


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
    }
    # A file's name may hold bytes that are no text.
    return orjson.dumps(
        {key: value.encode(errors="replace").decode() for key, value in fields.items() if value}
    )
