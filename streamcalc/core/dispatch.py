"""Takes each rare event to where it has its effect: the market, or the families that it concerns."""

from collections.abc import Sequence

from streamcalc.core.actions.announcements import Announced, key_of
from streamcalc.core.actions.duplicates import duplicated, nearly_duplicated
from streamcalc.core.equity.group import EquityGroup
from streamcalc.core.futures.group import FuturesGroup
from streamcalc.core.groups.cut_group import CutGroup
from streamcalc.core.instants import local_date
from streamcalc.core.market.last_prices import Confirmed, Overridden
from streamcalc.core.market.market import Market
from streamcalc.core.market.other_shards import OtherShards
from streamcalc.core.model import events
from streamcalc.core.model.events import Reject, TimedEvent
from streamcalc.core.model.field_rules import is_pair
from streamcalc.core.model.records import Intervened, NoticeCause, Output


class Dispatch:
    def __init__(
        self, market: Market, groups: Sequence[CutGroup], other_shards: OtherShards, out: list[Output]
    ) -> None:
        self._market, self._groups, self._other_shards, self._out = market, groups, other_shards, out
        self._first_edition = all(group.rules.checks.edition == 1 for group in groups)
        self.group_of = {name: group for group in groups for name in group.families}
        self.futures = [group for group in groups if isinstance(group, FuturesGroup)]
        self._equities = [group for group in groups if isinstance(group, EquityGroup)]

    def handle(self, timed: TimedEvent) -> None:
        if isinstance(timed.event, events.Action | events.Rebalance):
            self._other_shards.note(timed.event)
        match event := timed.event:
            case events.Fixing():
                self._market.fixings.add(event.name, event.pair, event.date, event.rate, timed.ts)
            case events.Settlement():
                for futures in self.futures:
                    futures.settled(timed, event)
            case events.Override() | events.Confirm():
                self._override_or_confirm(timed, event)
            case events.Hold() if group := self._group(timed, event.family):
                group.publication.hold(event.family, timed.at, f"held by {event.who}: {event.why}")
                self._intervened(timed, group, [event.family])
            case events.Resume() if group := self._group(timed, event.family):
                group.resume(event.family, timed.at, f"resumed by {event.who}: {event.why}")
                self._intervened(timed, group, [event.family])
            case events.Rebalance() if group := self._group(timed, event.family):
                if isinstance(group, EquityGroup):
                    self._announce(timed, event)
                else:
                    self._reject(timed, "family: a futures family has no members to rebalance", event.family)
            case events.Action() | events.Withdrawal():
                self._announce(timed, event)

    def _intervened(self, timed: TimedEvent, group: CutGroup, families: list[str]) -> None:
        """Between two days it belongs to the next, unless it comes on the date that has just closed."""
        timetable = group.timetable
        is_evening = local_date(timed.at, group.schedule.timezone) <= timetable.last_day
        day = timetable.last_day if is_evening and not timetable.is_open else timetable.day
        if families:
            self._out.append(Intervened(day, timed, families))

    def _reject(self, timed: TimedEvent, reason: str, family: str | None = None) -> None:
        self._out.append(Reject(timed.origin, reason, family=family, at=timed.at))

    def _group(self, timed: TimedEvent, name: str) -> CutGroup | None:
        if name not in self.group_of and name not in self._other_shards.families:
            self._reject(timed, f"family: there is none named {name}")
        return self.group_of.get(name)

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
            self._intervened(timed, group, names)

    def _tell_holders(
        self, timed: TimedEvent, symbol: str, cause: NoticeCause, reason: str, *actions: events.Action
    ) -> None:
        """Those that all of `actions` are for."""
        for group in self._groups:
            for name in group.holders(symbol):
                if all(action.is_for(name) for action in actions):
                    group.publication.notice(name, timed.at, cause, reason)

    def _announce(self, timed: TimedEvent, event: Announced | events.Withdrawal) -> None:
        announcements = self._market.announcements
        if announcements.is_repeat(timed, event) or (
            isinstance(event, events.Action) and self._is_duplicate(timed, event)
        ):
            return
        old, new = announcements.add(timed, event), None if isinstance(event, events.Withdrawal) else event
        for member in new.entrants if new else ():
            _ = self._market.exchanges[member.exchange]  # so that it is stored before it is used
        for group in self._equities:
            self._intervened(timed, group, _caught_out(group, key_of(event), new or old))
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


def _caught_out(group: EquityGroup, key: str, event: Announced | None) -> list[str]:
    """The families that an announcement is holding, or for which it was due when their day opened."""
    timetable = group.timetable
    names = [name for name, (blocker, _) in group.maintenance.blockers.items() if blocker == key]
    if (
        isinstance(event, events.Action)
        and timetable.is_open
        and timetable.last_day < event.ex_date <= timetable.day
    ):
        named = [name for name in event.families or () if name in group.families]
        names += named if event.adds else filter(event.is_for, group.holders(event.symbol))
    return list(dict.fromkeys(names))
