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
        self._kept: dict[str, int] = {}  # by the last thinning of each inbox's last lot

    @property
    def has_room(self) -> bool:
        return len(self.lots) < _MOST_CONNECTIONS * max(1, len(self._kept))

    def add(self, ticks: list[Tick], rejects: list[Reject], delivery: Delivery) -> None:
        label = delivery.label
        lot = next((each for each in reversed(self.lots) if each[2].label == label), None)
        if not lot or delivery.began_at or lot[2].broke_at:
            lot = [], [], Delivery(began_at=delivery.began_at, label=label)
            self.lots.append(lot)
            self._kept[label] = 0
        own_ticks, own_rejects, own = lot
        own_ticks += ticks
        own_rejects += rejects
        self.dropped += len(own_rejects[_MOST_REJECTS:])
        del own_rejects[_MOST_REJECTS:]
        own.extend(delivery)
        if sum(len(lot[0]) for lot in self.lots) > MOST_TICKS and len(own_ticks) > 2 * self._kept[label]:
            self._thin(own_ticks, own)

    def _thin(self, ticks: list[Tick], delivery: Delivery) -> None:
        kept = newest_of_each(ticks)
        if len(kept) < len(ticks):
            if not delivery.thinned_at:
                logger.warning("the output is not keeping up: keeping only each symbol's newest price")
            self.dropped += len(ticks) - len(kept)
            ticks[:], delivery.thinned_at = kept, delivery.last_arrival or delivery.taken_at
        self._kept[delivery.label] = len(kept)
