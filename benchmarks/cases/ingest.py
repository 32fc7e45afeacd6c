"""`ingest`, on synthetic ticks in the shape of Kite's full mode."""

import json
import random
import sys
import uuid
from datetime import datetime, timedelta
from functools import partial

from benchmarks.levels import BenchmarkError
from benchmarks.processes import Timing, started
from benchmarks.race import Contender, alternate, columns, middle
from benchmarks.report import against
from benchmarks.stopwatch import Reading
from benchmarks.workload import cached

INSTRUMENTS = 3000  # the most that Kite sends on one connection
TICKS = 200_000
_OPEN = datetime.fromisoformat("2024-07-08 09:15:00")


def _tick(n, paise):
    """Every instrument trades once a second, so each tick gives a trade and a quote."""
    second, price = str(_OPEN + timedelta(seconds=n // INSTRUMENTS)), paise / 100

    def side(way):
        return [
            {"quantity": 40 + 37 * k, "price": (paise + 5 * way * k) / 100, "orders": k} for k in range(1, 6)
        ]

    return {
        "tradable": True,
        "mode": "full",
        "instrument_token": 100_001 + 256 * (n % INSTRUMENTS),
        "last_price": price,
        "last_traded_quantity": 1 + n % 400,
        "average_traded_price": price,
        "volume_traded": 1000 + n,
        "total_buy_quantity": 52_000,
        "total_sell_quantity": 47_500,
        "ohlc": dict.fromkeys(("open", "high", "low", "close"), price),
        "change": paise / 300_007,
        "last_trade_time": second,
        "oi": 0,
        "oi_day_high": 0,
        "oi_day_low": 0,
        "exchange_timestamp": second,
        "depth": {"buy": side(-1), "sell": side(1)},
    }


def _write(ticks, together, folder):
    chance = random.Random(1)
    paise = [5 * chance.randrange(2000, 80_000) for _ in range(INSTRUMENTS)]
    rows = (f"{100_001 + 256 * n},S{n:04d}\n" for n in range(INSTRUMENTS))
    (folder / "symbols.csv").write_text("token,symbol\n" + "".join(rows))
    with (folder / "messages.jsonl").open("w") as file:
        for first in range(0, ticks, together):
            numbers = range(first, min(first + together, ticks))
            message = [_tick(n, paise[n % INSTRUMENTS] + 5 * chance.randrange(-9, 10)) for n in numbers]
            print(json.dumps(message), file=file)


async def _ingest(work, ticks, together, output):
    folder = cached(work / f"synthetic-kite-{ticks}-{together}", partial(_write, ticks, together))
    files = "--from", folder / "messages.jsonl", "--symbols", folder / "symbols.csv"
    command = sys.executable, "-m", "benchmarks.timed_ingest", "ingest", "kite", *files, *output()
    async with started(*command) as process:
        whole = await process.ended()
    ready, done, summary = process.lines[-3:]
    if not summary.endswith(f"gave {2 * ticks:,} events"):
        raise BenchmarkError(f"{ticks:,} ticks should each give a trade and a quote, but {summary}")
    marks = (Reading(*json.loads(line.partition(": ")[2])) for line in (ready, done))
    return Timing.between(*marks, whole, [])


async def _measure(options, output):
    base = max(1, int(TICKS * options.scale))
    workloads = {
        "20 ticks a message": (base, 20),
        "1 tick a message": (base, 1),
        "20 ticks a message, 4 times as many": (4 * base, 20),
    }
    contenders = [
        Contender(name, partial(_ingest, options.work, *workload, output))
        for name, workload in workloads.items()
    ]
    timings = await alternate(contenders, options.rounds)
    least, rows = middle(timings[contenders[0].name], "peak_mib"), []
    for name, own in timings.items():
        ticks = workloads[name][0]
        more = {
            "Ticks a CPU second": f"{ticks / middle(own, 'cpu'):,.0f}",
            "Memory over base": f"{middle(own, 'peak_mib') / least:.2f}",
        }
        target = against(ticks / middle(own, "wall"), least=100_000) | {"Target": "at least 100,000"}
        rows.append({"Workload": name} | columns(own, ticks) | more | target)
    return rows


async def to_file(options):
    """Ingest of synthetic Kite full-mode ticks on one core, from a file to a file."""
    return await _measure(options, lambda: ("--out", options.work / "ingested.jsonl"))


async def to_kafka(options):
    """Ingest of synthetic Kite full-mode ticks on one core, from a file to frames on Kafka."""
    return await _measure(
        options, lambda: ("--kafka", options.kafka, "--prefix", f"bench-{uuid.uuid4().hex[:8]}")
    )
