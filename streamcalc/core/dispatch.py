"""Takes each rare event to where it has its effect: the market, or the families that it concerns."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from itertools import chain

from streamcalc.core.actions.announcements import Announced, date_of, key_of
from streamcalc.core.actions.filing import Filed, file
from streamcalc.core.groups.cut_group import AnyGroup
from streamcalc.core.market.interest_rates import DatedRate
from streamcalc.core.market.last_prices import Confirmed, Overridden
from streamcalc.core.market.market import MAIN, Market, Markets
from streamcalc.core.market.other_shards import OtherShards
from streamcalc.core.model import events
from streamcalc.core.model.editions import MarketSwitches
from streamcalc.core.model.events import Reject, TimedEvent
from streamcalc.core.model.field_rules import is_pair
from streamcalc.core.model.records import NoticeCause, Output


def is_news(timed: TimedEvent, since: int, market: Market, groups: Iterable[AnyGroup]) -> bool:
    """To a state saved at `since`: a later event, or a rate or a pending announcement that it lacks."""
    event = timed.event
    if timed.ts > since:
        return True
    if isinstance(event, events.InterestRate):  # the first day accrues at one from before the start
        return market.interest_rates.lacks(event.name, event.date, timed.ts)
    if not isinstance(event, events.Action | events.Rebalance | events.Withdrawal):
        return False
    if (known := market.announcements.entries.get(key_of(event))) and known.ts >= timed.ts:
        return False
    if isinstance(event, events.Withdrawal):
        return True
    days = (g.timetable.day if isinstance(event, events.Action) else g.timetable.last_day for g in groups)
    return date_of(event) >= min(days, default=date.max)


def _hears(timed: TimedEvent, market: Market, groups: Iterable[AnyGroup]) -> bool:
    return not market.launch or is_news(timed, market.launch.since, market, groups)


def _keep(market: Market, timed: TimedEvent) -> None:
    match event := timed.event:
        case events.Fixing():
            market.fixings.add(event.name, event.pair, event.date, event.rate, timed.ts)
        case events.InterestRate():
            market.interest_rates.add(DatedRate(event.name, event.date, event.value, timed.ts))


class Dispatch:
    def __init__(
        self, markets: Markets, groups: Sequence[AnyGroup], other_shards: OtherShards, out: list[Output]
    ) -> None:
        self._main, self._groups, self._other_shards, self._out = markets[MAIN], groups, other_shards, out
        self._readers = [(market, [g for g in groups if g.market is market]) for market in markets.values()]
        self._group_of = {name: group for group in groups for name in group.families}

    def handle(self, timed: TimedEvent) -> None:
        match event := timed.event:
            case events.Action():
                self._other_shards.note(event)
                self._announce(timed, event)
            case events.Withdrawal():
                self._announce(timed, event)
            case events.Rebalance():
                self._other_shards.note(event)
                if (group := self._group(timed, event.family)) and group.why_no_rebalance:
                    self._reject(timed, f"family: {group.why_no_rebalance}", event.family)
                elif group:
                    self._announce(timed, event)
            case events.Fixing() | events.InterestRate() | events.Settlement():
                hearers = [each for each in self._groups if _hears(timed, each.market, [each])]
                for market, _ in self._hearing(timed):
                    if market is self._main or market.launch:  # the others share the main one's
                        _keep(market, timed)
                for each in hearers:
                    each.handle(timed)
            case events.FileSent():
                for each in self._groups:
                    each.handle(timed)
                    each.publication.intervened(timed, list(each.families))
                self._main.files_sent[event.kind] = timed.at
            case events.Override() | events.Confirm():
                self._override_or_confirm(timed, event)
            case events.Hold() if group := self._group(timed, event.family):
                group.hold(event.family, timed.at, f"held by {event.who}: {event.why}")
                group.publication.intervened(timed, [event.family])
            case events.Resume() if group := self._group(timed, event.family):
                group.resume(event.family, timed.at, f"resumed by {event.who}: {event.why}")
                group.publication.intervened(timed, [event.family])

    def _hearing(self, timed: TimedEvent) -> list[tuple[Market, list[AnyGroup]]]:
        return [(market, groups) for market, groups in self._readers if _hears(timed, market, groups)]

    def _reject(self, timed: TimedEvent, reason: str, family: str | None = None) -> None:
        self._out.append(Reject(timed.origin, reason, family=family, at=timed.at).of(timed.event))

    def _group(self, timed: TimedEvent, name: str) -> AnyGroup | None:
        if name not in self._group_of and name not in self._other_shards.families:
            self._reject(timed, f"family: there is none named {name}")
        group = self._group_of.get(name)
        return group if group and _hears(timed, group.market, [group]) else None

    def _reject_if_refused(
        self, timed: TimedEvent, reason: str, refuses: Callable[[MarketSwitches], bool]
    ) -> None:
        """Publishes the reject unless each family that the event is for, on any shard, takes it."""
        event, own = timed.event, (group.families.items() for group in self._groups)
        answers = (
            refuses(family.checks.switches.market)
            for name, family in chain(*own, self._other_shards.families.items())
            if not isinstance(event, events.Action) or event.is_for(name)
        )
        if next(answers, True) or any(answers):  # one that is for no family is rejected too
            self._reject(timed, reason)

    def _override_or_confirm(self, timed: TimedEvent, event: events.Override | events.Confirm) -> None:
        symbol, problem = event.symbol, None
        concerned = {group: names for group in self._groups if (names := _concerned(group, event))}
        own = self._group_of.get(symbol) if isinstance(event, events.Confirm) else None
        if own and own not in concerned and own.confirm_late_input(symbol):  # its edition sends no notice
            own.publication.intervened(timed, [symbol])
        if isinstance(event, events.Override) and is_pair(symbol) and symbol in self._main.prices.rates:
            problem = f"symbol: {symbol} is a currency pair; send it a rate instead"
        elif not (concerned or self._is_known(event)):
            problem = f"symbol: no family holds {symbol}"
        if problem:
            self._reject_if_refused(timed, problem, lambda switches: switches.refuses_idle_orders)
        for market, groups in self._hearing(timed):
            # Also where only another shard holds it, since it may yet enter a family of this one.
            if not problem or not market.switches.refuses_idle_orders:
                _take_order(market, {g: concerned[g] for g in groups if g in concerned}, timed, event)

    def _is_known(self, event: events.Override | events.Confirm) -> bool:
        """Whether it may bear on another shard. Which built-in errors stand there cannot be seen from here,
        so a confirm is taken, on any number of shards, for every name that one could have.
        """
        symbol, others = event.symbol, self._other_shards
        if others.may_have(symbol, self._main.announcements):
            return True
        if isinstance(event, events.Override):
            return False
        if others.may_be_confirmed(symbol) or symbol in self._main.interest_rates.known:
            return True
        own = (group for group in self._groups if group.rules.checks.switches.records_built_in_errors)
        is_family = symbol in self._group_of or symbol in others.families
        return is_family or any(group.has_had(symbol) for group in own)

    def _announce(self, timed: TimedEvent, event: Announced | events.Withdrawal) -> None:
        new = None if isinstance(event, events.Withdrawal) else event
        for market, groups in self._hearing(timed):
            refuses = market.switches.refuses_duplicates
            outcome = file(market.announcements, timed, event, refuses_duplicates=refuses)
            if isinstance(outcome, Filed):
                for other in outcome.near:
                    _warn_of_near_duplicate(groups, timed, other)
                for member in new.entrants if new else ():
                    _ = market.exchanges[member.exchange]  # so that it is stored before it is used
                for group in groups:
                    group.announced(timed, key_of(event), new, outcome.replaced)
            elif outcome:
                if market is self._main:
                    self._reject_if_refused(timed, f"id: {outcome}", lambda each: each.refuses_duplicates)
                _tell_holders(groups, timed, outcome.action.symbol, "duplicate", str(outcome), outcome.action)


def _warn_of_near_duplicate(groups: list[AnyGroup], timed: TimedEvent, other: events.Action) -> None:
    action = timed.event
    assert isinstance(action, events.Action)
    reason = f"{action} is within 1% of {other.id}, and both are applied; if it corrects that, withdraw one"
    _tell_holders(groups, timed, action.symbol, "near_duplicate", reason, action, other)


def _concerned(group: AnyGroup, event: events.Override | events.Confirm) -> list[str]:
    """A confirm also bears on the family of that name, or with an error of that name, or members there."""
    names = group.concerned(event.symbol)
    if isinstance(event, events.Confirm):
        names = names + group.publication.built_in.naming(event.symbol) + group.confirmed_by(event.symbol)
        if event.symbol in group.families and group.rules.checks.switches.records_built_in_errors:
            names.append(event.symbol)
        return list(dict.fromkeys(names))
    return names


def _take_order(
    market: Market,
    concerned: dict[AnyGroup, list[str]],
    timed: TimedEvent,
    event: events.Override | events.Confirm,
) -> None:
    symbol = event.symbol
    if isinstance(event, events.Override):
        market.prices.override(symbol, Overridden(float(event.price), timed.ts, event.until))
        reason = f"{symbol} is priced at {event.price:f} by {event.who}: {event.why}"
        _tell_holders(concerned, timed, symbol, "override", reason)
    else:
        market.prices.confirm(symbol, Confirmed(timed.at, event.until))
        market.interest_rates.confirm(symbol)
        reason = f"{symbol} is confirmed by {event.who}: {event.why}"
        for group, names in concerned.items():
            more = group.confirm(symbol, timed, event.until) if symbol in group.families else ""
            group.take_confirm(symbol)
            group.publication.built_in.confirm(symbol)
            for name in names:
                group.publication.notice(name, timed.at, "confirm", reason + more)
    for group, names in concerned.items():
        group.publication.intervened(timed, names)


def _tell_holders(
    groups: Iterable[AnyGroup],
    timed: TimedEvent,
    symbol: str,
    cause: NoticeCause,
    reason: str,
    *actions: events.Action,
) -> None:
    """Sends a notice to each family that holds `symbol`, if all of `actions` are for it."""
    for group in groups:
        for name in group.holders(symbol):
            if all(action.is_for(name) for action in actions):
                group.publication.notice(name, timed.at, cause, reason)
