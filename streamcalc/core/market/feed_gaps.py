"""When one live feed was listened to, and the gaps in between.

A feed reports each second on the *stretch* that it has heard without a break. A gap lies between two
stretches, or after the last once its reports have stopped. Gaps are worked out anew from the stretches, so a
report that is only late leaves no trace.
"""

from collections.abc import Iterator
from copy import copy
from typing import Literal

import numpy as np
from msgspec import Struct

from streamcalc.core.exact import Ints
from streamcalc.core.instants import DAY, NEVER, SECOND
from streamcalc.core.model.events import FeedReport
from streamcalc.core.model.symbols import REFUSED, Symbols
from streamcalc.core.model.ticks import QUOTE, TRADE

PATIENCE = 5 * SECOND  # for the next report
MEMORY = 7 * DAY  # past any run of holidays
_MOST_STRETCHES = 100


class Stretch(Struct):
    """See `FeedReport`. `since` is 0 for a feed that keeps its messages from the first."""

    since: int
    until: int
    lag: int = 0
    ended: Literal["stopped", "complete"] | None = None
    is_followed: bool = False  # by a later one, since its own last report

    @property
    def reaches(self) -> int:
        """The time on its ticks up to which none was lost."""
        return self.until - max(self.lag, 0)

    @property
    def trusted_until(self) -> int:
        return self.reaches if self.ended or self.is_followed else self.until + PATIENCE


class Gap(Struct, frozen=True):
    since: int
    until: int  # NEVER while the feed is away
    stale_until: int = 0  # a tick stamped up to here may have come before the gap
    is_loss: bool = True  # false if the source had no more to send


class SavedFeed(Struct, frozen=True):
    stretches: list[Stretch]
    traded: dict[str, tuple[int, int]]
    quoted: dict[str, tuple[int, int]]


class Feed:
    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        self.stretches: list[Stretch] = []  # in the order in which they began
        # By kind of tick and by slot: when it was named in each of the last two stretches that had it, or 0.
        self._named: Ints = np.zeros((2, 2, 0), np.int64)

    @property
    def heard_until(self) -> int:
        return max(each.until for each in self.stretches)

    def take(self, report: FeedReport) -> None:
        stretch = self._stretch_of(report)
        if report.until >= stretch.until:
            stretch.until, stretch.lag, stretch.ended = report.until, report.lag, report.ended
        for each in self.stretches:
            each.is_followed = each.since < stretch.since or (each.is_followed and each is not stretch)
        for kind, names in ((TRADE, report.traded), (QUOTE, report.quoted)):
            if names:
                slots = self._symbols.slots(names)
                self._name(kind, slots[slots != REFUSED], stretch.since, report.until)

    def _stretch_of(self, report: FeedReport) -> Stretch:
        for each in reversed(self.stretches):
            if report.since in (None, each.since):
                return each
        if len(self.stretches) >= _MOST_STRETCHES:  # a line that flaps: its shortest stretch joins a gap
            self.stretches.remove(min(self.stretches[1:-1], key=lambda each: each.until - each.since))
        self.stretches.append(new := Stretch(report.since or 0, report.until))
        self.stretches.sort(key=lambda each: each.since)
        return new

    def _name(self, kind: int, slots: Ints, since: int, now: int) -> None:
        latest, before = self.named(kind, slots)
        is_news = latest < max(since, 1)
        self._named[kind][:, slots[is_news]] = np.stack((np.full(len(slots), now), latest))[:, is_news]
        is_late = (latest > now) & (before < since)
        self._named[kind, 1, slots[is_late]] = now

    def named(self, kind: int, slots: Ints) -> Ints:
        """Two rows: when each symbol was last named after a break, and the time before that."""
        if (missing := len(self._symbols) - self._named.shape[-1]) > 0:
            self._named = np.pad(self._named, ((0, 0), (0, 0), (0, missing)))
        named: Ints = self._named[kind].take(slots, axis=1)
        return named

    def gaps(self, now: int) -> Iterator[Gap]:
        """Those that had begun by `now`, in order. Stretches overlap if two programs read one feed."""
        last, trusted_until = self.stretches[0], 0
        for each in (*self.stretches, None):
            if (each is None or each.since > last.until) and now > trusted_until:
                stale_until = last.until - min(last.lag, 0) + PATIENCE
                if now > last.reaches:
                    yield Gap(
                        last.reaches, each.since if each else NEVER, stale_until, last.ended != "complete"
                    )
                trusted_until = 0
            if each:
                last = each if each.until >= last.until else last
                trusted_until = max(trusted_until, each.trusted_until)

    def before_it_began(self) -> Gap:
        """Ticks from further back than this are history that is being played, and not a live day's."""
        return Gap(self.stretches[0].since - MEMORY, self.stretches[0].since)

    def forget_old(self, now: int) -> None:
        """Keeps the last stretch that is too old, since a gap may follow it."""
        if len(old := [each for each in self.stretches if each.until < now - MEMORY]) > 1:
            self.stretches = [each for each in self.stretches if each not in old[:-1]]
            self._named[self._named < self.stretches[0].since] = 0

    def saved(self) -> SavedFeed:
        def by_symbol(kind: int) -> dict[str, tuple[int, int]]:
            slots = np.flatnonzero(self._named[kind, 0])
            names = map(self._symbols.names.__getitem__, slots.tolist())
            return dict(sorted(zip(names, map(tuple, self.named(kind, slots).T.tolist()), strict=True)))

        return SavedFeed(self.stretches, by_symbol(TRADE), by_symbol(QUOTE))

    @classmethod
    def restored(cls, saved: SavedFeed, symbols: Symbols) -> "Feed":
        feed = cls(symbols)
        feed.stretches = list(map(copy, saved.stretches))
        slots = [symbols.member_slots(list(names)) for names in (saved.traded, saved.quoted)]
        feed._named = np.zeros((2, 2, len(symbols)), np.int64)
        for kind, named in ((TRADE, saved.traded), (QUOTE, saved.quoted)):
            feed._named[kind][:, slots[kind]] = np.array(list(named.values()), np.int64).reshape(-1, 2).T
        return feed
