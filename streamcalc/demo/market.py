"""A seeded synthetic market: three days for five rulebooks and two derived indices, with ex-dates."""

import gzip
from collections.abc import Iterator, Sequence
from datetime import date, time
from pathlib import Path
from random import Random
from typing import Any

import orjson

from streamcalc.core.instants import MILLISECOND, SECOND, at_local, rfc3339
from streamcalc.demo.samples import (
    COMPANIES,
    START_FUTURES,
    START_RATES,
    sample_files,
    sample_members,
    shipped,
)

START = date(2024, 3, 8)
DAYS = (date(2024, 3, 11), date(2024, 3, 12), date(2024, 3, 13))
ROLL_DAY = DAYS[1]

_DERIVED = Path(__file__).with_name("strategies.toml")
_REVIEWED, _EFFECTIVE = ("digital-india", "india-shariah"), date(2024, 3, 15)
_MINUTE = 60 * SECOND
_CONTRACTS = ("FMINH24", "FMINM24")
_Event = dict[str, Any]

_ACTIONS: list[_Event] = [
    {"symbol": "KOEL", "ex_date": DAYS[1], "action": "dividend", "amount": 12.5},
    {"symbol": "MINIVET", "ex_date": DAYS[1], "action": "split", "new": 5, "held": 1},
    {"symbol": "ORIOLE", "ex_date": DAYS[2], "action": "special_dividend", "amount": 20},
    {"symbol": "MYNA", "ex_date": DAYS[2], "action": "rights", "new": 1, "held": 10, "price": 150},
]


def _ex_price(price: float, action: _Event) -> float:
    if action["action"] == "split":
        return float(price * action["held"] / action["new"])
    if action["action"] == "rights":
        return float(
            (price * action["held"] + action["price"] * action["new"]) / (action["held"] + action["new"])
        )
    return float(price - action["amount"])


def _on_tick(price: float, per_unit: int = 20) -> float:
    return round(price * per_unit) / per_unit


class _Market:
    def __init__(self, outage: range) -> None:
        self._outage = outage
        self._draw = Random(2024).random
        self._prices = {symbol: float(price) for symbol, (price, _, _) in COMPANIES.items()}
        self._rates = {pair: float(rate) for pair, rate in START_RATES.items()}
        self._futures = float(START_FUTURES)

    def _move(self, size: float) -> float:
        return 1 + size * (self._draw() - self._draw())

    def day(self, day: date) -> Iterator[_Event]:
        for n, action in enumerate(_ACTIONS, 1):
            if day == DAYS[0]:
                yield {
                    "type": "action",
                    "ts": rfc3339(at_local(day, time(8), "UTC")),
                    "id": f"SAMPLE-{n}",
                } | action
            if day == action["ex_date"]:
                self._prices[action["symbol"]] = _ex_price(self._prices[action["symbol"]], action)
        india, hong_kong = (
            at_local(day, time(9, 15), "Asia/Kolkata"),
            at_local(day, time(15, 30), "Asia/Hong_Kong"),
        )
        fixing, midnight = at_local(day, time(16), "Europe/London"), at_local(day, time(), "UTC")
        for ts in range(midnight, midnight + 22 * 60 * _MINUTE, _MINUTE):
            market = self._move(0.0007)
            if ts % (2 * _MINUTE) == 0:
                yield self._fx(ts)
            if india <= ts <= india + 375 * _MINUTE:
                ticks = list(self._equities(ts, market))  # the market moves, whether or not the feed says so
                yield from () if ts in self._outage else ticks
            if hong_kong <= ts <= hong_kong + 180 * _MINUTE:
                yield from self._contracts(ts, market)
            if ts == india + 405 * _MINUTE:
                for symbol, price in self._prices.items():
                    yield {
                        "type": "close",
                        "ts": rfc3339(ts),
                        "symbol": symbol,
                        "date": day,
                        "price": _on_tick(price),
                    }
            for pair, rate in self._rates.items() if ts == fixing else ():
                yield {
                    "type": "fixing",
                    "ts": rfc3339(ts),
                    "name": "WM4PM",
                    "date": day,
                    "pair": pair,
                    "rate": round(rate, 4),
                }
        yield {"type": "heartbeat", "ts": rfc3339(midnight + 22 * 60 * _MINUTE)}

    def _fx(self, ts: int) -> _Event:
        self._rates["USDINR"] *= self._move(0.0001)
        self._rates["AUDUSD"] *= self._move(0.0003)
        rates = [round(rate, 5) for rate in self._rates.values()]
        return {
            "type": "fx",
            "ts": [ts // MILLISECOND] * len(rates),
            "pair": list(self._rates),
            "rate": rates,
        }

    def _equities(self, ts: int, market: float) -> Iterator[_Event]:
        self._prices = {symbol: price * market * self._move(0.0012) for symbol, price in self._prices.items()}
        frame = {"ts": [ts // MILLISECOND] * len(self._prices), "symbol": list(self._prices)}
        prices = [_on_tick(price) for price in self._prices.values()]
        yield {"type": "trade", **frame, "price": prices}
        yield {"type": "quote", **frame, "bid": prices, "ask": [_on_tick(price + 0.15) for price in prices]}

    def _contracts(self, ts: int, market: float) -> Iterator[_Event]:
        self._futures *= market
        for symbol, basis in zip(_CONTRACTS, (1, 1.012), strict=True):
            price, size = _on_tick(self._futures * basis * self._move(0.0002), 2), int(self._draw() * 12)
            trade = {"ts": rfc3339(ts), "symbol": symbol, "id": f"T{ts // _MINUTE % 1440}"}
            yield {"type": "trade", **trade, "price": price, "size": size}
            if self._draw() < 0.02:
                yield {"type": "cancel", **trade, "ts": rfc3339(ts + 20 * SECOND)}


def write_data(folder: Path, days: Sequence[date] = DAYS, outage: range = range(0)) -> None:
    """The feed of equities sends nothing at the instants of `outage`."""
    (folder / "indices").mkdir(parents=True, exist_ok=True)
    for name in shipped():
        for file, content in sample_files(name, START).items():
            (folder / "indices" / file).write_bytes(content)
    (folder / "indices" / _DERIVED.name).write_bytes(_DERIVED.read_bytes())
    market = _Market(outage)
    for day in days:
        lines = b"".join(orjson.dumps(event) + b"\n" for event in market.day(day))
        (folder / f"synthetic-{day}.jsonl.gz").write_bytes(gzip.compress(lines, 6, mtime=0))


def write_rebalances(folder: Path) -> None:
    """Those of the reviews that fall in the synthetic week. They keep every member."""
    ts = rfc3339(at_local(DAYS[0], time(8), "UTC"))
    dated = {"type": "rebalance", "ts": ts, "date": _EFFECTIVE, "as_of": START}
    events = (dated | {"id": f"SAMPLE-{n}", "family": n, "members": sample_members(n)} for n in _REVIEWED)
    lines = b"".join(orjson.dumps(event, default=str) + b"\n" for event in events)
    (folder / "synthetic-rebalances.jsonl").write_bytes(lines)
