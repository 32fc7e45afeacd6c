import numpy as np
import pytest

from streamcalc.core.model.ticks import CLOSE, TRADE, from_columns
from streamcalc.formats.event_files.spill import Spill


@pytest.mark.parametrize("lengths", [[1], [16], [17], [500], [200, 1, 300], [40, *[1] * 100], [3] * 50])
def test_blocks_come_back_whole_however_their_values_repeat(lengths):
    run, rows = np.repeat(np.arange(len(lengths)), lengths), np.arange(sum(lengths))
    ts, kinds = 1_720_174_500 * 10**9 + run * 86_400 * 10**9, np.where(run % 2, TRADE, CLOSE)
    ticks = from_columns((ts, kinds, run * 300, 100 + rows / 100, 739_072 + run, (rows + 1) << 16))
    spill = Spill()
    blocks = [(part, spill.write(part)) for part in (ticks, ticks[::-1], ticks[:1])]
    for written, block in reversed(blocks):
        read = spill.read(block)
        assert [column.tolist() for column in read.columns] == [column.tolist() for column in written.columns]
    spill.close()


@pytest.mark.parametrize("odd", [None, 1, 20, 38, 39])
def test_positions_come_back_whole_whether_or_not_they_rise_evenly(odd):
    rows = np.arange(40)
    positions = (rows * 2 + (rows == odd)) << 16
    spill = Spill()
    read = spill.read(spill.write(from_columns((rows + 5, rows * 0, rows, rows / 8, rows / 8, positions))))
    assert (read.position.tolist(), read.ts.tolist()) == (positions.tolist(), list(range(5, 45)))
    assert read.slot.tolist() == list(range(40))
    spill.close()
