"""Working off a full topic. Every contender reads the same partition, which carries the FX ticks too."""

import sys
from functools import partial

from benchmarks.broker import load, new_stage
from benchmarks.peers.install import STREAMS_VERSION, python_peer, streams_peer
from benchmarks.processes import started, time_to_end
from benchmarks.race import Contender, race
from benchmarks.workload import Workload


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
        Contender("Quix Streams", partial(_peer, *on, _quix), reach=5),
        Contender("aiokafka, only reading", partial(time_to_end, *bare), reach=0.6, calculates=False),
        Contender(f"Kafka Streams {STREAMS_VERSION}, one thread", partial(_peer, *on, streams_peer)),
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
        Contender("streamcalc, one tick a record", partial(_ours, address, workload, "lines"), reach=4),
        Contender("Quix Streams", partial(_peer, address, workload, "frames", _quix)),
    )
