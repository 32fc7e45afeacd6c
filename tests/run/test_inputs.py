"""Large fetches are scanned ahead, and must still reach their queue once each, and in order."""

import json

import numpy as np
import pytest

from streamcalc.core.engine import Engine
from streamcalc.core.model.ticks import ROW_BITS
from streamcalc.core.ordering.partition_queue import Place
from streamcalc.core.partitioned_run import PartitionedRun, Step
from streamcalc.formats.definitions.catalog import load_catalog
from streamcalc.formats.events.log_records import Fetched
from streamcalc.logs.log import Reader
from streamcalc.run.inputs import Inputs
from tests.support.scenario import MON, at

ENDS = [6000, 6001, 12_000, 18_000]  # of each fetch
TS = int(at(MON, "10:00").timestamp()) * 1000
TRADES = [
    json.dumps({"type": "trade", "ts": TS + n, "symbol": f"S{n // 100}", "price": n + 1}).encode()
    for n in range(ENDS[-1])
]


class InFetches(Reader):
    bounds = ends = None

    async def poll(self, partitions, seconds):
        [(partition, start)] = self.positions.items()
        end = self.positions[partition] = next((end for end in ENDS if end > start), start)
        return (
            {partition: Fetched(TRADES[start:end], np.arange(start, end), None, end)} if end > start else {}
        )


@pytest.mark.parametrize("scanner", ["wait", "off"])
@pytest.mark.parametrize("is_read_again", [False, True])
async def test_large_and_small_fetches_keep_their_order(pair, monkeypatch, scanner, is_read_again):
    monkeypatch.setenv("STREAMCALC_SCANNER", scanner)
    catalog = load_catalog(pair.indices)
    run = PartitionedRun(Engine(catalog), {"ticks[0]": Place(0)}, catalog.started_at)
    inputs = Inputs(InFetches(), run, "event")
    assert await inputs.poll(0, lambda _: True)

    step = Step(0, [ENDS[-1] << ROW_BITS], takes_new_forms=not is_read_again)
    await inputs.reach(step)
    ticks = run.admit(step).ticks
    assert ticks.low.tolist() == list(range(1, ENDS[-1] + 1))
    assert [run.engine.symbols.names[n] for n in ticks.slot] == [f"S{n // 100}" for n in range(ENDS[-1])]
    assert not await inputs.poll(0, lambda _: True)
