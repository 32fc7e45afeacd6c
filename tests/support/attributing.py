"""Attribution from a replay's output, or from a live run's records."""

import json
from datetime import date
from decimal import Decimal

import pytest

from streamcalc.history.attribution import attribution
from streamcalc.history.ledger import decode_ledger, ledger_lines


def ledger_of(run):
    return list(map(decode_ledger, ledger_lines(run.out)))


def closes_in(lines, name):
    """Each date's latest revision, after the level from which the first was chained."""
    records = (json.loads(line, parse_float=Decimal) for line in lines)
    own = {r["date"]: r for r in records if r["type"] == "close" and r["index"] == name}
    closes = [(date.fromisoformat(day), Decimal(own[day]["level"])) for day in sorted(own)]
    return [(date.min, Decimal(own[min(own)]["previous_close"])), *closes]


def explained(lines, records, name, first=date.min, last=date.max):
    """By "symbol source". It must add up, with no gap."""
    closes = [each for each in closes_in(lines, name) if first <= each[0] <= last]
    rows, gaps = attribution(name, closes, records)
    assert not gaps
    assert sum(row.points for row in rows) == closes[-1][1] - closes[0][1]
    return {f"{row.symbol} {row.source}": float(row.points) for row in rows}


def points(run, name, *days):
    return explained(run.lines, ledger_of(run), name, *days)


def assert_points(found, expected, rounding=0.0051):
    """`expected` need not name rows of 0, nor the rounding, which is at most that."""
    assert abs(found.pop("(rounding) price", 0)) <= rounding
    keys = found.keys() | expected.keys()
    wanted = {key: float(expected.get(key, 0)) for key in keys}
    assert {key: found.get(key, 0) for key in keys} == pytest.approx(wanted, abs=2e-6)
