"""The engine that live and replay both drive: `apply(batch)`, then `cut(time)`."""

import heapq
from collections.abc import Collection, Iterator
from copy import deepcopy
from datetime import date
from itertools import count

from msgspec.structs import replace

from streamcalc.core import events
from streamcalc.core.definitions import Catalog
from streamcalc.core.equities import Equities
from streamcalc.core.errors import InputError
from streamcalc.core.events import Batch, Reject, Stamped
from streamcalc.core.exact import exactly
from streamcalc.core.futures import RollingFutures
from streamcalc.core.fx import Fixings
from streamcalc.core.ledger import Ledger, date_of, key_of
from streamcalc.core.prices import Overridden, PriceTable
from streamcalc.core.records import Output
from streamcalc.core.redefinition import refusals
from streamcalc.core.session import Market, Session, grouped
from streamcalc.core.snapshot import Snapshot, restore_sessions, save_session
from streamcalc.core.symbols import Symbols
from streamcalc.core.ticks import NO_TICKS, SavedTicks, Ticks, joined
from streamcalc.core.times import NEVER, local_date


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
        self.sessions: list[Session] = []
        self._waiting = NO_TICKS  # later than the next cut or event
        self._events: list[tuple[int, int, int, Stamped]] = []
        self._arrivals = count()
        self._tidied = date.min
        self._winding_down = False
        self._retired: list[str] = []
        self._rosters = dict(snapshot.rosters) if snapshot else {}
        self.market = Market(catalog.calendars, PriceTable(self.symbols), Fixings(), Ledger({}), [])
        if snapshot:
            self._restore(snapshot)
        self._launch([name for name in catalog.families if not snapshot or name not in snapshot.families])
        self.session_of = {name: session for session in self.sessions for name in session.families}
        self._futures = [session for session in self.sessions if isinstance(session, RollingFutures)]
        self._timetable = sorted((session.next_after(self.now), n) for n, session in enumerate(self.sessions))

    def _restore(self, snapshot: Snapshot) -> None:
        if problems := list(refusals(snapshot, self.catalog)):
            raise InputError(*problems)
        self.now, self.since = snapshot.now, snapshot.since
        gone = snapshot.families.keys() - self.catalog.families.keys() - set(self._elsewhere)
        self._retired = snapshot.retired + [
            i.id for name in sorted(gone) for i in snapshot.families[name].index
        ]
        prices, ledger = PriceTable.restored(snapshot.prices, self.symbols), Ledger(dict(snapshot.ledger))
        self.market = Market(self.catalog.calendars, prices, deepcopy(snapshot.fixings), ledger, [])
        for saved in snapshot.sessions:
            self.sessions += restore_sessions(saved, self.catalog.families, self.market, self.now)
        self._waiting = snapshot.waiting_ticks.restored(self.symbols)
        for stamped in snapshot.waiting_events:
            self._queue(stamped)

    def _launch(self, names: list[str]) -> None:
        problems: list[str] = []
        for group in grouped({name: self.catalog.families[name] for name in names}):
            kind = RollingFutures if next(iter(group.values())).futures else Equities
            session = kind(group, self.market)
            try:
                session.launch(self.catalog)
            except InputError as error:
                problems += error.args
            session.join(self.now)
            self.sessions.append(session)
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
        for stamped in batch.events:
            if stamped.ts > self.since or self._still_to_come(stamped):
                self._queue(stamped)
        ticks = batch.ticks
        if self.since and len(ticks) and ticks.ts.min() <= self.since:
            ticks = ticks[ticks.ts > self.since]
        # An event bounds it too: a settlement can strike a close, whose state must hold nothing later.
        self._take(joined((self._waiting, ticks)), min(self.next_cut, self.next_event))

    def _still_to_come(self, stamped: Stamped) -> bool:
        """A saved close holds all that was stamped before it, but may lack an announcement for later."""
        event = stamped.event
        if not isinstance(event, events.Action | events.Rebalance | events.Withdrawal):
            return False
        if (known := self.market.ledger.entries.get(key_of(event))) and known.ts >= stamped.ts:
            return False
        if isinstance(event, events.Withdrawal):
            return True
        days = (
            session.day if isinstance(event, events.Action) else session.last_day for session in self.sessions
        )
        return date_of(event) >= min(days, default=date.max)

    def _queue(self, stamped: Stamped) -> None:
        at = max(stamped.at, self.now)
        heapq.heappush(self._events, (at, stamped.ts, next(self._arrivals), replace(stamped, at=at)))

    def _take(self, ticks: Ticks, horizon: int) -> None:
        self._waiting = NO_TICKS
        if len(ticks) and ticks.ts.max() > horizon:
            early = ticks.ts > horizon
            self._waiting, ticks = ticks[early], ticks[~early]
        if len(ticks):
            self.market.prices.update(ticks)
            for session in self._futures:
                session.prices.add(ticks)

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
            session = self.sessions[n]
            session.step(now)
            more = session.is_open or not self._winding_down
            heapq.heapreplace(self._timetable, (session.next_after(now) if more else NEVER, n))
            if session.last_day > self._tidied:
                self._tidied = session.last_day
                self.market.ledger.forget_old(local_date(now, "UTC"), now)
        self.now = max(self.now, time)
        self._take(self._waiting, time)
        out = self.market.out.copy()
        self.market.out.clear()
        return out

    @exactly
    def prepare(self) -> None:
        """Lay out the arrays for the next cuts, at a time when no level is waiting."""
        for session in self.sessions:
            session.prepare()

    def wind_down(self) -> None:
        """Input has ended: each open day runs through to its close, and no other day opens."""
        self._winding_down = True
        self._timetable = sorted((at if self.sessions[n].is_open else NEVER, n) for at, n in self._timetable)

    def _handle(self, stamped: Stamped) -> None:
        match event := stamped.event:
            case events.Fixing():
                self.market.fixings.add(event.name, event.pair, event.date, event.rate, stamped.ts)
            case events.Settlement():
                for futures in self._futures:
                    futures.settled(stamped, event)
            case events.Override():
                self.market.prices.override(
                    event.symbol, Overridden(float(event.price), stamped.ts, event.until)
                )
                reason = f"{event.symbol} is priced at {event.price:f} by {event.who}: {event.why}"
                for name, session in self._holders(event.symbol):
                    session.notice(name, stamped.at, "disrupted", reason)
            case events.Hold() | events.Resume():
                if self._is_ours(stamped, event.family):
                    self.session_of[event.family].operate(stamped, event)
            case events.Rebalance():
                if self._is_ours(stamped, event.family):
                    self._announce(stamped, event)
            case events.Action() | events.Withdrawal():
                self._announce(stamped, event)

    def _holders(self, symbol: str) -> Iterator[tuple[str, Session]]:
        return ((name, session) for session in self.sessions for name in session.holders(symbol))

    def _is_ours(self, stamped: Stamped, name: str) -> bool:
        if name not in self.session_of and name not in self._elsewhere:
            self.market.out.append(
                Reject(stamped.origin, f"family: there is none named {name}", at=stamped.at)
            )
        elif isinstance(stamped.event, events.Rebalance) and self.session_of.get(name) in self._futures:
            reason = "family: a futures family has no members to rebalance"
            self.market.out.append(Reject(stamped.origin, reason, family=name, at=stamped.at))
            return False
        return name in self.session_of

    def _announce(
        self, stamped: Stamped, event: events.Action | events.Rebalance | events.Withdrawal
    ) -> None:
        changed, old = self.market.ledger.add(stamped, event)
        new = None if isinstance(event, events.Withdrawal) else event
        for session in self.sessions if changed else ():
            if isinstance(session, Equities):
                session.announced(stamped, key_of(event), new, old)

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
            list(map(save_session, self.sessions)),
            market.prices.saved(),
            market.fixings,
            market.ledger.entries,
            SavedTicks.of(self._waiting, self.symbols),
            [stamped for *_, stamped in sorted(self._events, key=lambda queued: queued[:3])],
            self._retired,
        )

    @classmethod
    def restored(
        cls, snapshot: Snapshot, symbols: Symbols | None = None, elsewhere: Collection[str] = ()
    ) -> "Engine":
        """Under the definitions that the snapshot holds."""
        return cls(Catalog(snapshot.families, snapshot.calendars), snapshot, symbols, elsewhere)
