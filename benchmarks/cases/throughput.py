"""Working off a full topic. Every contender reads the same one, which carries the FX ticks too."""

import sys
from functools import partial

from benchmarks.broker import load, new_stage
from benchmarks.peers.install import STREAMS_VERSION, python_peer, streams_peer
from benchmarks.processes import started, time_to_end
from benchmarks.race import Contender, race
from benchmarks.workload import Workload

_WARM_UP_TICKS = 6_000_000
_STREAMS = f"Kafka Streams {STREAMS_VERSION}, one thread"


async def _ours(address, workload, layout):
    async with new_stage(address) as stage:
        await stage.release(workload.cut(workload.cuts - 1))
        return await stage.time(
            stage.calculator(workload.definitions(layout)), "calculating", workload.levels
        )


async def _peer(address, workload, layout, install):
    command = *await install(workload.work), workload.definitions(), address, workload.topic(layout)
    async with new_stage(address) as stage:
        return await stage.time(started(*command, stage.levels), "ready:", workload.levels)


async def _warm_streams(address, workload):
    """It first works through the whole topic a few times, into another, in the same JVM."""
    command = *await streams_peer(workload.work), workload.definitions(), address, workload.topic("lines")
    async with new_stage(address) as stage, new_stage(address) as rehearsal:
        starting = started(*command, stage.levels, rehearsal.levels, -(-_WARM_UP_TICKS // workload.ticks))
        return await stage.time(starting, "ready:", workload.levels)


_quix = partial(python_peer, job="quix_job")


async def ticks(options):
    """Kafka, one JSON tick a record."""
    address, workload = options.kafka, Workload.scaled(options)
    count = await load(address, workload, "lines")
    on = address, workload, "lines"
    bare = sys.executable, "-m", "benchmarks.peers.bare_kafka", address, workload.topic("lines"), count
    return await race(
        options,
        workload.ticks,
        workload.levels,
        Contender("streamcalc", partial(_ours, *on)),
        Contender("Quix Streams", partial(_peer, *on, _quix), reach=15),
        Contender("aiokafka, only reading", partial(time_to_end, *bare), calculates=False),
        Contender(f"{_STREAMS}, warmed up", partial(_warm_streams, address, workload), reach=2),
    )


async def frames(options):
    """Kafka, frames of 500 ticks."""
    address, workload = options.kafka, Workload.scaled(options)
    for layout in ["frames"] if options.alone else ["frames", "lines"]:
        await load(address, workload, layout)
    return await race(
        options,
        workload.ticks,
        workload.levels,
        Contender("streamcalc", partial(_ours, address, workload, "frames")),
        Contender("streamcalc, one tick a record", partial(_ours, address, workload, "lines")),
        Contender("Quix Streams", partial(_peer, address, workload, "frames", _quix), reach=3),
    )


async def _variant(options, layout, *, for_quix=None):
    address, workload = options.kafka, Workload.scaled(options)
    for each in [layout] if options.alone else [layout, "lines"]:
        await load(address, workload, each)
    return await race(
        options,
        workload.ticks,
        workload.levels,
        Contender("streamcalc", partial(_ours, address, workload, layout)),
        Contender("streamcalc, as in kafka-ticks", partial(_ours, address, workload, "lines")),
        Contender(
            "Quix Streams" + (", as in kafka-ticks" if for_quix else ""),
            partial(_peer, address, workload, for_quix or layout, _quix),
        ),
    )


async def lz4(options):
    """Kafka, one JSON tick a record, compressed with lz4."""
    return await _variant(options, "lz4")


async def zstd(options):
    """Kafka, one JSON tick a record, compressed with zstd."""
    return await _variant(options, "zstd")


async def rfc3339(options):
    """Kafka, one JSON tick a record, with RFC 3339 times."""
    return await _variant(options, "rfc3339")


async def partitions(options):
    """Kafka, one JSON tick a record, in eight partitions. Quix cannot merge them by time, so it reads one."""
    return await _variant(options, "partitions", for_quix="lines")
