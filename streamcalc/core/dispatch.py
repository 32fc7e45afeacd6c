"""Takes each rare event to where it has its effect: the market, or the families that it concerns."""

from collections.abc import Sequence

from streamcalc.core.actions.announcements import Announced, key_of
from streamcalc.core.actions.duplicates import duplicated, nearly_duplicated
from streamcalc.core.groups.cut_group import AnyGroup
from streamcalc.core.market.last_prices import Confirmed, Overridden
from streamcalc.core.market.market import Market
from streamcalc.core.market.other_shards import OtherShards
from streamcalc.core.model import events
from streamcalc.core.model.events import Reject, TimedEvent
from streamcalc.core.model.field_rules import is_pair
from streamcalc.core.model.records import NoticeCause, Output


class Dispatch:
    def __init__(
        self, market: Market, groups: Sequence[AnyGroup], other_shards: OtherShards, out: list[Output]
    ) -> None:
        self._market, self._groups, self._other_shards, self._out = market, groups, other_shards, out
        self._first_edition = all(group.rules.checks.edition == 1 for group in groups)
        self._group_of = {name: group for group in groups for name in group.families}

    def handle(self, timed: TimedEvent) -> None:
        if isinstance(timed.event, events.Action | events.Rebalance):
            self._other_shards.note(timed.event)
        match event := timed.event:
            case events.Fixing() | events.Settlement():
                if isinstance(event, events.Fixing):
                    self._market.fixings.add(event.name, event.pair, event.date, event.rate, timed.ts)
                for each in self._groups:
                    each.handle(timed)
            case events.Override() | events.Confirm():
                self._override_or_confirm(timed, event)
            case events.Hold() if group := self._group(timed, event.family):
                group.hold(event.family, timed.at, f"held by {event.who}: {event.why}")
                group.publication.intervened(timed, [event.family])
            case events.Resume() if group := self._group(timed, event.family):
                group.resume(event.family, timed.at, f"resumed by {event.who}: {event.why}")
                group.publication.intervened(timed, [event.family])
            case events.Rebalance() if group := self._group(timed, event.family):
                if group.why_no_rebalance:
                    self._reject(timed, f"family: {group.why_no_rebalance}", event.family)
                else:
                    self._announce(timed, event)
            case events.Action() | events.Withdrawal():
                self._announce(timed, event)

    def _reject(self, timed: TimedEvent, reason: str, family: str | None = None) -> None:
        self._out.append(Reject(timed.origin, reason, family=family, at=timed.at))

    def _group(self, timed: TimedEvent, name: str) -> AnyGroup | None:
        if name not in self._group_of and name not in self._other_shards.families:
            self._reject(timed, f"family: there is none named {name}")
        return self._group_of.get(name)

    def _override_or_confirm(self, timed: TimedEvent, event: events.Override | events.Confirm) -> None:
        symbol, prices = event.symbol, self._market.prices
        concerned = {group: names for group in self._groups if (names := group.concerned(symbol))}
        is_rate = is_pair(symbol) and symbol in prices.rates
        if isinstance(event, events.Override) and is_rate and not self._first_edition:
            self._reject(timed, f"symbol: {symbol} is a currency pair; send it a rate instead")
            return
        if not (concerned or self._first_edition):
            if not self._other_shards.may_have(symbol):
                self._reject(timed, f"symbol: no family holds {symbol}")
        elif isinstance(event, events.Override):
            prices.override(symbol, Overridden(float(event.price), timed.ts, event.until))
            self._tell_holders(
                timed,
                symbol,
                "override",
                f"{symbol} is priced at {event.price:f} by {event.who}: {event.why}",
            )
        else:
            prices.confirm(symbol, Confirmed(timed.at, event.until))
            reason = f"{symbol} is confirmed by {event.who}: {event.why}"
            for group, names in concerned.items():
                for name in names:
                    group.publication.notice(name, timed.at, "confirm", reason)
        for group, names in concerned.items():
            group.publication.intervened(timed, names)

    def _tell_holders(
        self, timed: TimedEvent, symbol: str, cause: NoticeCause, reason: str, *actions: events.Action
    ) -> None:
        """Sends a notice to each family that holds `symbol`, if all of `actions` are for it."""
        for group in self._groups:
            for name in group.holders(symbol):
                if all(action.is_for(name) for action in actions):
                    group.publication.notice(name, timed.at, cause, reason)

    def _announce(self, timed: TimedEvent, event: Announced | events.Withdrawal) -> None:
        announcements = self._market.announcements
        announcements.backdate(timed, event)
        if announcements.is_repeat(timed, event) or (
            isinstance(event, events.Action) and self._is_duplicate(timed, event)
        ):
            return
        old, new = announcements.add(timed, event), None if isinstance(event, events.Withdrawal) else event
        for member in new.entrants if new else ():
            _ = self._market.exchanges[member.exchange]  # so that it is stored before it is used
        for group in self._groups:
            group.announced(timed, key_of(event), new, old)

    def _is_duplicate(self, timed: TimedEvent, action: events.Action) -> bool:
        announcements = self._market.announcements
        alike = [] if self._first_edition else announcements.alike(action)
        if first := duplicated(action, alike):
            if announcements.refuse(timed, action):
                reason = (
                    f"{action} repeats {first.id}, and is not applied; if it is another, send it with "
                    '"distinct": true'
                )
                self._reject(timed, f"id: {reason}")
                self._tell_holders(timed, action.symbol, "duplicate", reason, action)
            return True
        for other in nearly_duplicated(action, alike):
            reason = (
                f"{action} is within 1% of {other.id}, and both are applied; if it corrects that, "
                "withdraw one"
            )
            self._tell_holders(timed, action.symbol, "near_duplicate", reason, action, other)
        return False
