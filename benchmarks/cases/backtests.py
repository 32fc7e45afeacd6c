"""Years of daily closes: back-tests, and a replay."""

import csv
import shutil
import sys
from functools import partial

from benchmarks import baseline
from benchmarks.equity_history import CAP, FORMATS, MEMBERS, history, whole_market
from benchmarks.levels import BenchmarkError
from benchmarks.peers.install import python_peer
from benchmarks.processes import time_to_end
from benchmarks.race import Contender, alternate, columns, middle
from benchmarks.report import against

_ALL_OUTPUT = "Parquet, with days/ and state/"  # bt is given Parquet, and writes only levels


async def _ours(work, folder, family, *arguments):
    out = work / "out"
    shutil.rmtree(out, ignore_errors=True)
    command = sys.executable, "-m", "benchmarks.timed_command", "backtest", folder / family
    given = (each if each.startswith("--") else folder / each for each in arguments)
    options = "--universes", folder / "universes", "--out", out
    return await time_to_end(*command, *given, *options, levels=out / "closes.csv")


async def _bt(work, folder, *dividends):
    command, out = await python_peer(work, "bt_job"), work / "bt.csv"
    return await time_to_end(
        *command, folder, MEMBERS, CAP, out, *(folder / d for d in dividends), levels=out
    )


def closes_of(lines):
    return {row["date"]: float(row["level"]) for row in csv.DictReader(map(bytes.decode, lines))}


def check_closes(name, closes, reference):
    """Ours are rounded to 0.01, and bt's are not."""
    if not closes or closes.keys() != reference.keys():
        raise BenchmarkError(f"{name}: gave {len(closes)} closes, against {len(reference)} of ours")
    for day, level in closes.items():
        if abs(level - reference[day]) > 0.0051:
            raise BenchmarkError(f"{name}: closed at {level} on {day}, against our {reference[day]}")


async def _beside_bt(options, runs, targets, for_bt=()):
    """By a name for the row: our arguments, and the most of bt's time that we should take.

    The first is also run on a tenth of the years.
    """
    work, tenth = options.work, max(1, round(4 * options.scale))
    long, short, first = history(work, 10 * tenth), history(work, tenth), next(iter(runs))
    ours = {name: Contender(f"streamcalc, {name}", partial(_ours, work, long, *runs[name])) for name in runs}
    brief = Contender("streamcalc, a tenth of the years", partial(_ours, work, short, *runs[first]))
    peer = Contender("bt", partial(_bt, work, long, *for_bt))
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
    growth = wall[ours[first].name] / wall[brief.name]
    rows[brief.name] |= {"Ratio": f"{growth:.2f} (ten times the years)"} | against(growth, most=12)
    for name, each in () if options.alone else ours.items():
        ratio = wall[each.name] / wall[peer.name]
        rows[each.name] |= {"Ratio": f"{ratio:.2f} (of bt's time)"}
        rows[each.name] |= against(ratio, most=targets.get(name))
    return list(rows.values())


async def ten_years(options):
    """Back-test of ten years of the largest 500 of 2,000, capped and reviewed quarterly."""
    runs = {form: ("largest.toml", name, "--levels-only") for form, name in FORMATS.items()}
    runs[_ALL_OUTPUT] = "largest.toml", FORMATS["Parquet"]
    return await _beside_bt(options, runs, {"Parquet": 0.4, _ALL_OUTPUT: 2})


async def with_dividends(options):
    """The same as a total return index, in a market where every stock pays each quarter."""
    given = "total.toml", FORMATS["Parquet"], "dividends.jsonl"
    runs = {"Parquet": (*given, "--levels-only"), _ALL_OUTPUT: given}
    # bt never meets a dividend, since pandas adjusts its prices first.
    return await _beside_bt(options, runs, {"Parquet": 1}, ["wide-dividends.parquet"])


async def _replay(work, python, folder, indices):
    out, files = work / "out", (folder / "closes.jsonl", folder / "dividends.jsonl")
    shutil.rmtree(out, ignore_errors=True)
    command = *python, "-m", "benchmarks.timed_command", "replay", *files, "--indices", indices
    return await time_to_end(*command, "--closes-only", "--out", out, levels=out / "closes.csv")


async def replay_of_closes(options):
    """`replay --closes-only` of three years of 400 members with daily dividends, and all its output."""
    quarters = max(1, round(12 * options.scale))
    given, reference = whole_market(options.work, quarters, 400), []

    def inspect(contender, records):
        levels = [
            (row["date"], row["index"], row["level"]) for row in csv.DictReader(map(bytes.decode, records))
        ]
        reference.extend(() if reference else levels)
        if len(levels) < 3 * 60 * quarters or levels != reference:
            raise BenchmarkError(f"{contender.name}: its {len(levels)} closes are too few, or are not ours")

    contenders = [
        Contender(name, partial(_replay, options.work, python, *given))
        for name, python in baseline.pythons(options).items()
    ]
    timings = await alternate(contenders, options.rounds, inspect)
    rows = [{"Contender": name} | columns(own) for name, own in timings.items()]
    rows[0] |= baseline.beside({name: middle(own, "wall") for name, own in timings.items()}, most=1 / 3)
    return rows
