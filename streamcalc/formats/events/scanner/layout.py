"""What the kernels and their callers agree on.

Kernels take every outside constant from here, so that a change to one is seen to outdate the compiled code.
"""

from datetime import date

from streamcalc.core import instants, limits
from streamcalc.core.model import ticks
from streamcalc.formats.events import single_event, timestamps

BATCH_HEADER = 61  # bytes of a Kafka record batch before its records
CELLS_A_ROW = 12  # of the scratch array, one for each field that is known
NO_ID = -1  # otherwise twice a whole id; or twice (start << 8 | length) of a text, plus 1

TRADE, QUOTE, FX, CLOSE, CANCEL = ticks.TRADE, ticks.QUOTE, ticks.FX, ticks.CLOSE, ticks.CANCEL
ZERO_SIZE, BLOCK, HEARTBEAT, OTHER = ticks.ZERO_SIZE, ticks.BLOCK, ticks.HEARTBEAT, ticks.OTHER
ROW_BITS = ticks.ROW_BITS
MAX_NAME, MAX_RECORD_BYTES = limits.MAX_NAME, limits.MAX_RECORD_BYTES
SMALLEST, LARGEST = limits.SMALLEST, limits.LARGEST
MILLISECOND, SECOND, DAY = instants.MILLISECOND, instants.SECOND, instants.DAY
EARLIEST, LATEST, EARLIEST_ZONE = timestamps.EARLIEST, timestamps.LATEST, single_event.EARLIEST_ZONE
EPOCH_DAY = date(1970, 1, 1).toordinal()
