"""The corporate actions and rebalances that have been announced, each in its latest version."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import date, timedelta
from functools import cached_property
from itertools import chain
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from streamcalc.core.instants import DAY, local_date
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.market.action_order import in_order, renamed
from streamcalc.core.model.action_terms import Rename
from streamcalc.core.model.events import Action, Rebalance, TimedEvent, Withdrawal

Announced = Action | Rebalance


def key_of(event: Announced | Withdrawal) -> str:
    kind = event.of if isinstance(event, Withdrawal) else event.__struct_config__.tag
    return f"{kind} {event.id}"


def date_of(event: Announced) -> date:
    return event.ex_date if isinstance(event, Action) else event.date


def symbols_brought_in(event: Announced) -> set[str]:
    renamed = (
        {event.terms.new_symbol} if isinstance(event, Action) and isinstance(event.terms, Rename) else set()
    )
    return renamed | {member.symbol for member in event.entrants}


class Announcement(Struct, frozen=True):
    """`event` is None once it is withdrawn."""

    ts: int
    at: int
    event: Announced | None
    origin: str
    first: int  # the time of its first version
    refused: Action | None = None  # a later version, which was a duplicate
    is_first_version: bool = False


class Announcements:
    """It gives actions in the order in which they apply, and under the symbols of their ex-dates."""

    def __init__(self, entries: dict[str, Announcement]) -> None:
        self.entries = entries
        self.version = 0  # counts changes
        self._keys_by_day: dict[tuple[str, date], dict[str, None]] = {}  # and some that have moved or gone
        for key, entry in entries.items():
            self._file(key, entry.event)

    def _file(self, key: str, event: Announced | None) -> None:
        if isinstance(event, Action):
            self._keys_by_day.setdefault((event.symbol, event.ex_date), {})[key] = None

    def _changed(self) -> None:
        self.version += 1
        for name in ("_ordered", "_by_symbol", "renames"):
            self.__dict__.pop(name, None)

    def is_repeat(self, timed: TimedEvent, event: Announced | Withdrawal) -> bool:
        """Or an earlier version than the one known, which still says when it was first announced."""
        key, new = key_of(event), None if isinstance(event, Withdrawal) else event
        if (old := self.entries.get(key)) and timed.ts < old.first:
            self.entries[key] = replace(old, first=timed.ts)
            self._changed()
        return old is not None and (old.ts > timed.ts or old.event == new)

    def add(self, timed: TimedEvent, event: Announced | Withdrawal) -> Announced | None:
        """Returns the version that it replaced. An amendment keeps its place."""
        key, new = key_of(event), None if isinstance(event, Withdrawal) else event
        old = self.entries.get(key)
        first = old.first if old and (old.event or not old.ts) else timed.ts
        self.entries[key] = Announcement(
            timed.ts, timed.at, new, timed.origin, first, is_first_version=old is None
        )
        self._file(key, new)
        self._changed()
        return old.event if old else None

    def refuse(self, timed: TimedEvent, action: Action) -> bool:
        """Remembers a duplicate. False if that very one was refused before."""
        old = self.entries.get(key_of(action)) or Announcement(
            timed.ts, timed.at, None, timed.origin, timed.ts
        )
        self.entries[key_of(action)] = replace(old, refused=action)
        return old.refused != action

    def __getitem__(self, event: Announced) -> Announcement:
        return self.entries[key_of(event)]

    def action(self, action_id: str) -> Action | None:
        """As it was sent."""
        entry = self.entries.get(key_of(Withdrawal("action", action_id)))
        return entry.event if entry and isinstance(entry.event, Action) else None

    def alike(self, action: Action) -> list[Action]:
        """The others that were sent with its symbol, ex-date and kind."""
        filed = (self.entries.get(key) for key in self._keys_by_day.get((action.symbol, action.ex_date), ()))
        return [
            other
            for entry in filed
            if entry
            and isinstance(other := entry.event, Action)
            and other.id != action.id
            and (other.symbol, other.ex_date, other.kind) == (action.symbol, action.ex_date, action.kind)
        ]

    def bringing_in(self, symbol: str, since: date) -> list[Announced]:
        return [e for e in self._events() if date_of(e) >= since and symbol in symbols_brought_in(e)]

    def first_announced(self, event: Announced) -> date:
        return local_date(self[event].first, "UTC")

    @cached_property
    def renames(self) -> list[Action]:
        found = (e for e in self._events() if isinstance(e, Action) and isinstance(e.terms, Rename))
        return sorted(found, key=lambda rename: rename.ex_date)

    def as_applied(self, action: Action) -> Iterator[Action]:
        renames = [(rename, max(rename.ex_date, self.first_announced(rename))) for rename in self.renames]
        return renamed(action, self.first_announced(action), renames)

    @cached_property
    def _ordered(self) -> list[Action]:
        actions = sorted((e for e in self._events() if isinstance(e, Action)), key=lambda a: self[a].first)
        if old := {rename.symbol for rename in self.renames}:
            names = (
                {a.symbol, getattr(a.terms, "acquirer", ""), getattr(a.terms, "replaces", "")}
                for a in actions
            )
            versions = (
                self.as_applied(a) if own & old else (a,) for a, own in zip(actions, names, strict=True)
            )
            actions = list(chain.from_iterable(versions))
        return in_order(actions)

    def actions(self, after: date, up_to: date) -> list[Action]:
        ordered, ex_date = self._ordered, attrgetter("ex_date")
        return ordered[bisect_right(ordered, after, key=ex_date) : bisect_right(ordered, up_to, key=ex_date)]

    @cached_property
    def _by_symbol(self) -> dict[str, list[Action]]:
        found: dict[str, list[Action]] = {}
        for action in self._ordered:
            found.setdefault(action.symbol, []).append(action)
        return found

    def actions_on(self, symbol: str) -> list[Action]:
        return self._by_symbol.get(symbol, [])

    def rebalances(self, before: date) -> dict[str, list[Rebalance]]:
        """By family, in the order in which they apply."""
        found: dict[str, list[Rebalance]] = {}
        due = [e for e in self._events() if isinstance(e, Rebalance) and e.date < before]
        for rebalance in sorted(due, key=lambda e: (e.date, self[e].ts)):
            found.setdefault(rebalance.family, []).append(rebalance)
        return found

    def _events(self) -> Iterator[Announced]:
        return (entry.event for entry in self.entries.values() if entry.event)

    def forget_old(self, today: date, now: int) -> None:
        oldest = today - timedelta(REMEMBER_DAYS)
        kept = {
            key: entry
            for key, entry in self.entries.items()
            if (date_of(entry.event) >= oldest if entry.event else entry.at >= now - REMEMBER_DAYS * DAY)
        }
        if len(kept) < len(self.entries):
            self.entries = kept
            self._keys_by_day = {day: keys for day, keys in self._keys_by_day.items() if day[1] >= oldest}
            self._changed()
