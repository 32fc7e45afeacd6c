"""Synthetic weeks before the demo's start, so that its indices of shares have a history to show."""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import time, timedelta
from random import Random
from typing import Any

import orjson

from streamcalc.core.engine import Engine
from streamcalc.core.instants import at_local, rfc3339
from streamcalc.core.model.catalog import PastClose
from streamcalc.core.model.records import Levels
from streamcalc.demo.market import START
from streamcalc.demo.samples import COMPANIES, START_RATES, sample_files, shipped
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.event_files.data_folder import event_files
from streamcalc.formats.files.read_options import AS_WRITTEN
from streamcalc.formats.files.writing import temporary_folder
from streamcalc.publish.ledger import encode_ledger, for_ledger
from streamcalc.publish.past_closes import encode_past_closes
from streamcalc.replay.driver import replay
from streamcalc.replay.results import close_rows

_FIRST = START - timedelta(weeks=7)
_DAYS = [day for n in range(1, (START - _FIRST).days + 1) if (day := _FIRST + timedelta(n)).weekday() < 5]


def _round_trip(draw: Random, size: float) -> list[float]:
    """A random walk that is back at 0 a day before the start, on which India is shut."""
    steps = [draw.gauss(0, size) for _ in _DAYS[1:]]
    drift = sum(steps) / len(steps)
    return [sum(steps[:n]) - n * drift for n in range(1, len(steps))] + [0, 0]


def _events() -> Iterator[dict[str, Any]]:
    draw = Random(2023)
    market = _round_trip(draw, 0.006)
    walks = {symbol: _round_trip(draw, 0.008) for symbol in COMPANIES}
    rates = {pair: _round_trip(draw, 0.001) for pair in START_RATES}
    for n, day in enumerate(_DAYS):
        head = {"ts": rfc3339(at_local(day, time(16), "Asia/Kolkata")), "date": day}
        for symbol, (price, _, _) in COMPANIES.items():
            moved = round(float(price) * math.exp(market[n] + walks[symbol][n]), 2)
            yield head | {"type": "close", "symbol": symbol, "price": moved}
        for pair, rate in START_RATES.items():
            own = head | {"pair": pair, "rate": round(float(rate) * math.exp(rates[pair][n]), 6)}
            yield own | {"type": "fixing", "name": "WM4PM"}
    yield {"type": "heartbeat", "ts": rfc3339(at_local(START, time(23), "UTC"))}


def earlier_records() -> list[bytes]:
    """A back-test's closes and ledger. Prices end where they began, so it ends on the demo's base levels."""
    records, closes = list[bytes](), defaultdict[str, list[PastClose]](list)
    with temporary_folder() as folder:
        (folder / "indices").mkdir()
        for name in shipped():
            for file, content in sample_files(name, _FIRST).items():
                (folder / "indices" / file).write_bytes(content)
        (folder / "events.jsonl").write_bytes(b"\n".join(map(orjson.dumps, _events())))
        catalog = load_catalog(folder / "indices")
        engine = Engine(catalog.only(name for name, f in catalog.families.items() if f.holds_shares))
        for outputs in replay(engine, event_files([folder]), AS_WRITTEN, lambda _: None, closes_only=True):
            records += (record for _, record in encode_ledger(for_ledger(outputs)))
            for close in (output for output in outputs if isinstance(output, Levels) and output.close):
                rows: list[Any] = close_rows(close)
                closes[close.series[0].family] += (PastClose(*row[:5]) for row in rows)
    return records + [record for name, own in closes.items() for record in encode_past_closes(name, own)]
