"""Back-tests."""

import csv
import shutil
import sys
from functools import partial

from benchmarks.equity_history import CAP, FORMATS, MEMBERS, history
from benchmarks.levels import BenchmarkError
from benchmarks.peers.install import python_peer
from benchmarks.processes import time_to_end
from benchmarks.race import Contender, alternate, columns, middle
from benchmarks.report import against


async def _ours(work, folder, form):
    out = work / "out"
    shutil.rmtree(out, ignore_errors=True)
    command = sys.executable, "-m", "benchmarks.timed_backtest", "backtest"
    inputs = folder / "largest.toml", folder / FORMATS[form], "--universes", folder / "universes"
    return await time_to_end(*command, *inputs, "--out", out, "--levels-only", levels=out / "closes.csv")


async def _bt(work, folder):
    command, out = await python_peer(work, "bt_job"), work / "bt.csv"
    return await time_to_end(*command, folder, MEMBERS, CAP, out, levels=out)


def closes_of(lines):
    return {row["date"]: float(row["level"]) for row in csv.DictReader(map(bytes.decode, lines))}


def check_closes(name, closes, reference):
    """Ours are rounded to 0.01, and bt's are not."""
    if not closes or closes.keys() != reference.keys():
        raise BenchmarkError(f"{name}: gave {len(closes)} closes, against {len(reference)} of ours")
    for day, level in closes.items():
        if abs(level - reference[day]) > 0.0051:
            raise BenchmarkError(f"{name}: closed at {level} on {day}, against our {reference[day]}")


async def ten_years(options):
    """Back-test of ten years of the largest 500 of 2,000, capped and reviewed quarterly."""
    work, tenth = options.work, max(1, round(4 * options.scale))
    long, short = history(work, 10 * tenth), history(work, tenth)
    ours = {form: Contender(f"streamcalc, {form}", partial(_ours, work, long, form)) for form in FORMATS}
    brief = Contender("streamcalc, a tenth of the years", partial(_ours, work, short, "JSON lines"))
    peer = Contender("bt", partial(_bt, work, long))
    reference = {}

    def inspect(contender, records):
        closes = closes_of(records)
        reference.update(() if reference else closes)
        if contender is not brief:
            check_closes(contender.name, closes, reference)
        elif len(closes) < 60 * tenth:
            raise BenchmarkError(f"{contender.name}: gave only {len(closes)} closes")

    contenders = [*ours.values(), brief, *([] if options.alone else [peer])]
    timings = await alternate(contenders, options.rounds, inspect)
    rows = {name: {"Contender": name} | columns(own) for name, own in timings.items()}
    wall = {name: middle(own, "wall") for name, own in timings.items()}
    growth = wall[ours["JSON lines"].name] / wall[brief.name]
    rows[brief.name] |= {"Ratio": f"{growth:.2f} (ten times the years)"} | against(growth, most=12)
    for form, each in () if options.alone else ours.items():
        ratio = wall[each.name] / wall[peer.name]
        # bt is given Parquet, so the row for CSV shows only what that format costs.
        rows[each.name] |= {"Ratio": f"{ratio:.2f} (of bt's time)"} | (
            {} if form == "CSV" else against(ratio, most=1)
        )
    return list(rows.values())
