"""Puts the events of any number of files in time order, in bounded memory.

Rows are sorted in runs and spilled to a temporary file in blocks, which are then merged by their first time.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Self

from msgspec import Struct

from streamcalc.core.instants import DAY, NEVER
from streamcalc.core.limits import MAX_GAP_DAYS
from streamcalc.core.model.events import Batch, Reject, TimedEvent, origin
from streamcalc.core.model.ticks import BAD, HEARTBEAT, NO_TICKS, REJECTED, Ticks, joined
from streamcalc.core.ordering.partition_queue import beyond_gap
from streamcalc.formats.event_files.spill import Spill, Spilled
from streamcalc.formats.events.timestamps import EARLIEST

_RUN = 1 << 17
_BLOCK = 1 << 14
_WINDOW = 1 << 16


class _Block(Struct, frozen=True):
    order: int  # settles ties in time
    source: str
    first: int
    ticks: Spilled


def _timed(ticks: Ticks) -> Ticks:
    """Without the rows that have no place in time: rejects, and heartbeats that only carry a report."""
    kind = ticks.kind
    return ticks[(kind != BAD) & (kind != REJECTED) & ((kind != HEARTBEAT) | (ticks.ts > EARLIEST))]


class TimeOrder:
    """Add every file in the order that is to settle ties; then read `windows` once.

    A contract's rejected trade has its place among the rest, but cannot make the input last longer. Those
    that are later than every event are left in `rejected_at_the_end`.
    """

    def __init__(self, on_reject: Callable[[Reject], None], names: Sequence[str] = ()) -> None:
        """`names` are the symbols by slot, for rejects to name."""
        self._on_reject, self._names = on_reject, names
        self._spill = Spill()
        self._blocks: list[_Block] = []
        self._events: list[TimedEvent] = []
        self._rejected: list[Ticks] = []
        self.rejected_at_the_end = NO_TICKS
        self._days: set[int] = set()
        self.rows = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spill.close()

    def add(self, source: str, batches: Iterable[Batch]) -> None:
        run: list[Ticks] = []
        count = 0
        for batch in batches:
            for reject in batch.rejects:
                self._on_reject(reject)
            if has_rejected := batch.ticks.kind.max(initial=0) == REJECTED:
                self._rejected.append(batch.ticks[batch.ticks.kind == REJECTED])
            self._events += batch.events
            run.append(_timed(batch.ticks) if has_rejected or batch.rejects or batch.events else batch.ticks)
            count += len(run[-1])
            # Joining batches is only of use for sorting them, or to make a block worth its upkeep.
            if count >= _RUN or (len(run) == 1 and count >= _BLOCK // 2 and run[0].is_in_time_order):
                self._write(source, run)
                run, count = [], 0
        self._write(source, run)

    def _write(self, source: str, parts: list[Ticks]) -> None:
        run = joined(parts).in_time_order()
        self.rows += len(run)
        for start in range(0, len(run), _BLOCK):
            block = run[start : start + _BLOCK]
            first, last = int(block.ts[0]), int(block.ts[-1])
            self._days.add(last // DAY)
            if first // DAY < last // DAY:
                days = block.ts // DAY
                self._days.update(days[:-1][days[:-1] < days[1:]].tolist())
            self._blocks.append(_Block(len(self._blocks), source, first, self._spill.write(block)))

    def first_time(self) -> int | None:
        return min((block.first for block in self._blocks), default=None)

    def _horizon(self, started_at: int | None) -> int:
        """The time from which events are past a gap that is too long to be true."""
        days = sorted(self._days)
        reached = started_at // DAY if started_at else days[0]
        for day in days:
            if day > reached + MAX_GAP_DAYS:
                return day * DAY
            reached = max(reached, day)
        return NEVER

    def windows(self, started_at: int | None, *, any_gap: bool = False) -> Iterator[Batch]:
        """Batches in time order, each wholly earlier than the next."""
        self.rejected_at_the_end = joined(self._rejected).in_time_order()
        if not self._blocks:
            return
        horizon = NEVER if any_gap else self._horizon(started_at)
        events = sorted(self._events, key=attrgetter("ts"))
        unread = sorted(self._blocks, key=attrgetter("first"), reverse=True)
        loaded: dict[int, Ticks] = {}
        while unread:
            count = 0
            while unread and count < _WINDOW:
                block = unread.pop()
                loaded[block.order] = self._within(self._spill.read(block.ticks), horizon, block.source)
                count += block.ticks.rows
            boundary = min(unread[-1].first if unread else NEVER, horizon)
            parts = []
            for order in sorted(loaded):
                end = int(loaded[order].ts.searchsorted(boundary))
                parts.append(loaded[order][:end])
                if len(rest := loaded.pop(order)[end:]):
                    loaded[order] = rest
            end = bisect_left(events, boundary, key=attrgetter("ts"))
            if len(ticks := joined(parts).in_time_order()):
                yield Batch(self._with_rejected(ticks), events[:end])
                del events[:end]

    def _with_rejected(self, ticks: Ticks) -> Ticks:
        rejected = self.rejected_at_the_end
        if not (count := int(rejected.ts.searchsorted(ticks.ts[-1], "right"))):
            return ticks
        self.rejected_at_the_end = rejected[count:]
        return joined([rejected[:count], ticks]).in_time_order()

    def _within(self, ticks: Ticks, horizon: int, source: str) -> Ticks:
        end = int(ticks.ts.searchsorted(horizon))
        events = {timed.origin: timed.event for timed in self._events} if end < len(ticks) else {}
        for row in range(end, len(ticks)):
            reject = Reject(origin(source, int(ticks.position[row])), beyond_gap(int(ticks.ts[row])))
            self._on_reject(reject.of(events.get(reject.origin) or ticks.named(row, self._names)))
        return ticks[:end]
