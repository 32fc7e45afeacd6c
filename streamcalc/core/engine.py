"""The engine that live and replay both drive: `apply(batch)`, then `cut(time)`. It keeps things in order."""

import heapq
from collections.abc import Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from streamcalc.core.dispatch import Dispatch, is_news
from streamcalc.core.errors import InputError
from streamcalc.core.exact import exactly
from streamcalc.core.groups.built_in_errors import BuiltInError
from streamcalc.core.groups.cut_group import AnyGroup
from streamcalc.core.instants import NEVER, local_date
from streamcalc.core.kinds import Grouping, in_step_order, kin_of, link_followers
from streamcalc.core.market.market import MAIN, Market
from streamcalc.core.market.other_shards import OtherShards
from streamcalc.core.model.calendars import Calendar
from streamcalc.core.model.catalog import Catalog, Library
from streamcalc.core.model.events import (
    Action,
    Batch,
    Confirm,
    FeedReport,
    Override,
    Rebalance,
    Settlement,
    TimedEvent,
)
from streamcalc.core.model.records import Levels, Notice, Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import CLOSE, QUOTE, TRADE, Ticks
from streamcalc.core.state.launch import first_time, with_launched
from streamcalc.core.state.parts import restore_groups, restore_markets, restore_waiting, take_snapshot
from streamcalc.core.state.redefinition import refusals
from streamcalc.core.state.snapshot import EMPTY, Snapshot


def _after(ticks: Ticks, since: int) -> Ticks:
    return ticks[ticks.ts > since] if since and len(ticks) and ticks.ts.min() <= since else ticks


def _new_to(market: Market, ticks: Ticks) -> Ticks:
    return _after(ticks, market.launch.since) if market.launch else ticks


class Engine:
    """What comes out depends on which events were applied before each cut, never on how they were batched.

    `groups` and `group_of` are read-only views. The groups themselves are the engine's alone.
    """

    @exactly
    def __init__(
        self,
        catalog: Catalog,
        snapshot: Snapshot | None = None,
        symbols: Symbols | None = None,
        whole: Catalog | None = None,
    ) -> None:
        """Families that `snapshot` lacks begin from their starts. Other engines have the rest of `whole`."""
        if snapshot and (problems := [f"{name}: {why}" for name, why in refusals(snapshot, catalog)]):
            raise InputError(*problems)
        if not snapshot:
            snapshot = replace(EMPTY, now=(first := first_time(whole or catalog)), since=first)
        saved, self.catalog = with_launched(snapshot, catalog), catalog
        self.symbols = Symbols() if symbols is None else symbols
        self.now, self.since = saved.now, saved.since
        self._out: list[Output] = []
        self._markets = restore_markets(saved, catalog, self.symbols)
        self.market = self._markets[MAIN]
        self.screens_clock = True  # whether mistimed ticks are rejected as partitions are read
        self._waiting = restore_waiting(saved, self.symbols)
        grouping = Grouping(catalog.families, self._markets, self._out)
        groups = restore_groups(saved, catalog, grouping)
        groups += self._start(grouping.groups_of(n for n in catalog.families if n not in saved.families))
        followers = link_followers(groups)
        self._groups = in_step_order(groups, followers)
        place = {group: n for n, group in enumerate(self._groups)}  # which a restart does not change
        for each in followers.values():
            each.sort(key=place.__getitem__)
        self._followers = {name: each for group, each in followers.items() for name in group.families}
        self._kin = kin_of(self._groups, followers)
        self._trade_readers = [group for group in self._groups if group.reads_every_trade]
        self.groups = [group.view() for group in self._groups]
        own = catalog.families
        self._other_shards = OtherShards(
            whole, own, saved.symbols_apart_from(own), saved.exchanges_apart_from(own)
        )
        self._dispatch = Dispatch(self._markets, self._groups, self._other_shards, self._out)
        self.group_of = {name: view for view in self.groups for name in view.families}
        self._agenda = sorted((self._next_of(group), n) for n, group in enumerate(self._groups))
        digests = {name: each.digest for name, each in catalog.base_members.items()} | saved.base_members
        self._digests = {name: digests[name] for name in own if name in digests}
        self._retired = saved.retired_without({*catalog.families, *self._other_shards.families})
        self._stepped: set[int] = set()  # by the last call of `cut`
        self._hidden: Sequence[str] = ()
        self._winding_down = self._has_news = self.has_taken_a_price = False

    @classmethod
    def restored(
        cls,
        snapshot: Snapshot,
        library: Library,
        symbols: Symbols | None = None,
        whole: Catalog | None = None,
    ) -> "Engine":
        """Goes on as the saved engine would have, under the definitions and calendars that it had."""
        engine = cls(snapshot.catalog(library), snapshot, symbols, whole)
        engine.screens_clock = snapshot.screens_clock
        return engine

    def _start(self, groups: list[AnyGroup]) -> list[AnyGroup]:
        problems: list[str] = []
        for group in groups:
            try:
                group.start(self.catalog)
            except InputError as error:
                problems += error.args
            group.join(self.now)
        if problems:
            raise InputError(*problems)
        return groups

    def _next_of(self, group: AnyGroup) -> int:
        """A launched family may be ahead of the run that it has joined."""
        launch = group.market.launch
        return group.next_after(max(self.now, launch.saved_at) if launch else self.now)

    def market_of(self, name: str) -> Market:
        """The prices and announcements that a family reads. As a rule they are those of `market`."""
        return self._markets.of(name, self.catalog.families[name])

    @property
    def next_cut(self) -> int:
        """When a group next reads prices."""
        return self._agenda[0][0] if self._agenda else NEVER

    @property
    def next_event(self) -> int:
        return self._waiting.next_event

    @property
    def needs_trade_ids(self) -> bool:
        return bool(self._trade_readers)

    @property
    def calendars(self) -> list[Calendar]:
        """Every calendar that a schedule names, and those of members' exchanges that differ from them."""
        market = self.market
        return list({c.name: c for c in (*market.calendars.values(), *market.calendars_in_use)}.values())

    def apply(self, batch: Batch) -> None:
        """Take in events, in the order in which they came. Those later than a cut wait for theirs."""
        for timed in batch.events:
            if isinstance(timed.event, FeedReport) or is_news(timed, self.since, self.market, self._groups):
                self._waiting.add_event(timed, self.now)
        ticks = batch.ticks
        if not self.has_taken_a_price:
            settles = any(isinstance(timed.event, Settlement) for timed in batch.events)
            self.has_taken_a_price = settles or bool(np.isin(ticks.kind, (TRADE, QUOTE, CLOSE)).any())
        self._waiting.add_ticks(_after(ticks, self.since))
        # An event bounds it too: a settlement can strike a close, whose state must hold nothing later.
        self._take_ticks(min(self.next_cut, self.next_event))

    def _take_ticks(self, up_to: int) -> None:
        for report in self._waiting.reports_up_to(up_to):
            self.market.feeds.take(report)
        if len(ticks := self._waiting.ticks_up_to(up_to)):
            closes_seen = self.market.prices.close_version
            for market in self._markets.values():
                if len(own := _new_to(market, ticks)):
                    market.prices.update(own)
            for group in self._trade_readers:
                if len(own := _new_to(group.market, ticks)):
                    group.take_ticks(own)
            if self.market.prices.close_version != closes_seen:
                closes = ticks if (is_close := ticks.kind == CLOSE).all() else ticks[is_close]
                for group in self._groups:
                    if len(own := _new_to(group.market, closes)):
                        group.take_closes(own)

    @exactly
    def cut(self, time: int, hidden: Sequence[str] = ()) -> list[Output]:
        """Make every cut that is due up to and including `time`. `hidden` partitions may hold more."""
        if hidden or self._hidden:
            self._hidden = hidden
            for group in self._groups:
                group.hide(hidden)
        self._stepped.clear()
        while (now := min(self.next_event, self.next_cut)) <= time:
            self.now, first = now, len(self._out)
            if self.next_event == now:
                self._handle(self._waiting.pop_event())
            else:
                self._take_ticks(now)
                self._step(self._agenda[0][1])
            if self._followers:
                self._pass_on(first)
        self.now = max(self.now, time)
        self._take_ticks(time)
        out = self._out.copy()
        self._out.clear()
        return out

    def _pass_on(self, first: int) -> None:
        """Gives the records from `first` on to the groups that require them, and any that those then add."""
        told: dict[AnyGroup, None] = {}
        while first < len(self._out) or told:
            if first == len(self._out):  # one at a time, since each may publish what the next requires
                del told[follower := next(iter(told))]
                follower.caught_up()
                continue
            if isinstance(record := self._out[first], Levels | Notice):
                series = record.series[0] if isinstance(record, Levels) else record.series
                for follower in self._followers.get(series.family, ()):
                    follower.receive(record)
                    told[follower] = None
            first += 1

    def pass_over_quiet_cuts(self, up_to: int) -> None:
        """Skips the cuts that would only repeat the last one, given that no input comes `up_to` a time.

        It is for a run that writes only closes, straight after a cut. Skipped cuts still count in `seq`.
        """
        if not (have_cut := set(filter(self._has_just_cut, self._stepped))):
            return
        waiting = self._waiting
        up_to = min(up_to, waiting.next_event - 1, int(waiting.ticks.ts.min(initial=NEVER)) - 1)
        # No group may be ahead of another's close, at which the state is saved.
        up_to = min(up_to, *(group.timetable.closes_at for group in self._groups))
        agenda, now = {n: at for at, n in self._agenda}, self.now
        for kin in self._kin:
            cutting = {n: self._groups[n] for n in kin if n in have_cut}
            ends = (cutting[n].quiet_before(now) if n in cutting else agenda[n] for n in kin)
            before = min(up_to + 1, *ends)
            for n, group in cutting.items():
                # Parents and followers make their last quiet cut, so that no follower reads an old status.
                spared = group.timetable.cuts.step if len(kin) > 1 else 0
                if (passed := group.pass_over_cuts(now, before - spared)) > now:
                    agenda[n] = group.next_after(passed)
        self._agenda = sorted((at, n) for n, at in agenda.items())

    def _has_just_cut(self, n: int) -> bool:
        timetable = self._groups[n].timetable
        return timetable.is_open and self.now in timetable.cuts

    def _handle(self, timed: TimedEvent) -> None:
        # Whether it names a rate, or covers a late close, must not depend on when we last cut.
        if isinstance(timed.event, (Override, Confirm)):
            self._take_ticks(self.now)
        self._dispatch.handle(timed)
        self._has_news |= isinstance(timed.event, (Action, Rebalance))
        if self._has_news and self.next_event > self.now:  # a group may now have to look at prices sooner
            self._has_news = False
            sooner = (
                (min(at, self._next_of(self._groups[n])) if at < NEVER else at, n) for at, n in self._agenda
            )
            self._agenda = sorted(sooner)

    def _step(self, n: int) -> None:
        group, now = self._groups[n], self.now
        last_day = group.timetable.last_day
        group.step(now)
        self._stepped.add(n)
        more = group.timetable.is_open or not self._winding_down
        heapq.heapreplace(self._agenda, (group.next_after(now) if more else NEVER, n))
        if group.timetable.last_day > last_day:
            self._tidy(group, now)

    def _tidy(self, group: AnyGroup, now: int) -> None:
        """Forgets old announcements and prices. It runs at a close, so a restart cannot change when."""
        for market in self._markets.values():
            market.announcements.forget_old(local_date(now, "UTC"), now)
        self.market.feeds.forget_old(now)
        if group.market.switches.forgets_old_prices:
            group.market.prices.forget_old(now)
        if group.market.launch and all(each.market is not self.market for each in self._groups):
            self.market.prices.forget_old(now)  # which no close of its own would ever do

    @exactly
    def prepare(self) -> None:
        """Lay out the arrays for the next cuts, at a time when no level is waiting."""
        for group in self._groups:
            group.prepare()

    def number_on_from(self, seqs: Mapping[str, int]) -> None:
        """Sets the `seq` of each index's last record, so that a restated run follows what was published."""
        for group in self._groups:
            group.number_on_from(seqs)

    def set_revisions(self, revisions: Mapping[tuple[str, str], int]) -> None:
        """Gives each index's last close the revision that was published, by its ISO date and the index."""
        for group in self._groups:
            group.publication.set_revisions(revisions)

    def doubt(self, family: str, error: BuiltInError) -> None:
        """For a driver that sees all of its input beforehand, and so knows more than a check can."""
        next(group for group in self._groups if family in group.families).publication.built_in.add(
            family, error
        )

    def wind_down(self) -> None:
        """Input has ended: each open day runs through to its close, and no other day opens."""
        self._winding_down = True
        self._agenda = sorted(
            (at if self._groups[n].timetable.is_open else NEVER, n) for at, n in self._agenda
        )

    @exactly
    def snapshot(self) -> Snapshot:
        """Shares data with the engine, so it is to be encoded or restored before the engine goes on."""
        saved = replace(
            take_snapshot(self.catalog, self._markets, self._groups, self._waiting),
            now=self.now,
            since=self.since,
            base_members=self._digests,
            retired=self._retired,
            symbols_elsewhere=sorted(self._other_shards.symbols),
            exchanges_elsewhere=sorted(self._other_shards.exchanges),
        )
        screens = self.screens_clock
        return saved if saved.screens_clock == screens else replace(saved, screened=screens)
