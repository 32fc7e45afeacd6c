"""What becomes of a tick that has missed its cut.

It must count from the next cut, as it does on Kafka. But a replay knows only `ts`, so the tick is written
with the first millisecond that no cut has seen. That makes a price look newer than it is, which is safe only
within limits: a feed that runs late must look silent, and yesterday's price must never pass for today's.
"""

import logging
from collections import Counter

from msgspec.structs import replace

from streamcalc.feeds.events import Tick
from streamcalc.feeds.times import span

log = logging.getLogger(__name__)

MOVED_MS = 60_000  # the most by which a tick is moved with no other condition
_FURTHEST_MS = 8 * 3_600_000  # too little to reach from one session of an exchange into its next
_WARN_EVERY_MS = 300_000


def key_of(tick: Tick) -> str:
    return f"{type(tick).__name__} {tick.symbol}"


class LateTicks:
    """`newest` has the vendor's time of the latest tick that was used, by `key_of`."""

    def __init__(self, newest: dict[str, int], left_out: Counter[str]) -> None:
        self.newest, self._left_out = newest, left_out
        self._held: dict[str, Tick] = {}  # each symbol's latest old tick, until the feed proves to be on time
        self._warned_at = 0

    def used(self, tick: Tick) -> None:
        key = key_of(tick)
        self.newest[key] = max(self.newest.get(key, 0), tick.vendor_ts or tick.ts)

    def admit(self, ticks: list[Tick], sealed: int, opened: int) -> list[Tick]:
        """The ticks to use, all later than `sealed`. The latest calculation day began at `opened`."""
        admitted: list[Tick] = []
        for tick in ticks:
            if sealed - tick.ts <= MOVED_MS:
                self._add(tick, sealed, admitted)
                continue
            self._left_out["late"] += (held := self._held.get(key := key_of(tick))) is not None
            self._held[key] = held if held and held.ts > tick.ts else tick
        if self._held and any(tick.ts > sealed - MOVED_MS for tick in ticks):
            for tick in self._held.values():
                if opened and tick.ts >= max(opened, sealed - _FURTHEST_MS):
                    self._add(tick, sealed, admitted)
                else:
                    self._left_out["late"] += 1
            self._held.clear()
        elif ticks and self._held and sealed - self._warned_at > _WARN_EVERY_MS:
            self._warned_at, behind = sealed, span(sealed - max(tick.ts for tick in ticks))
            log.warning(
                "ticks are stamped %s before the last cut, and are not used; is the feed late?", behind
            )
        return admitted

    def give_up(self) -> None:
        self._left_out["late"] += len(self._held)
        self._held.clear()

    def _add(self, tick: Tick, sealed: int, admitted: list[Tick]) -> None:
        if tick.ts <= sealed:
            if tick.ts < self.newest.get(key_of(tick), 0):  # once moved, it would displace a newer price
                self._left_out["late"] += 1
                return
            tick = replace(tick, ts=sealed + 1, vendor_ts=tick.ts)
        self.used(tick)
        admitted.append(tick)
