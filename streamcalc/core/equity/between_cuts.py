"""When an equity group must look at prices between its cuts: just before ticks that it may not use begin."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import compress

from streamcalc.core.equity.maintenance.cum_prices import securities_held_or_due
from streamcalc.core.equity.valuation.group_baskets import GroupBaskets
from streamcalc.core.instants import NEVER
from streamcalc.core.market.barred_ticks import BarredTicks, Price
from streamcalc.core.market.market import Market
from streamcalc.core.market.price_lookup import Latest
from streamcalc.core.model.members import Security
from streamcalc.core.ordering.timetable import Timetable

AHEAD = timedelta(2)  # no ex-date later than this begins anywhere before a day's close


class BetweenCuts:
    def __init__(
        self, baskets: GroupBaskets, barred: BarredTicks, market: Market, timetable: Timetable
    ) -> None:
        self._baskets, self._barred, self._market, self._timetable = baskets, barred, market, timetable
        self._made_for: tuple[object, ...] = ()
        self._due: dict[int, list[Security]] = {}
        self._times: list[int] = []

    def forget(self) -> None:
        """An announcement for the coming days has changed."""
        self._made_for = ()

    def _lay_out(self) -> None:
        timetable, barred, securities = self._timetable, self._barred, self._baskets.securities
        if self._made_for and self._made_for[0] is securities and self._made_for[1] == timetable.day:
            return
        self._made_for, self._due = (securities, timetable.day), {}
        for mic in self._baskets.lookup.mics:
            turns = barred.turns(mic)
            listed = [security for security in securities if security.exchange == mic] if turns else []
            for ts in turns:
                self._due.setdefault(ts, []).extend(listed)
            # Its official closes are about to take the place of any that came late for the last day.
            session = barred.exchanges[mic].last_ended(timetable.opens_at)
            if session and session.ends > timetable.last_close_at + 1:
                self._due.setdefault(session.ends - 1, [])
        ex_from = {}
        if actions := self._market.announcements.actions(timetable.last_day, timetable.day + AHEAD):
            members = securities_held_or_due(
                self._baskets, self._market.announcements, timetable, timetable.day + AHEAD
            )
            for action in reversed(actions):
                if (member := members.get(action.symbol)) and action.moves_price:
                    ex_start = barred.exchanges[member.exchange].date_begins(action.ex_date)
                    self._due.setdefault(ex_start - 1, []).append(member)
                    if action.ex_date > timetable.day and ex_start <= timetable.closes_at:
                        ex_from[action.symbol] = ex_start
        barred.bar_from(ex_from)
        self._times = sorted(self._due)

    def next_after(self, now: int) -> int:
        self._lay_out()
        n = bisect_right(self._times, now)
        return self._times[n] if n < len(self._times) else NEVER

    def look(self, now: int) -> bool:
        """Notes the prices that are due at `now`. Returns whether it was a time to look."""
        self._lay_out()
        if securities := self._due.get(now):
            lookup = self._baskets.lookup_of(securities)
            self._barred.note(_standing_in(lookup.symbols, lookup.latest()))
        return now in self._due


def _standing_in(symbols: Sequence[str], latest: Latest) -> Iterator[tuple[str, Price]]:
    prices = map(Price, latest.asof.tolist(), latest.low.tolist(), latest.high.tolist())
    yield from compress(
        zip(symbols, prices, strict=True), ((latest.asof > 0) & (latest.override_until == 0)).tolist()
    )
