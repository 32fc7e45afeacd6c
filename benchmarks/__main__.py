"""Measures streamcalc. Tables go to stdout; each command that is run, and its time, to stderr."""

import argparse
import asyncio
import logging
import signal
import sys
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import gettempdir

from benchmarks.broker import local_broker
from benchmarks.cases import (
    backtests,
    cadence,
    derived,
    history,
    ingest,
    ingest_binary,
    latency,
    replays,
    streams,
    takeovers,
    throughput,
    universes,
    workers,
    year,
)
from benchmarks.levels import BenchmarkError
from benchmarks.processes import note
from benchmarks.report import setting, table
from streamcalc.formats.events.scanner.loading import LOADER

ON_FILES = {
    "replay-jsonl": replays.json_lines,
    "replay-shuffled": replays.shuffled,
    "replay-rfc3339": replays.rfc3339,
    "replay-nifty": replays.nifty,
    "replay-parquet": replays.parquet,
    "growth": replays.growth,
    "memory": year.memory,
    "derived": derived.beside_equities,
    "ingest": ingest.to_file,
    "ingest-binary": ingest_binary.against_the_sdk,
    "one-machine": cadence.on_one_machine,
    "history": history.closes_by_http,
    "streams": streams.with_and_without,
    "backtest": backtests.ten_years,
    "backtest-dividends": backtests.with_dividends,
    "replay-closes": backtests.replay_of_closes,
    "universe": universes.ten_years,
}
ON_KAFKA = {
    "kafka-ticks": throughput.ticks,
    "kafka-frames": throughput.frames,
    "ingest-kafka": ingest.to_kafka,
    "kafka-lz4": throughput.lz4,
    "kafka-zstd": throughput.zstd,
    "kafka-partitions": throughput.partitions,
    "kafka-rfc3339": throughput.rfc3339,
    "latency": latency.cut,
    "close": latency.days_by_divisor,
    "close-shares": latency.days_by_shares,
    "start": takeovers.start,
    "standby": takeovers.standby,
    "restart": workers.restart,
    "workers": workers.one_against_two,
    "cadence": cadence.wall_clock,
}
CASES = ON_FILES | ON_KAFKA


def parse():
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog="cases:\n" + "\n".join(f"  {name:20}{case.__doc__}" for name, case in CASES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help="default: all")
    add("--rounds", type=int, default=5, metavar="N", help="timed runs of each contender (default: 5)")
    add(
        "--scale",
        type=float,
        default=1,
        metavar="X",
        help="multiplies each case's duration, or the indices of `start` and `standby`",
    )
    add("--work", type=Path, metavar="DIR", help="where the workload and the peers are kept between runs")
    add("--kafka", metavar="HOST:PORT", help="a broker to use, and to leave topics on, instead of a new one")
    add("--alone", action="store_true", help="for tuning: only streamcalc, where it would race others")
    parser.set_defaults(work=Path(gettempdir()) / "streamcalc-bench")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"no case {unknown[0]}; there are {', '.join(CASES)}")
    if options.rounds < 1 or not 0 < options.scale <= 10:
        parser.error("--rounds must be 1 or more, and --scale above 0 and at most 10")
    options.work = options.work.resolve()
    return options


async def measure(options):
    """Returns whether every case ran. A missed target is a result, not a failure."""
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, asyncio.current_task().cancel)
    options.work.mkdir(parents=True, exist_ok=True)
    print(setting(options), flush=True)
    LOADER.wait()  # so that no run shares the machine with the scanner's compiler
    sound = True
    async with AsyncExitStack() as stack:
        for name in options.cases or CASES:
            note(f"== {name}")
            try:
                if name in ON_KAFKA and not options.kafka:
                    options.kafka = await stack.enter_async_context(local_broker(options.work))
                result = table(await CASES[name](options))
            except BenchmarkError as error:
                result, sound = f"Failed: {error}", False
            print(f"\n### {name}\n\n{CASES[name].__doc__}\n\n{result}", flush=True)
    return sound


if __name__ == "__main__":
    logging.getLogger("aiokafka").setLevel(logging.ERROR)  # it warns of each retry on a new topic
    try:
        sys.exit(0 if asyncio.run(measure(parse())) else 1)
    except (KeyboardInterrupt, asyncio.CancelledError):
        sys.exit("stopped")
