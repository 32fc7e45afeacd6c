"""When to cut, under each clock. Each yields stretches of time whose input has been read."""

import logging
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass

from streamcalc.core.instants import SECOND
from streamcalc.core.ordering.partition_queue import beyond_gap
from streamcalc.core.partitioned_run import PartitionedRun
from streamcalc.host_clock import CLOCK
from streamcalc.logs.log import InputEnds
from streamcalc.run.inputs import Inputs

logger = logging.getLogger(__name__)

_BACKLOG = 5 * SECOND  # a cut that is later than this is worked off as under the event clock
_LONG_READ = 120 * SECOND
_IDLE_SECONDS = 1.0
_QUIET_SECONDS = 30


@dataclass(frozen=True)
class Ready:
    """Cuts up to `time` can be made. With `as_read`, all that was read counts, in any order."""

    time: int
    lag: int  # records that the log had, and that are not yet read
    as_read: bool = False
    blocked: Sequence[str] = ()  # partitions that an open transaction keeps from being read to their ends


async def event_clock(run: PartitionedRun, inputs: Inputs) -> AsyncIterator[Ready]:
    queues, ends = run.queues, await inputs.ends()
    asked = moved = time.monotonic()
    passed, told = -1, False
    while True:
        await inputs.poll(0.1, lambda queue: queue.passed <= passed)  # noqa: B023
        now, before = time.monotonic(), passed
        if now - asked > _IDLE_SECONDS:  # also how a dead broker is noticed
            ends, asked = await inputs.ends(), now
        passed = min(queue.passed for queue in queues.values())
        if passed > before:
            moved, told = now, False
        elif (
            now - moved > _QUIET_SECONDS
            and not told
            and any(queue.passed > passed for queue in queues.values())
        ):
            slow = [name for name, queue in queues.items() if queue.passed == passed]
            logger.warning("cuts are waiting for an event or a heartbeat on %s", ", ".join(slow[:10]))
            for name in slow[:10]:
                if too_far := queues[name].too_far:
                    logger.warning(
                        "%s had a record that could not move its clock: %s", name, beyond_gap(too_far)
                    )
            told = True
        yield Ready(passed, inputs.lag(ends))


async def wall_clock(
    run: PartitionedRun, inputs: Inputs, input_ends: InputEnds, grace: int
) -> AsyncIterator[Ready]:
    await input_ends.ends(wait=True)  # so that one that was stuck before a restart is known to be
    while True:
        horizon = CLOCK.now() - grace
        offsets, blocked = await input_ends.ends(wait=run.engine.next_cut <= horizon)
        ends = inputs.as_positions(offsets)
        while unread := [queue for queue, end in ends.items() if queue.end < end]:
            passed = min(queue.passed for queue in unread)
            yield Ready(min(passed, horizon - _BACKLOG), inputs.lag(ends), blocked=blocked)
            await inputs.poll_towards(lambda queue: queue in unread and queue.passed <= passed)  # noqa: B023
        yield Ready(horizon - _BACKLOG, 0, blocked=blocked)
        if CLOCK.now() - horizon > _LONG_READ:  # what was read meanwhile would seem to be from the future
            continue
        yield Ready(horizon, 0, as_read=True, blocked=blocked)
        wake = min(run.engine.next_cut + grace, CLOCK.now() + int(_IDLE_SECONDS * SECOND))
        while (left := wake - CLOCK.now()) > 0:
            await inputs.poll(left / SECOND, lambda queue: True)
