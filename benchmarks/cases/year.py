"""A live run's memory, day after day."""

from statistics import median

import orjson

from benchmarks.folder import new_folder
from benchmarks.market import NAMES, Market
from benchmarks.processes import note
from benchmarks.report import against
from benchmarks.workload import CLOSE, EVERY, Workload, day, epoch_ms

_NEW_SYMBOLS = 300  # a day, as when options are listed
_SUSPENDED = NAMES[:50]  # so that each close looks for them among the symbols that the feed does send


async def _play(stage, workload, market, number, dividends):
    opens = workload.cut(0, number)
    if dividends:
        await stage.send("events", market.dividends(opens, str(day(number + 15)), number))
    trade = {"type": "trade", "ts": opens, "price": 1.5}
    listed = [orjson.dumps(trade | {"symbol": f"OPT-{day(number)}-{n}"}) for n in range(_NEW_SYMBOLS)]
    ticks = market.ticks(opens, EVERY * 1000, workload.rate).without(_SUSPENDED)
    await stage.send("ticks", [*listed, *ticks.frames()])
    await stage.release(epoch_ms(number, CLOSE))


async def _until_closed(levels, count):
    while count > 0:
        count -= sum(b'"type":"close"' in value for own in (await levels.poll()).values() for value in own)


async def _resident_by_day(work, days, dividends):
    workload, market, found = Workload(work, EVERY, indices=100), Market(), []
    async with (
        new_folder(work) as stage,
        stage.reader() as levels,
        stage.calculator(workload.definitions(), clock="event") as worker,
    ):
        for number in range(days):
            await _play(stage, workload, market, number, dividends)
            await worker.during(_until_closed(levels, workload.indices))
            await worker.quiet()  # as overnight; or the history falls behind, and its backlog is measured
            found.append(worker.resident_mib())
            if number % 20 == 19:
                note(f"day {number + 1}: {found[-1]:.0f} MiB")
        await worker.stop()
    return found


async def memory(options):
    """Resident memory over a year of 100 indices on one machine, with 300 new symbols a day."""
    quarter, rows = max(1, round(65 * options.scale)), []
    for name, dividends in (("new symbols", False), ("and 80 dividends a day, each kept for 400 days", True)):
        found = await _resident_by_day(options.work, 4 * quarter, dividends)
        quarters = [median(found[n : n + quarter]) for n in range(0, len(found), quarter)]
        growth = quarters[3] / quarters[1]  # the first fills the 35 days for which prices are kept
        rows.append({"Input": name} | {f"Quarter {n}, MiB": f"{q:.0f}" for n, q in enumerate(quarters, 1)})
        rows[-1] |= {"Fourth over second": f"{growth:.2f}"} | against(
            growth, most=None if dividends else 1.03
        )
    return rows
