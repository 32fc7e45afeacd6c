"""What a live feed goes on sending while the output is stuck, within bounded memory."""

import logging
from collections import deque

from streamcalc.core.model.events import Reject
from streamcalc.feeds.events import Tick
from streamcalc.feeds.sources.inbox import Delivery

logger = logging.getLogger(__name__)

Converted = tuple[list[Tick], list[Reject], Delivery]

MOST_TICKS = 200_000
_MOST_REJECTS = 10_000
_MOST_CONNECTIONS = 10


def newest_of_each(ticks: list[Tick]) -> list[Tick]:
    """Each symbol's newest trade, quote and rate, in time order. At equal times the later one wins."""
    in_order = sorted(ticks, key=lambda tick: tick.ts)
    newest = {(type(tick), tick.symbol): tick for tick in in_order}
    return sorted(newest.values(), key=lambda tick: tick.ts)


class Overflow:
    """Converted messages that wait, in one lot for each connection. A lot that grows too large is thinned."""

    def __init__(self) -> None:
        self.lots: deque[Converted] = deque()
        self.dropped = 0  # ticks, and rejects that were only counted
        self._kept = 0  # by the last thinning of the last lot

    @property
    def has_room(self) -> bool:
        return len(self.lots) < _MOST_CONNECTIONS

    def add(self, ticks: list[Tick], rejects: list[Reject], delivery: Delivery) -> None:
        if not self.lots or delivery.began_at or self.lots[-1][2].broke_at:
            self.lots.append(([], [], Delivery(began_at=delivery.began_at)))
            self._kept = 0
        own_ticks, own_rejects, own = self.lots[-1]
        own_ticks += ticks
        own_rejects += rejects
        self.dropped += len(own_rejects[_MOST_REJECTS:])
        del own_rejects[_MOST_REJECTS:]
        own.extend(delivery)
        if sum(len(lot[0]) for lot in self.lots) > MOST_TICKS and len(own_ticks) > 2 * self._kept:
            self._thin(own_ticks, own)

    def _thin(self, ticks: list[Tick], delivery: Delivery) -> None:
        kept = newest_of_each(ticks)
        if len(kept) < len(ticks):
            if not delivery.thinned_at:
                logger.warning("the output is not keeping up: keeping only each symbol's newest price")
            self.dropped += len(ticks) - len(kept)
            ticks[:], delivery.thinned_at = kept, delivery.last_arrival or delivery.taken_at
        self._kept = len(kept)
