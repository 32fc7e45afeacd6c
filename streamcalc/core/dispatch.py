"""Takes each rare event to where it has its effect: the market, or the families that it concerns."""

from collections.abc import Collection, Sequence

from streamcalc.core.cuts.cut_group import CutGroup
from streamcalc.core.cuts.equity_group import EquityGroup
from streamcalc.core.cuts.futures_group import FuturesGroup
from streamcalc.core.market.announcements import Announced, key_of
from streamcalc.core.market.last_prices import Overridden
from streamcalc.core.market.market import Market
from streamcalc.core.model import events
from streamcalc.core.model.events import Reject, TimedEvent
from streamcalc.core.model.records import Output


class Dispatch:
    """Other engines have the families that are `elsewhere`."""

    def __init__(
        self, market: Market, groups: Sequence[CutGroup], elsewhere: Collection[str], out: list[Output]
    ) -> None:
        self._market, self._groups, self._elsewhere, self._out = market, groups, elsewhere, out
        self.group_of = {name: group for group in groups for name in group.families}
        self.futures = [group for group in groups if isinstance(group, FuturesGroup)]
        self._equities = [group for group in groups if isinstance(group, EquityGroup)]

    def handle(self, timed: TimedEvent) -> None:
        match event := timed.event:
            case events.Fixing():
                self._market.fixings.add(event.name, event.pair, event.date, event.rate, timed.ts)
            case events.Settlement():
                for futures in self.futures:
                    futures.settled(timed, event)
            case events.Override():
                self._override(timed, event)
            case events.Hold() if group := self._group(timed, event.family):
                group.publication.hold(event.family, timed.at, f"held by {event.who}: {event.why}")
            case events.Resume() if group := self._group(timed, event.family):
                group.resume(event.family, timed.at, f"resumed by {event.who}: {event.why}")
            case events.Rebalance() if group := self._group(timed, event.family):
                if isinstance(group, EquityGroup):
                    self._announce(timed, event)
                else:
                    self._reject(timed, "family: a futures family has no members to rebalance", event.family)
            case events.Action() | events.Withdrawal():
                self._announce(timed, event)

    def _reject(self, timed: TimedEvent, reason: str, family: str | None = None) -> None:
        self._out.append(Reject(timed.origin, reason, family=family, at=timed.at))

    def _group(self, timed: TimedEvent, name: str) -> CutGroup | None:
        if name not in self.group_of and name not in self._elsewhere:
            self._reject(timed, f"family: there is none named {name}")
        return self.group_of.get(name)

    def _override(self, timed: TimedEvent, event: events.Override) -> None:
        self._market.prices.override(event.symbol, Overridden(float(event.price), timed.ts, event.until))
        reason = f"{event.symbol} is priced at {event.price:f} by {event.who}: {event.why}"
        for group in self._groups:
            for name in group.holders(event.symbol):
                group.publication.notice(name, timed.at, "disrupted", reason)

    def _announce(self, timed: TimedEvent, event: Announced | events.Withdrawal) -> None:
        changed, old = self._market.announcements.add(timed, event)
        new = None if isinstance(event, events.Withdrawal) else event
        for group in self._equities if changed else ():
            group.maintenance.announced(timed, key_of(event), new, old)
