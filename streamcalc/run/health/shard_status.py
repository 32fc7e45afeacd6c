"""What an operator sees of a shard: its metrics, its readiness, and a log that bad input cannot flood."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date
from functools import partial
from typing import Any

from streamcalc.core.engine import Engine
from streamcalc.core.exact import Ints, Mask
from streamcalc.core.instants import NEVER, SECOND
from streamcalc.core.model.calendars import Calendar, calendar_warnings
from streamcalc.core.model.events import Batch
from streamcalc.core.model.records import (
    COVERAGE_PLACES,
    DOUBT_CAUSES,
    NOTICE_CAUSES,
    DayOpened,
    DoubtCause,
    Levels,
    Notice,
    Output,
)
from streamcalc.core.model.reject_causes import REJECT_CAUSES, cause_of_reject
from streamcalc.core.model.ticks import FX, HEARTBEAT, MISTIMED
from streamcalc.formats.stored.journal import Clock
from streamcalc.host_clock import CLOCK
from streamcalc.publish.status.records import DUE_KINDS, Due
from streamcalc.run.commits import Draft
from streamcalc.run.health.metrics import Metrics

logger = logging.getLogger(__name__)

_CAUGHT_UP_SECONDS = 30
_LINES_A_MINUTE = 10
_COUNTED = ("levels", "notices")


class Throttle:
    """Lets a few warnings through each minute, and then says how many it kept back."""

    def __init__(self, what: str) -> None:
        self._what, self._since, self._count = what, time.monotonic(), 0

    def sum_up(self) -> None:
        """Ends a minute that is over."""
        if time.monotonic() - self._since > 60:
            if self._count > _LINES_A_MINUTE:
                logger.warning("%d more %s were not logged", self._count - _LINES_A_MINUTE, self._what)
            self._since, self._count = time.monotonic(), 0

    def warn(self, message: str) -> None:
        self.sum_up()
        self._count += 1
        if self._count <= _LINES_A_MINUTE:
            logger.warning("%s", message)


class ShardStatus:
    def __init__(
        self, metrics: Metrics, number: int, clock: Clock, troubles: Callable[[], dict[str, str]] = dict
    ) -> None:
        """`troubles` are the worker's own, by cause."""
        self._troubles = troubles
        self._metrics, self._shard, self._clock = metrics, str(number), clock
        self._engine: Engine | None = None
        self.indices: list[str] = []
        self.refused: Mapping[str, str] = {}  # why, by family or calendar
        self._caught_up_at, self._read_to_end = -float("inf"), False
        self._last_cut, self._next_cut = 0, NEVER
        self._lag, self._began_at = 0, time.monotonic()
        self._uncommitted: dict[int, float] = {}  # cuts by their time: when each was due
        self._last_level = CLOCK.seconds()
        self._open: dict[str, Levels] = {}  # the last cut of each open group, by its first family
        self._rejects, self._notices = Throttle("rejects"), Throttle("notices")
        self._warned: dict[str, date] = {}
        self._gauges = {
            metrics.last_level_age: lambda: CLOCK.seconds() - self._last_level,
            metrics.cut_overdue: self._overdue,
            metrics.cut_ahead: self._cut_ahead,
            metrics.coverage: lambda: min(map(_lowest_coverage, list(self._open.values())), default=1),
            metrics.indicative: lambda: sum(map(_count_indicative, list(self._open.values()))),
            metrics.held: self._held,
            metrics.refused: lambda: len(self.refused),
        }
        for gauge, read in self._gauges.items():
            gauge.labels(self._shard).set_function(read)
        # Prometheus sees no increase in a series that is born above zero.
        for metric in (metrics.events, metrics.late_ticks, metrics.restarts, metrics.cut_latency):
            metric.labels(self._shard)
        for reason in REJECT_CAUSES:
            metrics.rejects.labels(self._shard, reason)
        for doubt in DOUBT_CAUSES:
            metrics.in_doubt.labels(self._shard, doubt).set_function(partial(self._in_doubt, doubt))
            metrics.doubted_closes.labels(self._shard, doubt)
        for cause in NOTICE_CAUSES:
            metrics.notices.labels(self._shard, cause)
        for kind in _COUNTED:
            metrics.records.labels(self._shard, kind)
        self.reported([], 0)

    def release(self) -> None:
        """The shard has gone to another worker, whose gauges are now the true ones."""
        for gauge in (*self._gauges, self._metrics.consumer_lag):
            with suppress(KeyError):
                gauge.remove(self._shard)
        for doubt in DOUBT_CAUSES:
            with suppress(KeyError):
                self._metrics.in_doubt.remove(self._shard, doubt)
        for gauge in (self._metrics.due, self._metrics.due_needs_person, self._metrics.due_seconds_left):
            for kind in DUE_KINDS:
                with suppress(KeyError):
                    gauge.remove(self._shard, kind)

    def reported(self, due: Iterable[Due], now: int) -> None:
        """Takes what is due, at the run's time `now`."""
        metrics, by_kind = self._metrics, {kind: list[Due]() for kind in DUE_KINDS}
        for each in due:
            by_kind[each.kind].append(each)
        for kind, own in by_kind.items():
            nearest = min((each.deadline.timestamp() for each in own), default=math.inf)
            metrics.due.labels(self._shard, kind).set(sum(each.count for each in own))
            metrics.due_needs_person.labels(self._shard, kind).set(sum(e.count for e in own if e.since))
            metrics.due_seconds_left.labels(self._shard, kind).set(nearest - now // SECOND)

    def _in_doubt(self, cause: DoubtCause) -> int:
        return sum(len(levels.doubted(cause)) for levels in list(self._open.values()))

    @property
    def is_ready(self) -> bool:
        caught_up = (
            time.monotonic() - self._caught_up_at < _CAUGHT_UP_SECONDS
            and self._overdue() < _CAUGHT_UP_SECONDS
        )
        return self._engine is not None and caught_up

    def health(self, grace: float) -> dict[str, Any]:
        """For the desk."""
        is_behind = time.monotonic() - max(self._caught_up_at, self._began_at) > _CAUGHT_UP_SECONDS
        return {
            "lag": self._lag,
            "overdue": round(max(0, self._overdue() - grace), 1),
            "is_behind": is_behind,
            "troubles": self._troubles() | self._clock_trouble(),
        }

    def _clock_trouble(self) -> dict[str, str]:
        if self._clock == "event":
            return {}
        if (ahead := self._cut_ahead()) > _CAUGHT_UP_SECONDS:
            reason = f"cuts were made up to {ahead:,.0f} seconds ahead of the host's clock, and wait for it"
            return {"host_clock": reason}
        return {"host_clock": trouble} if (trouble := CLOCK.trouble) else {}

    def _cut_ahead(self) -> float:
        """Of the clock, in seconds. A run that was started while its host's clock was fast leaves this."""
        return (
            max(0, (self._engine.now - CLOCK.now()) / SECOND) if self._engine and self._clock == "wall" else 0
        )

    def _overdue(self) -> float:
        if self._clock == "event":
            return 0
        due = min([*list(self._uncommitted), self._engine.next_cut if self._engine else self._next_cut])
        return max(0, CLOCK.seconds() - due / SECOND)

    def _held(self) -> int:
        return sum(len(s.held) for s in self._engine.groups) if self._engine else 0

    def began(self, engine: Engine, refused: Mapping[str, str] = {}) -> None:
        self._engine, self._last_cut, self.refused = engine, 0, refused
        self.indices = [series.id for group in engine.groups for series in group.series]
        self._uncommitted.clear()
        self._began_at = time.monotonic()

    def ended(self) -> None:
        if self._engine:
            self._next_cut = self._engine.next_cut
        self._engine, self._caught_up_at, self._read_to_end = None, -float("inf"), False

    def restarting(self) -> None:
        self._metrics.restarts.labels(self._shard).inc()

    def reading(self, lag: int) -> None:
        self._metrics.consumer_lag.labels(self._shard).set(lag)
        if self._read_to_end:  # at the last call, so what had been read by then is now calculated too
            self._caught_up_at = time.monotonic()
        self._lag, self._read_to_end = lag, not lag
        self._rejects.sum_up()
        self._notices.sum_up()

    def observe(self, batch: Batch, outputs: list[Output]) -> None:
        self.admitted(batch)
        for output in outputs:
            match output:
                case Levels():
                    self.calculated(output)
                case Notice():
                    self.noticed(output)
                case DayOpened() if self._engine:
                    self.watch_calendars(self._engine.market.calendars_in_use, output.date)

    def admitted(self, batch: Batch) -> None:
        ticks = batch.ticks
        self._metrics.events.labels(self._shard).inc(
            int(((ticks.kind != HEARTBEAT) & (ticks.kind != MISTIMED)).sum())
        )
        if len(ticks) and ticks.ts.min() <= self._last_cut:
            late = int(((ticks.ts <= self._last_cut) & (ticks.kind <= FX)).sum())
            self._metrics.late_ticks.labels(self._shard).inc(late)

    def calculated(self, levels: Levels) -> None:
        self._last_cut = max(self._last_cut, levels.ts)
        if levels.published is None or levels.published.any():  # with all held, nobody waits for a commit
            self._uncommitted[levels.ts] = levels.ts / SECOND if self._clock == "wall" else CLOCK.seconds()
        self._open[levels.series[0].family] = levels
        if levels.close:
            del self._open[levels.series[0].family]
            for cause in levels.verdict.doubted:
                self._metrics.doubted_closes.labels(self._shard, cause).inc(
                    len(levels.doubted(cause, indicative=True))
                )

    def noticed(self, notice: Notice) -> None:
        self._metrics.notices.labels(self._shard, notice.cause).inc()
        self._notices.warn(f"{notice.series.id} is {notice.status}: {notice.reason}")

    def watch_calendars(self, calendars: Iterable[Calendar], day: date) -> None:
        """Warns once a day of each that is ending."""
        self._metrics.watch_calendars(calendars := list(calendars))
        for warning in calendar_warnings(calendars, day):
            if self._warned.get(warning) != day:
                self._warned[warning] = day
                logger.warning("%s", warning)

    def committed(self, draft: Draft) -> None:
        metrics, now = self._metrics, CLOCK.seconds()
        for ts in [ts for ts in list(self._uncommitted) if draft.steps and ts <= draft.steps[-1].time]:
            metrics.cut_latency.labels(self._shard).observe(now - self._uncommitted.pop(ts))
        for kind, ids, _ in draft.records:
            if kind in _COUNTED and ids:
                metrics.records.labels(self._shard, kind).inc(len(ids))
                self._last_level = now if kind == "levels" else self._last_level
        for reject in draft.rejects:
            metrics.rejects.labels(self._shard, cause_of_reject(reject)).inc()
            self._rejects.warn(f"rejected {reject}")


def _published(levels: Levels, column: Ints | Mask) -> Ints | Mask:
    """A held index has a row in each cut, but no level."""
    return column if levels.published is None else column[levels.published]


def _lowest_coverage(levels: Levels) -> float:
    coverage = _published(levels, levels.verdict.coverage)
    return float(coverage.min()) / 10.0**COVERAGE_PLACES if len(coverage) else 1


def _count_indicative(levels: Levels) -> int:
    return int((~_published(levels, levels.verdict.firm)).sum())
