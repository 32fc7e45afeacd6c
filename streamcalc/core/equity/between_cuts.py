"""When an equity group must look at prices between its cuts: just before ticks that it may not use begin."""

from bisect import bisect_right
from datetime import timedelta

from streamcalc.core.equity.maintenance.cum_prices import securities_held_or_due
from streamcalc.core.equity.valuation.group_baskets import GroupBaskets
from streamcalc.core.instants import NEVER
from streamcalc.core.market.barred_ticks import BarredTicks
from streamcalc.core.market.market import Market
from streamcalc.core.model.members import Security
from streamcalc.core.ordering.timetable import Timetable

AHEAD = timedelta(2)  # no ex-date later than this begins anywhere before a day's close


class BetweenCuts:
    def __init__(
        self, baskets: GroupBaskets, barred: BarredTicks, market: Market, timetable: Timetable
    ) -> None:
        self._baskets, self._barred, self._market, self._timetable = baskets, barred, market, timetable
        self._made_for: tuple[object, ...] = ()
        self._entrants: list[Security] = []  # that go ex as they come in
        self._due: dict[int, list[int]] = {}  # places among the members, and then those
        self._times: list[int] = []

    def forget(self) -> None:
        """An announcement for the coming days has changed."""
        self._made_for = ()

    def _lay_out(self) -> None:
        timetable, barred, securities = self._timetable, self._barred, self._baskets.securities
        if self._made_for and self._made_for[0] is securities and self._made_for[1] == timetable.day:
            return
        self._made_for, self._due, self._entrants = (securities, timetable.day), {}, []
        lookup = self._baskets.lookup
        for n, mic in enumerate(lookup.mics):
            for ts in barred.turns(mic):
                self._due.setdefault(ts, []).extend((lookup.exchange_of == n).nonzero()[0].tolist())
            # Its official closes are about to take the place of any that came late for the last day.
            session = barred.exchanges[mic].last_ended(timetable.opens_at)
            if session and session.ends > timetable.last_close_at + 1:
                self._due.setdefault(session.ends - 1, [])
        ex_from, announcements, up_to = {}, self._market.announcements, timetable.day + AHEAD
        if actions := announcements.actions(timetable.last_day, up_to):
            members = securities_held_or_due(self._baskets, announcements, timetable, up_to)
            for action in reversed(actions):
                if (member := members.get(action.symbol)) and action.moves_price:
                    ex_start = barred.ex_start(action, member)
                    self._due.setdefault(ex_start - 1, []).append(self._place(member))
                    if action.ex_date > timetable.day and ex_start <= timetable.closes_at:
                        ex_from[action.symbol] = ex_start
        barred.ex_from, self._times = ex_from, sorted(self._due)

    def _place(self, security: Security) -> int:
        if places := self._baskets.lookup.places(security.symbol):
            return places[-1]
        self._entrants.append(security)
        return len(self._baskets.securities) + len(self._entrants) - 1

    def next_after(self, now: int) -> int:
        self._lay_out()
        n = bisect_right(self._times, now)
        return self._times[n] if n < len(self._times) else NEVER

    def look(self, now: int) -> bool:
        """Notes the prices that are due at `now`. Returns whether it was a time to look."""
        self._lay_out()
        if places := self._due.get(now):
            baskets, entrants = self._baskets, self._entrants
            lookup = baskets.lookup_of(baskets.securities + entrants) if entrants else baskets.lookup
            latest = lookup.latest()
            priced = (n for n in places if latest.asof[n] > 0 and not latest.override_until[n])
            self._barred.note((lookup.symbols[n], latest[n]) for n in priced)
        return now in self._due
