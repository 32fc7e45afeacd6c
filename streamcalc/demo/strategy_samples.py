"""What `init derived` and `init futures` write: a commented definition, and two synthetic years for it."""

import re
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from random import Random

from streamcalc.core.futures.rolls import RollSchedule
from streamcalc.core.model.calendars import WEEKDAYS, TradingDays
from streamcalc.core.model.definitions import MONTH_CODES
from streamcalc.formats.definitions.catalog import read_family
from streamcalc.formats.files.csv_text import csv_bytes

_START = date(2021, 12, 31)  # as in the two definitions
_DAYS = 730
_STORM = range(150, 200)  # trading days on which the market moves more, so that a volatility target has work
_CARRY = 0.05 / 365  # what a contract costs over the index, for each day up to its month's 28th
_PRICES = "type", "ts", "symbol", "date", "price"


def _walk(start: date) -> Iterator[tuple[date, float]]:
    draw, level = Random(11).random, 1000.0
    yield start, level
    days = (day for n in range(1, _DAYS + 1) if WEEKDAYS.is_open(day := start + timedelta(n)))
    for n, day in enumerate(days):
        level *= 1.0004 + (draw() - draw()) * (0.055 if n in _STORM else 0.016)
        yield day, round(level, 2)


def _text(name: str, start: date) -> str:
    text = Path(__file__).with_name(name).read_text(encoding="utf-8")
    return text.replace(f"date = {_START}", f"date = {start}")


def derived_files(start: date | None = None) -> dict[str, bytes]:
    """By path."""
    start = start or _START
    levels = dict(_walk(start))
    closes = (("close", f"{day}T16:00:00+05:30", "BIRDS", day, level) for day, level in levels.items())
    rates = (
        ("rate", f"{day}T17:00:00+05:30", "OVERNIGHT", day, min(4 + n // 40 * 0.25, 6.5))
        for n, day in enumerate(levels)
    )
    return {
        "derived.toml": _text("derived.toml", start).encode(),
        "data/closes.csv": csv_bytes([_PRICES, *closes]),
        "data/rates.csv": csv_bytes([("type", "ts", "name", "date", "value"), *rates]),
    }


def _settlements(day: date, level: float) -> dict[str, str]:
    """Of this month's contract and the next two."""
    months = (divmod(day.year * 12 + day.month - 1 + n, 12) for n in range(3))
    ends = (date(year, month + 1, 28) for year, month in months)
    return {
        f"BIRDS{MONTH_CODES[end.month - 1]}{end:%y}": f"{level * (1 + _CARRY * (end - day).days):.2f}"
        for end in ends
    }


def futures_files(start: date | None = None) -> dict[str, bytes]:
    """By path."""
    start = start or _START
    settled = {day: _settlements(day, level) for day, level in _walk(start)}
    rules = read_family(Path(__file__).with_name("futures.toml")).futures
    assert rules
    roll = RollSchedule(rules, TradingDays((WEEKDAYS,))).roll(start)
    prices = ", ".join(f"{each} = {settled[start][each]}" for each in dict.fromkeys((roll.out_of, roll.into)))
    text = re.sub(r"(?m)^prices = .*", f"prices = {{ {prices} }}", _text("futures.toml", start))
    rows = (
        ("settlement", f"{day}T16:00:00+05:30", contract, day, price)
        for day, of_day in settled.items()
        for contract, price in of_day.items()
        if day > start
    )
    return {"futures.toml": text.encode(), "data/settlements.csv": csv_bytes([_PRICES, *rows])}
