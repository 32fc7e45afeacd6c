"""The engine that live and replay both drive: `apply(batch)`, then `cut(time)`."""

import heapq
from collections.abc import Collection, Iterator
from copy import deepcopy
from datetime import date
from itertools import count

from msgspec.structs import replace

from streamcalc.core.cuts.cut_group import CutGroup, Market, grouped
from streamcalc.core.cuts.equity_group import EquityGroup
from streamcalc.core.cuts.futures_group import FuturesGroup
from streamcalc.core.errors import InputError
from streamcalc.core.exact import exactly
from streamcalc.core.instants import NEVER, local_date
from streamcalc.core.market.announcements import Announcements, date_of, key_of
from streamcalc.core.market.fx_rates import Fixings
from streamcalc.core.market.last_prices import LastPrices, Overridden
from streamcalc.core.model import events
from streamcalc.core.model.definitions import Catalog
from streamcalc.core.model.events import Batch, Reject, TimedEvent
from streamcalc.core.model.records import Output
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import NO_TICKS, SavedTicks, Ticks, joined
from streamcalc.core.state.redefinition import refusals
from streamcalc.core.state.snapshot import Snapshot, restore_groups, save_group


class Engine:
    """What comes out depends on which events were applied before each cut, never on how they were batched."""

    @exactly
    def __init__(
        self,
        catalog: Catalog,
        snapshot: Snapshot | None = None,
        symbols: Symbols | None = None,
        elsewhere: Collection[str] = (),
    ) -> None:
        """Families that `snapshot` lacks start from their definitions. Other engines have `elsewhere`."""
        self.catalog, self._elsewhere = catalog, elsewhere
        self.symbols = Symbols() if symbols is None else symbols
        self.now = self.since = 0
        self.groups: list[CutGroup] = []
        self._waiting = NO_TICKS  # later than the next cut or event
        self._events: list[tuple[int, int, int, TimedEvent]] = []
        self._arrivals = count()
        self._tidied = date.min
        self._winding_down = False
        self._retired: list[str] = []
        self._rosters = dict(snapshot.rosters) if snapshot else {}
        self.market = Market(catalog.calendars, LastPrices(self.symbols), Fixings(), Announcements({}), [])
        if snapshot:
            self._restore(snapshot)
        self._launch([name for name in catalog.families if not snapshot or name not in snapshot.families])
        self.group_of = {name: group for group in self.groups for name in group.families}
        self._futures = [group for group in self.groups if isinstance(group, FuturesGroup)]
        self._timetable = sorted((group.next_after(self.now), n) for n, group in enumerate(self.groups))

    def _restore(self, snapshot: Snapshot) -> None:
        if problems := list(refusals(snapshot, self.catalog)):
            raise InputError(*problems)
        self.now, self.since = snapshot.now, snapshot.since
        gone = snapshot.families.keys() - self.catalog.families.keys() - set(self._elsewhere)
        self._retired = snapshot.retired + [
            i.id for name in sorted(gone) for i in snapshot.families[name].index
        ]
        prices, announcements = (
            LastPrices.restored(snapshot.prices, self.symbols),
            Announcements(dict(snapshot.announcements)),
        )
        self.market = Market(self.catalog.calendars, prices, deepcopy(snapshot.fixings), announcements, [])
        for saved in snapshot.groups:
            self.groups += restore_groups(saved, self.catalog.families, self.market, self.now)
        self._waiting = snapshot.waiting_ticks.restored(self.symbols)
        for timed in snapshot.waiting_events:
            self._queue(timed)

    def _launch(self, names: list[str]) -> None:
        problems: list[str] = []
        for alike in grouped({name: self.catalog.families[name] for name in names}):
            kind = FuturesGroup if next(iter(alike.values())).futures else EquityGroup
            group = kind(alike, self.market)
            try:
                group.launch(self.catalog)
            except InputError as error:
                problems += error.args
            group.join(self.now)
            self.groups.append(group)
        if problems:
            raise InputError(*problems)

    @property
    def next_cut(self) -> int:
        """When a session next reads prices."""
        return self._timetable[0][0] if self._timetable else NEVER

    @property
    def next_event(self) -> int:
        return self._events[0][0] if self._events else NEVER

    @property
    def needs_trade_ids(self) -> bool:
        return bool(self._futures)

    def apply(self, batch: Batch) -> None:
        """Take in events, in the order in which they came. Those later than a cut wait for theirs."""
        for timed in batch.events:
            if timed.ts > self.since or self._still_to_come(timed):
                self._queue(timed)
        ticks = batch.ticks
        if self.since and len(ticks) and ticks.ts.min() <= self.since:
            ticks = ticks[ticks.ts > self.since]
        # An event bounds it too: a settlement can strike a close, whose state must hold nothing later.
        self._take(joined((self._waiting, ticks)), min(self.next_cut, self.next_event))

    def _still_to_come(self, timed: TimedEvent) -> bool:
        """A saved close holds all that was stamped before it, but may lack an announcement for later."""
        event = timed.event
        if not isinstance(event, events.Action | events.Rebalance | events.Withdrawal):
            return False
        if (known := self.market.announcements.entries.get(key_of(event))) and known.ts >= timed.ts:
            return False
        if isinstance(event, events.Withdrawal):
            return True
        days = (group.day if isinstance(event, events.Action) else group.last_day for group in self.groups)
        return date_of(event) >= min(days, default=date.max)

    def _queue(self, timed: TimedEvent) -> None:
        at = max(timed.at, self.now)
        heapq.heappush(self._events, (at, timed.ts, next(self._arrivals), replace(timed, at=at)))

    def _take(self, ticks: Ticks, horizon: int) -> None:
        self._waiting = NO_TICKS
        if len(ticks) and ticks.ts.max() > horizon:
            early = ticks.ts > horizon
            self._waiting, ticks = ticks[early], ticks[~early]
        if len(ticks):
            self.market.prices.update(ticks)
            for group in self._futures:
                group.prices.add(ticks)

    @exactly
    def cut(self, time: int) -> list[Output]:
        """Make every cut that is due up to and including `time`."""
        while (now := min(self.next_event, self.next_cut)) <= time:
            self.now = now
            if self.next_event == now:
                self._handle(heapq.heappop(self._events)[-1])
                continue
            self._take(self._waiting, now)
            n = self._timetable[0][1]
            group = self.groups[n]
            group.step(now)
            more = group.is_open or not self._winding_down
            heapq.heapreplace(self._timetable, (group.next_after(now) if more else NEVER, n))
            if group.last_day > self._tidied:
                self._tidied = group.last_day
                self.market.announcements.forget_old(local_date(now, "UTC"), now)
        self.now = max(self.now, time)
        self._take(self._waiting, time)
        out = self.market.out.copy()
        self.market.out.clear()
        return out

    @exactly
    def prepare(self) -> None:
        """Lay out the arrays for the next cuts, at a time when no level is waiting."""
        for group in self.groups:
            group.prepare()

    def wind_down(self) -> None:
        """Input has ended: each open day runs through to its close, and no other day opens."""
        self._winding_down = True
        self._timetable = sorted((at if self.groups[n].is_open else NEVER, n) for at, n in self._timetable)

    def _handle(self, timed: TimedEvent) -> None:
        match event := timed.event:
            case events.Fixing():
                self.market.fixings.add(event.name, event.pair, event.date, event.rate, timed.ts)
            case events.Settlement():
                for futures in self._futures:
                    futures.settled(timed, event)
            case events.Override():
                self.market.prices.override(
                    event.symbol, Overridden(float(event.price), timed.ts, event.until)
                )
                reason = f"{event.symbol} is priced at {event.price:f} by {event.who}: {event.why}"
                for name, group in self._holders(event.symbol):
                    group.notice(name, timed.at, "disrupted", reason)
            case events.Hold() | events.Resume():
                if self._is_ours(timed, event.family):
                    self.group_of[event.family].operate(timed, event)
            case events.Rebalance():
                if self._is_ours(timed, event.family):
                    self._announce(timed, event)
            case events.Action() | events.Withdrawal():
                self._announce(timed, event)

    def _holders(self, symbol: str) -> Iterator[tuple[str, CutGroup]]:
        return ((name, group) for group in self.groups for name in group.holders(symbol))

    def _is_ours(self, timed: TimedEvent, name: str) -> bool:
        if name not in self.group_of and name not in self._elsewhere:
            self.market.out.append(Reject(timed.origin, f"family: there is none named {name}", at=timed.at))
        elif isinstance(timed.event, events.Rebalance) and self.group_of.get(name) in self._futures:
            reason = "family: a futures family has no members to rebalance"
            self.market.out.append(Reject(timed.origin, reason, family=name, at=timed.at))
            return False
        return name in self.group_of

    def _announce(
        self, timed: TimedEvent, event: events.Action | events.Rebalance | events.Withdrawal
    ) -> None:
        changed, old = self.market.announcements.add(timed, event)
        new = None if isinstance(event, events.Withdrawal) else event
        for group in self.groups if changed else ():
            if isinstance(group, EquityGroup):
                group.announced(timed, key_of(event), new, old)

    @exactly
    def snapshot(self) -> Snapshot:
        """Shares data with the engine, so it is to be encoded or restored before the engine goes on."""
        families, market = self.catalog.families, self.market
        for name in families.keys() - self._rosters.keys():
            if name in self.catalog.rosters:
                self._rosters[name] = self.catalog.rosters[name].digest()
        return Snapshot(
            self.now,
            self.since,
            {
                name: replace(family, review={}) if family.review else family
                for name, family in families.items()
            },
            self.catalog.calendars,
            {name: self._rosters[name] for name in families if name in self._rosters},
            list(map(save_group, self.groups)),
            market.prices.saved(),
            market.fixings,
            market.announcements.entries,
            SavedTicks.of(self._waiting, self.symbols),
            [timed for *_, timed in sorted(self._events, key=lambda queued: queued[:3])],
            self._retired,
        )

    @classmethod
    def restored(
        cls, snapshot: Snapshot, symbols: Symbols | None = None, elsewhere: Collection[str] = ()
    ) -> "Engine":
        """Under the definitions that the snapshot holds."""
        return cls(Catalog(snapshot.families, snapshot.calendars), snapshot, symbols, elsewhere)
