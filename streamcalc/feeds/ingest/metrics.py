"""A feed's Prometheus metrics. Labels are fixed words, so the series stay few."""

from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from streamcalc.feeds.events import LeftOutCause, RejectCause
from streamcalc.feeds.ingest.pump import Intake

_PREFIX = "streamcalc_ingest_"


def _by(name: str, text: str, label: str, words: tuple[str, ...], counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(_PREFIX + name, text, labels=[label])
    for word in words:
        family.add_metric([word], counts[word])
    return family


class FeedCollector(Collector):
    """It reads the counts when asked, so that they cost a message nothing."""

    def __init__(self, intake: Intake) -> None:
        self._intake = intake

    def collect(self) -> Iterator[Metric]:
        intake = self._intake
        counts, inboxes, troubles = intake.counts, intake.inboxes, intake.source.troubles()
        yield CounterMetricFamily(_PREFIX + "messages", "Messages read.", counts.messages)
        yield _by("events", "Events given.", "type", ("trade", "quote", "fx"), counts.events)
        yield _by("left_out", "What gave no event.", "cause", get_args(LeftOutCause), counts.left_out)
        yield _by("rejects", "What did not fit the mapping.", "cause", get_args(RejectCause), counts.rejects)
        reconnects, size = sum(each.reconnects for each in inboxes), sum(each.size for each in inboxes)
        yield CounterMetricFamily(_PREFIX + "reconnects", "Connections lost or refused.", reconnects)
        yield GaugeMetricFamily(_PREFIX + "source_up", "1 while the source is connected.", not intake.trouble)
        yield GaugeMetricFamily(
            _PREFIX + "login_refused", "1 while the vendor refuses the login.", "login_refused" in troubles
        )
        yield GaugeMetricFamily(_PREFIX + "waiting_bytes", "Messages read and not yet converted.", size)


def feed_registry(intake: Intake) -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(FeedCollector(intake))
    return registry
