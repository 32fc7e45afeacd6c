"""A contract's rejected trade keeps its time, but must not pass a cut: old journals' steps rest on that."""

import numpy as np
import pytest

from streamcalc.core.instants import instant
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import BAD, REJECTED, TRADE
from streamcalc.core.ordering.partition_queue import PartitionQueue, Place
from streamcalc.formats.events.decode import Decoder
from tests.support.live import line
from tests.support.scenario import MON, TUE, at, trade


@pytest.mark.parametrize(("day", "kind"), [(TUE, REJECTED), (TUE.replace(year=2030), BAD)])
def test_it_moves_no_clock_and_is_rejected_once(day, kind):
    now = instant(at(MON, "10:00"))
    records = [line(trade(at(MON, "10:00"), "FH24", 1)), line(trade(at(day, "10:00"), "FH24", -1))]
    queue = PartitionQueue("ticks offset", Place(0), now)
    queue.add(Decoder(Symbols(), "ticks offset").decode([each.encode() for each in records], np.arange(2)), 2)
    assert queue.passed == now - 1
    batch = queue.take(queue.boundary(now), now)
    assert (batch.ticks.kind.tolist(), len(batch.rejects)) == ([TRADE, kind], 1)
