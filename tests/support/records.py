"""Output records as the calculator writes them. Times are seconds after a day's open."""

import json
from datetime import UTC, datetime, timedelta

DAY, NEXT_DAY = "2024-01-22", "2024-01-23"
UNTIL, CLOSES = 22500, 31500


def at(seconds, date=DAY):
    opens = datetime.fromisoformat(f"{date}T03:45:00").replace(tzinfo=UTC)
    return (opens + timedelta(seconds=seconds)).isoformat().replace("+00:00", "Z")


def _record(kind, index, seconds, date, numbers, fields):
    """`numbers` are given as text and written bare, with their trailing zeros."""
    text = json.dumps({"type": kind, "index": index, "ts": at(seconds, date), "date": date} | fields)
    return (text[:-1] + "".join(f', "{name}": {value}' for name, value in numbers.items()) + "}").encode()


def intraday(index, seq, level, seconds=None, date=DAY, **fields):
    usual = {"seq": seq, "currency": "USD", "status": "firm", "coverage": 0.98}
    seconds = 15 * (seq - 1) if seconds is None else seconds
    return _record("intraday", index, seconds, date, {"level": level}, usual | fields)


def close(index, seq, level, date=DAY, revision=0, **fields):
    numbers = {
        "level": level,
        "open": "1000.00",
        "high": "1020.00",
        "low": "990.00",
        "previous_close": "1000.00",
    }
    usual = {"seq": seq, "currency": "USD", "status": "firm", "coverage": 1, "revision": revision}
    return _record("close", index, CLOSES, date, numbers, usual | fields)


def notice(index, seq, reason, status="held", date=DAY):
    fields = {"seq": seq, "currency": "USD", "status": status, "reason": reason}
    return _record("notice", index, 15 * (seq - 1), date, {}, fields)


def directory(index, date=DAY, previous_close="1000.00", **fields):
    usual = {
        "family": "example",
        "name": "Example",
        "method": "divisor",
        "return": "price",
        "currency": "USD",
        "decimals": 2,
        "timezone": "Asia/Kolkata",
        "every": 600,  # so that nothing goes stale on a slow machine
        "opens_at": at(0, date),
        "until": at(UNTIL, date),
        "closes_at": at(CLOSES, date),
        "next_opens_at": at(86400, date),
        "members": 30,
    }
    return _record("directory", index, 0, date, {"previous_close": previous_close}, usual | fields)


def detail(index, mover="INFY", unpriced="TCS"):
    fields = {
        "contributors": [{"symbol": mover, "price": 1650.5, "weight": 0.08, "change": 0.012, "points": 0.96}],
        "stale": [{"symbol": unpriced, "weight": 0.02, "priced_at": None}],
        "stale_count": 1,
    }
    return _record("detail", index, 0, DAY, {}, fields)
