"""Runs contenders in turn, and sets their medians beside ours."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import median

from benchmarks.levels import BenchmarkError, check, intraday
from benchmarks.processes import note
from benchmarks.report import against


@dataclass(frozen=True)
class Contender:
    name: str
    run: Callable  # gives a Timing
    reach: float | None = None  # the least that our speed should be, as a multiple of this one's
    calculates: bool = True


def in_turn(contenders, rounds):
    """Each of them once a round. The order turns about, so that none always follows the same other."""
    for number in range(rounds):
        note(f"round {number + 1}")
        yield from contenders[:: -1 if number % 2 else 1]


async def alternate(contenders, rounds, inspect=lambda contender, records: None):
    """Each one's timings."""
    timings = {contender.name: [] for contender in contenders}
    for contender in in_turn(contenders, rounds):
        timing = await contender.run()
        note(f"{contender.name}: {timing.wall:.2f} s")
        inspect(contender, timing.records)
        timings[contender.name].append(replace(timing, records=[]))
    return timings


def middle(timings, field):
    return median(getattr(timing, field) for timing in timings)


def with_range(seconds):
    return f"{median(seconds):.2f} ({min(seconds):.2f} to {max(seconds):.2f})"


def columns(timings, ticks=None):
    walls = [timing.wall for timing in timings]
    return {
        **({"Ticks a second": f"{ticks / median(walls):,.0f}"} if ticks else {}),
        "Wall s (range)": with_range(walls),
        "CPU s": f"{middle(timings, 'cpu'):.2f}",
        "Whole process s": f"{middle(timings, 'whole'):.2f}",
        "Peak MiB": f"{middle(timings, 'peak_mib'):,.0f}",
    }


async def race(options, ticks, count, ours, *others):
    """Every run must give our `count` levels, beginning with one of each that is not timed."""
    contenders = [ours] if options.alone else [ours, *others]
    reference, near = {}, {}

    def inspect(contender, records):
        if contender.calculates:
            levels = intraday(records)
            if len(levels) != count:
                raise BenchmarkError(f"{contender.name}: gave {len(levels)} levels, not {count}")
            reference.update(() if reference else levels)
            near[contender.name] = check(contender.name, levels, reference)

    if not options.alone:
        note("checking levels")
        await alternate(contenders, 1, inspect)
        note("timing")
    timings = await alternate(contenders, options.rounds, inspect)
    rows = []
    for contender in contenders:
        own = timings[contender.name]
        rows.append({"Contender": contender.name} | columns(own, ticks))
        if contender is not ours:
            ratio = middle(own, "wall") / middle(timings[ours.name], "wall")
            rows[-1] |= {
                "Levels 0.01 off": near.get(contender.name, ""),
                "Our speed over its": f"{ratio:.2f}",
            }
            rows[-1] |= against(ratio, least=contender.reach)
    return rows
