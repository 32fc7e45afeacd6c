"""Tells the calculator when a live feed was listened to, so that it can find what was lost.

A report rides on a heartbeat, since readers that do not know it ignore a field but would reject a type.
`core/market/feed_gaps.py` reads them.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from streamcalc.feeds.events import Quote, Tick, Trade
from streamcalc.feeds.sources.inbox import Delivery
from streamcalc.feeds.sources.source import Source
from streamcalc.feeds.times import now_ms

Report = dict[str, Any]

_EVERY_MS = 1000
_PAUSE_MS = 3000
_NAME_AGAIN_MS = 300_000  # for a calculator that began to read after the symbols were named
_MOST_DELAY_MS = 3_600_000  # a feed that is later than this is playing history
_MOST_NAMES = 2000  # which keeps a report under Kafka's default limit on a record


class _Names:
    """The symbols that have had one kind of price since the last break."""

    def __init__(self) -> None:
        self.heard: set[str] = set()
        self.untold: set[str] = set()

    def add(self, symbols: set[str]) -> None:
        self.untold |= (new := symbols - self.heard)
        self.heard |= new

    def tell_again(self) -> None:
        self.untold = set(self.heard)

    def told(self) -> Iterator[list[str]]:
        names, self.untold = sorted(self.untold), set()
        return (names[n : n + _MOST_NAMES] for n in range(0, len(names), _MOST_NAMES))


class Listening:
    """For each delivery, ask for the reports that go `before` its ticks, and then for those `after` them."""

    def __init__(self, name: str, source: Source) -> None:
        self._name, self._source = name, source
        self._began: int | None = None  # None: the source goes on from where it was left
        self._traded, self._quoted = _Names(), _Names()
        self._is_up = source.keeps_messages
        self._is_new = True  # whether the calculator is yet to hear of `_began`
        self._sure_at = 0  # all that came up to this wall time has been handed on
        self._newest = self._delay = 0
        self._told_at = self._named_at = self._first_at = 0

    def before(self, ticks: Sequence[Tick], delivery: Delivery, *, has_clock: bool) -> list[Report]:
        """News of a break or a pause goes first, so that a backlog's cuts are made in the knowledge of it.

        `has_clock` says that a heartbeat has gone out.
        """
        if delivery.began_at:
            self._traded, self._quoted, self._is_up = _Names(), _Names(), True
        if began := delivery.thinned_at or delivery.began_at:
            self._began, self._sure_at, self._is_new = max(began, self._told_at + 1), began, True
            self._tell_again()  # thinning has kept the newest price of each
        if not self._is_up or delivery.is_recording:
            return []
        if self._source.may_be_recording and not (ticks or has_clock or self._first_at):
            return []
        first = delivery.messages[0][3] if delivery.messages else None
        self._sure_at = self._sure_at or first or delivery.whole_at or 0
        has_paused = self._heard_until(delivery) and now_ms() - self._told_at > _PAUSE_MS
        return [self._report()] if self._sure_at and (self._is_new or has_paused) else []

    def after(self, ticks: Sequence[Tick], delivery: Delivery, *, has_clock: bool) -> list[Report]:
        if delivery.is_recording:
            return []
        self._note(ticks, delivery)
        if not self._is_up or self._is_new:
            return []
        now, heard_until = now_ms(), self._heard_until(delivery)
        self._sure_at = heard_until or self._sure_at
        if now - self._named_at > _NAME_AGAIN_MS:
            self._tell_again()
        reports, is_over = [], bool(delivery.broke_at or delivery.ended)
        # Names wait a moment for a heartbeat's time, which gives them their place in a replay.
        if is_over or (heard_until and (has_clock or now - self._first_at > _PAUSE_MS)):
            for field, names in (("symbols", self._traded), ("quoted", self._quoted)):
                reports += [self._report() | {field: some} for some in names.told()]
        if is_over:
            self._is_up = False
            has_no_more = delivery.complete and not self._source.is_up_while_open
            reports.append(self._report() | {"ended": "complete" if has_no_more else "stopped"})
        elif heard_until and now - self._told_at >= _EVERY_MS:
            reports.append(self._report())
        return reports

    def _heard_until(self, delivery: Delivery) -> int | None:
        """None if the delivery does not show that the source is up."""
        if self._source.is_up_while_open and not delivery.backlog:
            return delivery.taken_at
        return delivery.broke_at or delivery.whole_at or delivery.last_arrival

    def _note(self, ticks: Sequence[Tick], delivery: Delivery) -> None:
        if ticks and (arrived := delivery.last_arrival):
            self._measure_delay(ticks, arrived)
        self._traded.add({tick.symbol for tick in ticks if type(tick) is Trade} | delivery.repeated)
        self._quoted.add({tick.symbol for tick in ticks if type(tick) is Quote})

    def _measure_delay(self, ticks: Sequence[Tick], arrived: int) -> None:
        """A symbol's first price may be a snapshot of any age, so it cannot show that the feed is late."""
        times = [tick.ts for tick in ticks]
        if (newest := max(times)) > self._newest:
            symbol, delay, self._newest = ticks[times.index(newest)].symbol, arrived - newest, newest
            if delay < self._delay or symbol in self._traded.heard or symbol in self._quoted.heard:
                self._delay = delay if delay < _MOST_DELAY_MS else 0

    def _tell_again(self) -> None:
        self._named_at = now_ms()
        self._traded.tell_again()
        self._quoted.tell_again()

    def _report(self) -> Report:
        now = self._told_at = max(now_ms(), self._told_at, self._began or 0)
        self._is_new, self._first_at = False, self._first_at or now
        since = {"from": self._began} if self._began else {}
        return {"name": self._name, **since, "to": now, "lag": now - self._sure_at + self._delay}
