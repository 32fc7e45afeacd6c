"""Universes from years of bhavcopies."""

import csv
import json
import shutil
import sys
from datetime import date, timedelta
from functools import partial

import numpy as np

from benchmarks.levels import BenchmarkError
from benchmarks.processes import time_to_end
from benchmarks.race import Contender, alternate, columns, middle
from benchmarks.report import against
from benchmarks.workload import cached
from streamcalc.formats.definitions.calendar_file import load_calendar
from streamcalc.formats.definitions.catalog import find_definition
from tests.support.bhavcopies import LAYOUTS, write_bhavcopy

STOCKS, RATE = 2000, 80
LAST, WINDOW_AFTER = date(2024, 11, 29), date(2024, 8, 29)  # a selection day, and three months before


def _write_market(years, folder):
    """Each layout has a third of the days. A tenth of the stocks split, and 2% of the rows are absent."""
    (daily := folder / "daily").mkdir(parents=True)
    first, chance = LAST.replace(year=LAST.year - years, day=1), np.random.default_rng(1)
    days = [first + timedelta(n) for n in range((LAST - first).days + 1)]
    days = list(filter(load_calendar("XNSE").is_open, days))
    symbols, price = np.array([f"S{n:04}" for n in range(STOCKS)]), chance.uniform(100, 3000, STOCKS)
    splits_at, events, recent = chance.integers(1, 10 * len(days), STOCKS), [], []
    for n, day in enumerate(days):
        price *= chance.uniform(0.98, 1.02, STOCKS) / np.where(splits_at == n, 2, 1)
        volume = chance.integers(1000, 10**6, STOCKS) * (chance.random(STOCKS) > 0.02)
        value, traded = (price * volume // 1000).astype(int) * 1000, volume > 0
        closes = map("{:.2f}".format, price[traded].tolist())
        cells = (
            symbols[traded].tolist(),
            ["EQ"] * STOCKS,
            closes,
            volume[traded].tolist(),
            value[traded].tolist(),
        )
        write_bhavcopy(daily, day, zip(*cells, strict=False), LAYOUTS[3 * n // len(days)])
        ts, split = f"{day}T03:00:00Z", {"type": "action", "action": "split", "new": 2, "held": 1}
        events.append({"type": "fx", "ts": ts, "pair": "USDINR", "rate": RATE})
        events += (
            split | {"ts": ts, "id": s, "symbol": s, "ex_date": str(day)} for s in symbols[splits_at == n]
        )
        recent += [value / RATE] * (day > WINDOW_AFTER)
    (daily / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    np.save(folder / "advt_3m.npy", np.mean(recent, axis=0))

    header = (
        "symbol,company,country,shares,free_float,security_type,theme_revenue,telecom_revenue,telecom_rank"
    )
    lines = (f"{symbol},{symbol},IN,100000000,0.5,common,0.9,0," for symbol in symbols)
    (folder / "securities.csv").write_text("\n".join([header, *lines]))
    start = f"date = {first.year + 1}-12-31"  # its first review needs a year of files
    rules = find_definition("digital-india").read_text()
    (folder / "digital.toml").write_text(rules.replace("date = 2015-12-31", start))


async def _ours(work, folder):
    shutil.rmtree(out := work / "universes", ignore_errors=True)
    command = sys.executable, "-m", "benchmarks.timed_command", "universe", folder / "digital.toml"
    options = "--securities", folder / "securities.csv", "--date", LAST, "--every-review", "--out", out
    return await time_to_end(*command, folder / "daily", *options, levels=out / f"{LAST}.csv")


async def ten_years(options):
    """digital-india's universe for each quarter, from ten years of bhavcopies of 2,000 stocks."""
    years = max(1, round(10 * options.scale))
    folder = cached(options.work / f"bhavcopies-{years}", partial(_write_market, years))

    def inspect(contender, records):
        found = [float(row["advt_3m"]) for row in csv.DictReader(map(bytes.decode, records))]
        if len(found) != STOCKS or not np.allclose(found, np.load(folder / "advt_3m.npy"), rtol=1e-11):
            raise BenchmarkError(f"{contender.name}: advt_3m is not the mean of what was written")

    ours = Contender("streamcalc", partial(_ours, options.work, folder))
    timings = (await alternate([ours], options.rounds, inspect))[ours.name]
    return [
        {"Contender": f"{ours.name}, {what}"} | columns(timings) | against(middle(timings, field), most=most)
        for what, field, most in (("whole process s", "whole", 60), ("peak MiB", "peak_mib", 2048))
    ]
