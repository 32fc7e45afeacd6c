"""Which prices, and which TWAPs, may lack what a live feed sent while nobody heard it."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Ints
from streamcalc.core.instants import DAY, NEVER, SECOND
from streamcalc.core.limits import MAX_FEEDS, PRICE_DAYS
from streamcalc.core.market.feed_gaps import PATIENCE, Feed, Gap, SavedFeed
from streamcalc.core.model.events import FeedReport
from streamcalc.core.model.symbols import Symbols
from streamcalc.core.model.ticks import TRADE

# The ordinal of the last date on which there was trading between two times, or 0.
TradedOn = Callable[[int, int], int]


class Loss(Struct, frozen=True):
    feed: str
    gap: Gap

    def described(self, zone: str) -> str:
        since, until = (
            None if ts == NEVER else datetime.fromtimestamp(ts // SECOND, ZoneInfo(zone))
            for ts in (self.gap.since, self.gap.until)
        )
        assert since
        if not until:
            return f"the feed {self.feed} has not been heard since {since:%F %T}"
        if not self.gap.stale_until:
            return f"the feed {self.feed} was not heard before {until:%F %T}"
        end = f"{until:%T}" if until.date() == since.date() else f"{until:%F %T}"
        return f"the feed {self.feed} was not heard from {since:%F %T} to {end}"


class LivePrices(Struct, frozen=True):
    """Some symbols, and for each the time of its last tick and the date of its last official close."""

    slots: Ints
    kind: int
    heard: Ints
    close_days: Ints
    exchange_of: Ints
    exchanges: Sequence[TradedOn]


class Feeds(dict[str, Feed]):
    """The live feeds that have reported, by name."""

    def __init__(self, saved: Mapping[str, SavedFeed], symbols: Symbols) -> None:
        super().__init__({name: Feed.restored(each, symbols) for name, each in saved.items()})
        self._symbols = symbols

    def saved(self) -> dict[str, SavedFeed]:
        return {name: feed.saved() for name, feed in sorted(self.items())}

    def take(self, report: FeedReport) -> None:
        if report.name not in self:
            if len(self) >= MAX_FEEDS:
                del self[min(sorted(self), key=lambda name: self[name].heard_until)]
            self[report.name] = Feed(self._symbols)
        self[report.name].take(report)

    def forget_old(self, now: int) -> None:
        for name, feed in list(self.items()):
            feed.forget_old(now)
            if feed.heard_until < now - PRICE_DAYS * DAY:
                del self[name]

    def lost_prices(self, prices: LivePrices, now: int) -> tuple[list[Loss], Ints]:
        """The gaps that may have cost a price, and for each symbol the place of its own among them, or -1.

        A symbol is spared if another feed has it, and has lost nothing of it.
        """
        losses: list[Loss] = []
        loss_of, spared = np.full(len(prices.slots), -1), np.zeros(len(prices.slots), bool)
        gaps_of = {name: list(feed.gaps(now)) for name, feed in sorted(self.items())}
        for name, gaps in gaps_of.items() if any(gaps_of.values()) else ():
            latest, before = self[name].named(prices.kind, prices.slots)
            named = np.where(latest <= now, latest, before)  # in a backlog, a report comes before its time
            sound = (named > 0) & (not gaps or gaps[-1].is_loss or gaps[-1].until <= now)
            for n, traded_on in enumerate(prices.exchanges):
                if not (found := _last_in_session(gaps, traded_on, now)):
                    continue
                gap, day = found
                # A delayed feed's ticks bear times from before they were named.
                is_back = (named >= gap.until) | (
                    (latest >= gap.until) & (prices.heard > gap.since + PATIENCE)
                )
                missed = (prices.exchange_of == n) & (latest > 0) & ~is_back
                sound &= ~missed
                loss_of[missed & (prices.heard <= gap.stale_until) & (prices.close_days < day)] = len(losses)
                losses.append(Loss(name, gap))
            spared |= sound
        loss_of[spared] = -1
        return losses, loss_of

    def lost_trades(self, symbol: str, heard: int, window: tuple[int, int], now: int) -> Loss | None:
        """A gap in the window that no other feed of the symbol covers. `heard` is its last trade's time."""
        slots = self._symbols.member_slots([symbol])
        unheard: list[tuple[int, int, Loss | None]] = [(window[0], min(window[1], now), None)]
        for name, feed in sorted(self.items()):
            gaps = [feed.before_it_began(), *feed.gaps(now)]
            has_a_successor = gaps[-1].until == NEVER and heard > gaps[-1].stale_until
            if not feed.named(TRADE, slots).any() or (has_a_successor and gaps[-1].since < window[0]):
                continue
            unheard = [
                (max(since, gap.since), min(until, gap.until), _worse(loss, name, gap))
                for since, until, loss in unheard
                for gap in gaps
                if gap.since < until and since < gap.until
            ]
        return next((loss for since, until, loss in unheard if loss and since <= until), None)


def _worse(loss: Loss | None, name: str, gap: Gap) -> Loss | None:
    """The gap that began later is the one that left nobody listening."""
    return Loss(name, gap) if gap.is_loss and not (loss and loss.gap.since > gap.since) else loss


def _last_in_session(gaps: list[Gap], traded_on: TradedOn, now: int) -> tuple[Gap, int] | None:
    for gap in reversed(gaps):
        if gap.is_loss and (day := traded_on(gap.since, min(gap.until, now))):
            return gap, day
    return None
