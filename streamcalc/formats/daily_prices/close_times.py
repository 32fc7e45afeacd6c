"""The time that a daily price is stamped with, so that it is in time for its date's close and no sooner."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from streamcalc.core.exact import Ints
from streamcalc.core.instants import ONE_DAY, SECOND, day_start
from streamcalc.core.market.sessions import Sessions
from streamcalc.core.model.catalog import Catalog, Library
from streamcalc.core.model.definitions import DayHours, Schedule
from streamcalc.core.model.events import Action, Rebalance
from streamcalc.core.model.exchanges import TIMEZONES
from streamcalc.core.model.members import Member, unpack

Hours = Callable[[date], DayHours]
FIRST_DAY, LAST_DAY = date(1980, 1, 3).toordinal(), date(2199, 12, 29).toordinal()  # that can be stamped


class _Use(NamedTuple):
    """All that the stamps of a symbol depend on."""

    exchanges: frozenset[str]
    hours: frozenset[Hours]


class CloseTimes:
    """Knows which families use a symbol. `hours` are by family, and are one object for those that are alike.

    A close is stamped with the end of its exchange's session, or with the close of a family that will not
    wait for that. It always comes after every such family's close of the day before.
    """

    def __init__(self, hours: Mapping[str, Hours], library: Library) -> None:
        self._hours = hours
        self._names = {own: name for name, own in reversed(list(hours.items()))}
        self._sessions = cache(lambda mic: Sessions(library(mic), TIMEZONES[mic]))
        self._exchanges: dict[str, set[str]] = defaultdict(set)
        self._stamps: dict[_Use, Ints] = {}  # by day, and 0 until it is asked for
        self._roots: dict[str, set[str]] = defaultdict(set)
        self.users: dict[str, set[str]] = {}  # by symbol: the families that hold it, or may come to
        self.listed: dict[str, dict[date, float]] = defaultdict(dict)  # prices that lists of members give
        self.troubles: dict[tuple[str, ...], str] = {}

    @classmethod
    def of(cls, catalog: Catalog) -> "CloseTimes":
        @cache
        def hours_of(schedule: Schedule) -> Hours:
            calendars = [catalog.calendars[name] for name in schedule.calendar_names]
            return partial(schedule.hours, calendars=calendars)

        hours = {name: hours_of(family.schedule) for name, family in catalog.families.items()}
        times = cls(hours, lambda mic: catalog.exchanges.get(mic) or catalog.library(mic))
        for name, family in catalog.families.items():
            if base := catalog.base_members.get(name):
                for security, price in zip(base.securities, unpack(base.prices), strict=True):
                    times.add(name, security.symbol, security.exchange, family.start.date, float(price))
            if saved := catalog.saved_starts.get(name):
                for symbol in saved.symbols:
                    times.add(name, symbol, min(saved.exchanges) if len(saved.exchanges) == 1 else "")
            times._add_members(name, catalog.reserves.get(name, ()))
            for symbol in family.outside_parents:
                times.add(name, symbol)
            if family.futures:
                times.add_contracts(name, family.futures.root)
        return times

    def add(self, family: str, symbol: str, mic: str = "", day: date | None = None, price: float = 0) -> None:
        if family in self._hours:
            self.users.setdefault(symbol, set()).add(family)
            if mic in TIMEZONES:
                self._exchanges[symbol].add(mic)
            if day and price:
                self.listed[symbol][day] = price

    def add_contracts(self, family: str, root: str) -> None:
        self._roots[root].add(family)

    def _add_members(self, family: str, members: Iterable[Member], day: date | None = None) -> None:
        for member in members:
            self.add(family, member.symbol, member.exchange, day, float(member.price or 0))

    def expect(self, events: Sequence[object]) -> None:
        """Takes in the companies that announcements may bring into an index."""
        for event in (each for each in events if isinstance(each, Rebalance)):
            self._add_members(event.family, event.entrants, event.as_of or event.date)
        actions = (each for each in events if isinstance(each, Action) and (each.entrants or each.new_symbol))
        for action in sorted(actions, key=lambda action: action.ex_date):
            for family in list(action.families or self.users_of(action.symbol)):
                self._add_members(family, action.entrants)
                for mic in list(self._exchanges[action.symbol]) if action.new_symbol else ():
                    self.add(family, action.new_symbol, mic)

    def users_of(self, symbol: str) -> set[str]:
        return self.users.get(symbol) or self._roots.get(symbol[:-3], set())

    def _use_of(self, symbol: str) -> _Use:
        """What nobody is known to use is in time for all."""
        hours = frozenset(map(self._hours.__getitem__, self.users_of(symbol))) or frozenset(self._names)
        return _Use(frozenset(self._exchanges.get(symbol, ())), hours)

    def stamps(self, symbols: Sequence[str], symbol: Ints, day: Ints) -> Ints:
        """`symbol` has places in `symbols`, and `day` has ordinals from FIRST_DAY to LAST_DAY."""
        places: dict[_Use, list[int]] = defaultdict(list)
        for n, name in enumerate(symbols):
            places[self._use_of(name)].append(n)
        ts = np.zeros(len(day), np.int64)
        for use, own in places.items():
            rows = np.isin(symbol, own) if len(places) > 1 else slice(None)
            if use not in self._stamps:
                self._stamps[use] = np.zeros(LAST_DAY - FIRST_DAY + 1, np.int64)
            known, days = self._stamps[use], day[rows] - FIRST_DAY
            for n in np.unique(days[known[days] == 0]).tolist():
                known[n] = self._stamp(use, date.fromordinal(FIRST_DAY + n), symbols[own[0]])
            ts[rows] = known[days]
        return ts

    def last_open(self, symbols: Iterable[str], day: date) -> int:
        """When the last of the families that use these symbols opens that day."""
        users = {family for symbol in symbols for family in self.users_of(symbol)}
        return max((hours(day).opens_at for hours in {self._hours[name] for name in users}), default=0)

    def _stamp(self, use: _Use, day: date, symbol: str) -> int:
        exchanges = list(map(self._sessions, use.exchanges))
        sessions = filter(None, (each.on(day) for each in exchanges))
        ends = [max([each.ends, *(each.auction or ())]) for each in sessions]
        hours = sorted(((own(day), self._names[own]) for own in use.hours), key=lambda own: own[0].closes_at)
        (first, name), others = hours[0], hours[1:]
        ts = max(
            min([first.closes_at, *ends]),
            *(own(day - ONE_DAY).closes_at + SECOND for own in use.hours),
            *(day_start(day, each.timezone) for each in exchanges if each.are_known),
        )
        if self.users_of(symbol) and ts > first.closes_at:
            self.troubles.setdefault(
                (name,),
                f"{name} closes before {day} can have a close of {symbol}, so it takes that a day later",
            )
        for other, other_name in others if ends and ts < min(ends) else ():
            if other.opens_at < min(ends) and ts <= other.until:
                self.troubles.setdefault(
                    (name, other_name),
                    f"{name} closes before the exchange of {symbol} does, and daily prices are in time for"
                    f" that. So the intraday levels of {other_name} have them early: calculate the two apart",
                )
        return ts
