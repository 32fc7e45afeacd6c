"""Prometheus metrics. Labels are shards, calendars and fixed words, never indices, so the series stay few."""

from collections.abc import Iterable
from datetime import UTC, datetime
from functools import partial

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from streamcalc.core.instants import SECOND
from streamcalc.core.model.calendars import Calendar
from streamcalc.host_clock import CLOCK

_SECONDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 15, 30, 60)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]  # they would double every counter
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, ["shard", *labels], "streamcalc", registry=registry)

        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(name, text, labels, "streamcalc", registry=registry)

        self.events = counter(
            "events", "Input events, good or bad, other than heartbeats. A frame's rows are one each."
        )
        self.rejects = counter(
            "rejects", "Rejects, by the field at fault, or else json, not_applied or other.", "reason"
        )
        self.late_ticks = counter("late_ticks", "Ticks that came after a cut for which they were in time.")
        self.records = counter("records", "Levels and notices committed.", "kind")
        self.restarts = counter("shard_restarts", "Recoveries after an error or after being fenced.")
        self.cut_latency = Histogram(
            "cut_latency_seconds",
            "To a cut's commit: from its time under the wall clock, else from its calculation.",
            ["shard"],
            "streamcalc",
            registry=registry,
            buckets=_SECONDS,
        )
        self.consumer_lag = gauge(
            "consumer_lag_records", "Input records that the log has and that are unread.", "shard"
        )
        self.last_level_age = gauge(
            "last_level_age_seconds",
            "Since this worker committed a level. It grows while indices are closed.",
            "shard",
        )
        self.cut_overdue = gauge(
            "cut_overdue_seconds", "How long the next cut is past its time (wall clock).", "shard"
        )
        self.cut_ahead = gauge(
            "cut_ahead_seconds", "How far cuts have been made ahead of the clock (wall clock).", "shard"
        )
        self.clock_step = gauge(
            "host_clock_step_seconds", "How far the host's clock has jumped, until that is believed."
        )
        self.clock_step.set_function(lambda: CLOCK.step / SECOND)
        self.disk_low = gauge("disk_nearly_full", "1 while the disk of a run on one machine is nearly full.")
        self.failed_files = gauge("failed_files", "Files in any inbox's failed/ that nobody has dealt with.")
        self.coverage = gauge(
            "coverage_min_ratio",
            "The lowest coverage of any open index that is not held, or else 1.",
            "shard",
        )
        self.indicative = gauge("indices_indicative", "Open indices whose last level is indicative.", "shard")
        self.in_doubt = gauge(
            "indices_in_doubt", "Open indices whose last level gives this doubt.", "shard", "cause"
        )
        self.doubted_closes = counter(
            "doubted_closes", "Indicative closes, by each doubt that they give.", "cause"
        )
        self.notices = counter("notices", "Notices calculated.", "cause")
        self.held = gauge("families_held", "Families that are held.", "shard")
        self.due = gauge(
            "due", "Things that are due, each counted for every family that it is due for.", "shard", "kind"
        )
        self.due_needs_person = gauge(
            "due_needs_person", "Those of them that need a person now.", "shard", "kind"
        )
        self.due_seconds_left = gauge(
            "due_seconds_left",
            "From the run's time to the nearest of their deadlines. Negative once past, and +Inf with none.",
            "shard",
            "kind",
        )
        self.refused = gauge(
            "definitions_refused",
            "Families and calendars that do not run as this worker's files say.",
            "shard",
        )
        self.calendar_days_left = gauge(
            "calendar_days_left",
            "Until a calendar's last known day. Negative once it has run out.",
            "calendar",
        )
        self.shards_owned = gauge("shards_owned", "Shards given to this worker.")
        self.standby_behind = gauge(
            "standby_behind_seconds",
            "Since this standby last had all that was committed, for each shard that it follows.",
            "shard",
        )
        self.shards = gauge("shards", "Shards of the whole run.")
        self.mqtt_connected = gauge(
            "mqtt_connected", "1 while MQTT is connected; no series without --mqtt.", "broker"
        )
        self.mqtt_topics_left_out = gauge(
            "mqtt_topics_left_out", "Topics whose latest record is over the broker's packet limit.", "broker"
        )

    def watch_calendars(self, calendars: Iterable[Calendar]) -> None:
        for calendar in calendars:
            self.calendar_days_left.labels(calendar.name).set_function(partial(_days_left, calendar))


def _days_left(calendar: Calendar) -> int:
    today = datetime.now(UTC).date()
    return (calendar.known_until(today) - today).days
