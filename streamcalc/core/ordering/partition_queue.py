"""Merges partitions by event time.

Each row of a partition has a time at which it is *due*: the latest time that the partition had shown up to
and including that row. Due times never fall, so "the partition up to where it passed T" is a prefix, and one
position for each partition says exactly what a cut had seen. The journal records those positions.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.exact import Ints, Mask
from streamcalc.core.instants import DAY, HOUR, NEVER, rfc3339
from streamcalc.core.limits import MAX_GAP_DAYS, MAX_HOURS_AHEAD
from streamcalc.core.model.events import Batch, Reject, origin
from streamcalc.core.model.ticks import BAD, FX, HEARTBEAT, REJECTED, ROW_BITS, Ticks, joined
from streamcalc.core.ordering.wrong_clocks import TOLERANCE, in_order_of_arrival, screened


class Place(Struct, frozen=True, array_like=True):
    """The position of a partition's next row, and the due time of the one before it."""

    position: int
    clock: int = 0
    early_until: int = 0  # see wrong_clocks

    @property
    def offset(self) -> int:
        return self.position >> ROW_BITS


def beyond_gap(ts: int) -> str:
    return f"ts: {rfc3339(ts)} is more than {MAX_GAP_DAYS} days after the event before it, or the start date"


class PartitionQueue:
    """One partition's rows that have been read, and that the engine has not yet been given."""

    def __init__(
        self,
        source: str,
        place: Place,
        started_at: int,
        *,
        checks_clock: bool = True,
        names: Sequence[str] = (),
    ) -> None:
        """`names` are the symbols by slot, for rejects to name."""
        self._names = names
        self.source, self.place, self._checks_clock = source, place, checks_clock
        self.too_far: int | None = None  # the time of the last row that was refused for being ahead
        self.latest_tick = 0  # the time on the last price that was read
        self._started_at = started_at
        self.read_again(takes_new_forms=True)

    def read_again(self, *, takes_new_forms: bool) -> None:
        """Forgets the rows that the engine has not been given."""
        self.takes_new_forms = takes_new_forms  # how its records are to be decoded
        self.rows = 0
        self.end = self.place.position  # every row before this position has been read
        self._clock = self.place.clock
        self._pending: deque[tuple[Batch, Ints, Ints | None]] = deque()

    @property
    def passed(self) -> int:
        """No row that is still to be read can be due by this time."""
        return self._clock - 1

    @property
    def next_due(self) -> int | None:
        return int(self._pending[0][1][0]) if self._pending else None

    def add(self, batch: Batch, next_offset: int, written: Ints | None = None, now: int = NEVER) -> None:
        """`written`, under the wall clock, is when the log took each row's record. No row is due after that,
        nor after `now`, and one from the future does not hold back those behind it.
        """
        if len(batch.ticks) and batch.ticks.position[0] < self.end:  # the rest of a frame that was part taken
            first = int(np.searchsorted(batch.ticks.position, self.end))
            batch, written = _split(batch, first)[1], None if written is None else written[first:]
        self.end = max(self.end, next_offset << ROW_BITS)
        ticks = batch.ticks
        if not len(ticks):
            return
        if (prices := ticks.kind <= FX).any():
            self.latest_tick = int(ticks.ts[-1 - prices[::-1].argmax()])
        ts = np.where(ticks.kind == REJECTED, 0, ticks.ts) if batch.rejects else ticks.ts
        shown = ts + (ticks.kind == HEARTBEAT)  # a heartbeat at T passes T; an event at T does not
        ahead = self._beyond_gap(ts) if written is None else ts > written + MAX_HOURS_AHEAD * HOUR
        if ahead is not None and ahead.any():
            self.too_far = int(ticks.ts[ahead][-1])
            batch, shown = self._without(batch, ahead, by_gap=written is None), np.where(ahead, 0, shown)
        if written is not None:
            came = np.minimum(written, now) if self._checks_clock else written
            shown = np.where(self._checks_clock & (shown - TOLERANCE > came), 0, np.minimum(shown, came))
        due = np.maximum.accumulate(shown)
        np.maximum(due, self._clock, out=due)
        self._clock = int(due[-1])
        if batch.rejects:  # a rejected trade that is far ahead would wait in the engine for ever
            ticks, horizon = batch.ticks, np.maximum(due, self._started_at) + MAX_GAP_DAYS * DAY
            batch = replace(batch, ticks=_blanked(ticks, (ticks.kind == REJECTED) & (ticks.ts > horizon)))
        self._pending.append((batch, due, written if self._checks_clock else None))
        self.rows += len(due)

    def _beyond_gap(self, ts: Ints) -> Mask | None:
        day = max(self._clock - 1, self._started_at) // DAY
        if ts.max() // DAY <= day + MAX_GAP_DAYS:
            return None
        ahead = np.zeros(len(ts), bool)
        for n, each in enumerate((ts // DAY).tolist()):  # rare: only in a batch that reaches past the gap
            ahead[n] = each > day + MAX_GAP_DAYS
            day = day if ahead[n] else max(day, each)
        return ahead

    def _without(self, batch: Batch, ahead: Mask, *, by_gap: bool) -> Batch:
        ticks, too_early = batch.ticks, f"is more than {MAX_HOURS_AHEAD} hours after Kafka took the record"
        rows = np.flatnonzero(ahead).tolist()
        refused = {int(ticks.position[row]): (int(ticks.ts[row]), row) for row in rows}
        events = {timed.position: timed.event for timed in batch.events}
        rejects = [reject for reject in batch.rejects if reject.position not in refused] + [
            Reject(
                origin(self.source, at),
                beyond_gap(ts) if by_gap else f"ts: {rfc3339(ts)} {too_early}",
                position=at,
            ).of(events.get(at) or ticks.named(row, self._names))
            for at, (ts, row) in refused.items()
        ]
        return Batch(
            _blanked(ticks, ahead),
            [timed for timed in batch.events if timed.position not in refused],
            sorted(rejects, key=lambda reject: reject.position),
        )

    def boundary(self, time: int) -> int:
        """The position of the first row that is due after `time`."""
        for batch, due, _ in self._pending:
            if (first := due.searchsorted(time, "right")) < len(due):
                return int(batch.ticks.position[first])
        return self.end

    def take(self, position: int, time: int, orders_commands: bool = False) -> Batch:
        """The rows before `position`, for a step at `time`. Events and rejects are timed by when they were
        due.

        Under the wall clock an event keeps its own time, since due times there depend on the reader's clock.
        An operator's command is timed by its arrival, if `orders_commands`.
        """
        parts, events, rejects, clock, early_until = [], [], [], self.place.clock, self.place.early_until
        arrivals: list[int | None] = []
        while self._pending and self._pending[0][0].ticks.position[0] < position:
            batch, due, written = self._pending.popleft()
            positions = batch.ticks.position
            if positions[-1] >= position:
                count = int(positions.searchsorted(position))
                batch, rest = _split(batch, count)
                self._pending.appendleft((rest, due[count:], None if written is None else written[count:]))
            count = len(batch.ticks)
            clock, self.rows = int(due[count - 1]), self.rows - count
            rejects += [replace(r, at=int(due[positions.searchsorted(r.position)])) for r in batch.rejects]
            if written is None:
                events += [
                    replace(e, at=max(e.ts, int(due[positions.searchsorted(e.position)])))
                    for e in batch.events
                ]
            else:
                batch, early_until = screened(
                    replace(batch, rejects=[]), written[:count], time, early_until, self.source, self._names
                )
                events += batch.events
                if orders_commands and batch.events:
                    came = written[positions.searchsorted([timed.position for timed in batch.events])]
                    arrivals += [at if at > early_until else None for at in np.minimum(came, time).tolist()]
                rejects += batch.rejects
            parts.append(batch.ticks)
        self.place = Place(position, clock, early_until)
        return Batch(joined(parts), in_order_of_arrival(events, arrivals) if arrivals else events, rejects)


def _blanked(ticks: Ticks, rows: Mask) -> Ticks:
    return replace(ticks, ts=np.where(rows, 0, ticks.ts), kind=np.where(rows, np.uint8(BAD), ticks.kind))


def _split(batch: Batch, count: int) -> tuple[Batch, Batch]:
    ticks, events, rejects = batch.ticks, batch.events, batch.rejects
    if count == len(ticks):
        return batch, Batch(ticks[count:])
    cut = ticks.position[count]
    return (
        Batch(
            ticks[:count], [e for e in events if e.position < cut], [r for r in rejects if r.position < cut]
        ),
        Batch(
            ticks[count:], [e for e in events if e.position >= cut], [r for r in rejects if r.position >= cut]
        ),
    )
