"""The corporate actions and rebalances that have been announced, each in its latest version.

A broad market has thousands of them in a year, so they are filed by date: a day's work is only with its own.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, timedelta
from functools import cached_property
from itertools import chain, count

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.actions.order import departures_first, in_order, renamed, symbols_named
from streamcalc.core.instants import DAY, local_date
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.model.events import Action, Rebalance, TimedEvent, Withdrawal

Announced = Action | Rebalance


def key_of(event: Announced | Withdrawal) -> str:
    return f"{event.of} {event.id}"


def date_of(event: Announced) -> date:
    return event.ex_date if isinstance(event, Action) else event.date


def first_day_of(event: Announced) -> date:
    """The first date whose levels it bears on. A rebalance is made after the close of its own."""
    return event.ex_date if isinstance(event, Action) else event.date + timedelta(1)


def symbols_brought_in(event: Announced) -> set[str]:
    if isinstance(event, Action) and event.new_symbol:
        return {event.new_symbol}
    return {member.symbol for member in entrants} if (entrants := event.entrants) else set()


class Announcement(Struct, frozen=True):
    """`event` is None once it is withdrawn."""

    ts: int
    at: int
    event: Announced | None
    origin: str
    first: int  # the time of its first version
    refused: Action | None = None  # a later version, which was a duplicate
    is_first_version: bool = False
    who: str | None = None
    why: str | None = None


class _ExDate(Struct):
    """The keys of one day's actions, by the symbol that each was sent with. The rest is made when wanted."""

    keys: dict[str, list[str]] = {}
    ordered: list[Action] | None = None
    by_symbol: dict[str, list[Action]] = {}  # `ordered` again


class Announcements:
    """It gives actions in the order in which they apply, and under the symbols of their ex-dates.

    Which of them count for one family is for `FamilyActions` to say.
    """

    def __init__(self, entries: dict[str, Announcement]) -> None:
        self.entries: dict[str, Announcement] = {}
        self.version = 0  # counts changes
        self._places: dict[str, int] = {}  # in `entries`, whose order settles ties in time
        self._arrivals = count()
        self._ex_dates: dict[date, _ExDate] = {}
        self._days: list[date] = []  # those, in order
        self._days_of: dict[str, list[date]] = {}  # again, by the symbols that their actions were sent with
        self._rebalances: dict[str, Rebalance] = {}
        self._renames: dict[str, Action] = {}
        self._bringing_in: dict[str, dict[str, Announced]] = {}  # by symbol, then key
        self._void: set[str] = set()  # withdrawn, or only ever refused
        for key, entry in entries.items():
            self._put(key, entry)

    def _put(self, key: str, entry: Announcement) -> None:
        if key in self.entries:
            self._unfile(key)
        else:
            self._places[key] = next(self._arrivals)
        self.entries[key] = entry
        if not (event := entry.event):
            self._void.add(key)
            return
        for symbol in symbols_brought_in(event):
            self._bringing_in.setdefault(symbol, {})[key] = event
        if isinstance(event, Rebalance):
            self._rebalances[key] = event
            return
        if not (own := self._ex_dates.get(event.ex_date)):
            own = self._ex_dates[event.ex_date] = _ExDate()
            insort(self._days, event.ex_date)
        if event.symbol not in own.keys:
            insort(self._days_of.setdefault(event.symbol, []), event.ex_date)
        own.keys.setdefault(event.symbol, []).append(key)
        own.ordered = None
        if event.new_symbol:
            self._renames[key] = event
            self._renames_changed()

    def _unfile(self, key: str) -> None:
        event = self.entries[key].event
        for symbol in symbols_brought_in(event) if event else ():
            del self._bringing_in[symbol][key]
            if not self._bringing_in[symbol]:
                del self._bringing_in[symbol]
        if isinstance(event, Action):
            own = self._ex_dates[event.ex_date]
            own.keys[event.symbol].remove(key)
            own.ordered = None
        if self._renames.pop(key, None):
            self._renames_changed()
        self._rebalances.pop(key, None)
        self._void.discard(key)

    def _renames_changed(self) -> None:
        for name in ("renames", "_known_renames", "_renamed_symbols"):
            self.__dict__.pop(name, None)
        for each in self._ex_dates.values():
            each.ordered = None

    def backdate(self, timed: TimedEvent, event: Announced | Withdrawal) -> None:
        """Notes an earlier time of first announcement, if `timed` shows one. That time orders the actions."""
        if (old := self.entries.get(key := key_of(event))) and timed.ts < old.first:
            self._put(key, replace(old, first=timed.ts))
            self.version += 1

    def add(self, timed: TimedEvent, event: Announced | Withdrawal) -> Announced | None:
        """Returns the version that it replaced. An amendment keeps its place."""
        key, new = key_of(event), None if isinstance(event, Withdrawal) else event
        old = self.entries.get(key)
        first = old.first if old and (old.event or not old.ts) else timed.ts
        entry = Announcement(
            timed.ts, timed.at, new, timed.origin, first, None, not old, timed.who, timed.why
        )
        self._put(key, entry)
        self.version += 1
        return old.event if old else None

    def refuse(self, timed: TimedEvent, action: Action) -> bool:
        """Remembers a duplicate. False if that very one was refused before."""
        key = key_of(action)
        old = self.entries.get(key) or Announcement(timed.ts, timed.at, None, timed.origin, timed.ts)
        self._put(key, replace(old, refused=action))
        return old.refused != action

    def with_versions(self, versions: Mapping[str, Action]) -> "Announcements":
        """A copy that has these in place of the latest, by key."""
        entries = self.entries.items()
        return Announcements({k: replace(e, event=versions[k]) if k in versions else e for k, e in entries})

    def __getitem__(self, event: Announced) -> Announcement:
        return self.entries[key_of(event)]

    def action(self, action_id: str) -> Action | None:
        """The action of that id as it was sent, before any rename of its symbol."""
        entry = self.entries.get(key_of(Withdrawal("action", action_id)))
        return entry.event if entry and isinstance(entry.event, Action) else None

    def _as_sent(self, keys: Iterable[str]) -> list[Action]:
        """In the order in which they were first announced."""
        ordered = sorted([((entry := self.entries[k]).first, self._places[k], entry.event) for k in keys])
        return [event for _, _, event in ordered if isinstance(event, Action)]

    def alike(self, action: Action) -> list[Action]:
        """The others that were sent with its symbol, ex-date and kind."""
        day = self._ex_dates.get(action.ex_date)
        if not (day and (keys := day.keys.get(action.symbol))):
            return []
        return [other for other in self._as_sent(keys) if other.id != action.id and other.kind == action.kind]

    def bringing_in(self, symbol: str, since: date) -> list[Announced]:
        found = self._bringing_in.get(symbol)
        return [event for event in found.values() if date_of(event) >= since] if found else []

    def first_announced(self, event: Announced) -> date:
        return local_date(self[event].first, "UTC")

    @cached_property
    def renames(self) -> list[Action]:
        keys = sorted(self._renames, key=lambda key: (self._renames[key].ex_date, self._places[key]))
        return [self._renames[key] for key in keys]

    @cached_property
    def _known_renames(self) -> list[tuple[Action, date]]:
        return [(rename, max(rename.ex_date, self.first_announced(rename))) for rename in self.renames]

    @cached_property
    def _renamed_symbols(self) -> set[str]:
        return {symbol for rename in self.renames for symbol in (rename.symbol, rename.new_symbol)}

    def as_applied(self, action: Action) -> list[Action]:
        return self._renamed([action], self._known_renames)

    def _renamed(self, actions: list[Action], renames: list[tuple[Action, date]]) -> list[Action]:
        if not renames:
            return actions
        found = []
        for action in actions:
            if self._renamed_symbols.isdisjoint(symbols_named(action)):
                found.append(action)
            else:
                found += renamed(action, self.first_announced(action), renames)
        return found

    def _arranged(self, day: date) -> _ExDate:
        if (own := self._ex_dates[day]).ordered is None:
            sent, renames = self._as_sent(chain.from_iterable(own.keys.values())), self._known_renames
            actions = self._renamed(sent, [each for each in renames if each[0].ex_date < day])
            if first := departures_first(actions):
                ids = {action.id for action in first}
                actions = [action for action in actions if action.id not in ids]
            rest = self._renamed(actions, [each for each in renames if each[0].ex_date == day])
            own.ordered, own.by_symbol = first + in_order(rest), {}
            for action in own.ordered:
                own.by_symbol.setdefault(action.symbol, []).append(action)
        return own

    def _between(self, days: list[date], after: date, up_to: date) -> Iterator[_ExDate]:
        return map(self._arranged, days[bisect_right(days, after) : bisect_right(days, up_to)])

    def beside(self, action: Action) -> list[Action]:
        """All of its symbol and ex-date, in order."""
        return self._arranged(action.ex_date).by_symbol.get(action.symbol, [])

    def actions(self, after: date, up_to: date) -> list[Action]:
        return [action for day in self._between(self._days, after, up_to) for action in day.ordered or ()]

    def actions_on(self, symbol: str, after: date, up_to: date) -> list[Action]:
        days = self._days if symbol in self._renamed_symbols else self._days_of.get(symbol, [])
        return [each for day in self._between(days, after, up_to) for each in day.by_symbol.get(symbol, ())]

    def rebalances(self, before: date) -> dict[str, list[Rebalance]]:
        """By family, in the order in which they apply."""
        found: dict[str, list[Rebalance]] = {}
        due = ((e.date, self.entries[k].ts, self._places[k], e) for k, e in self._rebalances.items())
        for *_, rebalance in sorted(each for each in due if each[0] < before):
            found.setdefault(rebalance.family, []).append(rebalance)
        return found

    def forget_old(self, today: date, now: int) -> None:
        oldest = today - timedelta(REMEMBER_DAYS)
        days = self._days[: bisect_left(self._days, oldest)]
        old = [key for day in days for keys in self._ex_dates[day].keys.values() for key in keys]
        old += (key for key, rebalance in self._rebalances.items() if rebalance.date < oldest)
        old += (key for key in self._void if self.entries[key].at < now - REMEMBER_DAYS * DAY)
        for key in old:
            self._unfile(key)
            del self.entries[key], self._places[key]
        for day in days:
            del self._days[0]
            for symbol in self._ex_dates.pop(day).keys:
                del self._days_of[symbol][0]
                if not self._days_of[symbol]:
                    del self._days_of[symbol]
        self.version += bool(old)
