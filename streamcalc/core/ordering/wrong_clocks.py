"""Under the wall clock: finds the ticks whose own time is far from the time at which they came.

One from the future must not wait for its time, when it would pass for a fresh price. So it is rejected. One
from the past is used. Either leaves a MISTIMED row, by which the checks can name the offset.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from streamcalc.core.exact import Ints
from streamcalc.core.instants import DAY, SECOND, rfc3339, span
from streamcalc.core.limits import MAX_CLOCK_SECONDS
from streamcalc.core.model.events import Batch, Confirm, Hold, Override, Reject, Resume, TimedEvent, origin
from streamcalc.core.model.ticks import BAD, FX, HEARTBEAT, MISTIMED, ROW_BITS, Ticks, joined

TOLERANCE = MAX_CLOCK_SECONDS * SECOND
_STEP_SLACK = 10 * SECOND  # a step's rows had been read by about its time, whatever their records say


def screened(
    batch: Batch, written: Ints, time: int, early_until: int, source: str, names: Sequence[str]
) -> tuple[Batch, int]:
    """`written` is the log's time of each row, and `time` that of the step that takes them.

    A heartbeat with `early` says that its partition is sent ahead of time on purpose, for a day. Returns when
    that ends, too.
    """
    ticks, arrived = batch.ticks, np.minimum(written, time + _STEP_SLACK)
    offset = ticks.ts - arrived
    says_early = (ticks.kind == HEARTBEAT) & (ticks.low > 0)
    if np.abs(offset).max() <= TOLERANCE and not says_early.any():
        return batch, early_until
    until = np.maximum.accumulate(np.where(says_early, arrived + DAY, early_until))
    prices = (ticks.kind <= FX) & (arrived > until)
    ahead, behind = prices & (offset > TOLERANCE), prices & (offset < -TOLERANCE) & (arrived == written)
    rows = np.flatnonzero(ahead | behind)
    seconds, kinds = offset[rows] / SECOND, np.full(len(rows), MISTIMED, np.uint8)
    marks = Ticks(arrived[rows], kinds, ticks.slot[rows], seconds, seconds, ticks.position[rows])

    rows = np.flatnonzero(ahead)
    rows = rows[np.unique(ticks.position[rows] >> ROW_BITS, return_index=True)[1]]  # one for a whole frame
    rejects = [
        Reject(origin(source, at), f"ts: {rfc3339(ts)} is {span(by)} ahead of the clock", at=ts - by).of(
            ticks.named(row, names)
        )
        for row, at, ts, by in zip(
            rows.tolist(),
            *(column[rows].tolist() for column in (ticks.position, ticks.ts, offset)),
            strict=True,
        )
    ]
    kept = replace(ticks, ts=np.where(ahead, 0, ticks.ts), kind=np.where(ahead, np.uint8(BAD), ticks.kind))
    return Batch(joined([kept, marks]), batch.events, batch.rejects + rejects), int(until[-1])


def in_order_of_arrival(events: list[TimedEvent], arrivals: list[int | None]) -> list[TimedEvent]:
    """Operators' machines have clocks of their own, and a hold must never land after its resume.

    So a command is timed no later than it came, and no earlier than the one before it. It keeps its time if
    it was sent early on purpose (its arrival is None), or is further ahead than a clock is likely to be.
    """
    ordered, last = [], 0
    for timed, came in zip(events, arrivals, strict=True):
        if (
            came
            and isinstance(timed.event, Hold | Resume | Override | Confirm)
            and timed.ts - came <= TOLERANCE
        ):
            last = max(last, min(timed.ts, came))
            timed = replace(timed, ts=last, at=last)
        ordered.append(timed)
    return ordered
