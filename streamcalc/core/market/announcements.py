"""The corporate actions and rebalances that have been announced, each in its latest version."""

from collections.abc import Iterator
from datetime import date, timedelta

from msgspec import Struct

from streamcalc.core.instants import DAY
from streamcalc.core.limits import REMEMBER_DAYS
from streamcalc.core.model.action_terms import DividendCorrection
from streamcalc.core.model.events import Action, Rebalance, TimedEvent, Withdrawal

Announced = Action | Rebalance


def key_of(event: Announced | Withdrawal) -> str:
    kind = event.of if isinstance(event, Withdrawal) else event.__struct_config__.tag
    return f"{kind} {event.id}"


def date_of(event: Announced) -> date:
    return event.ex_date if isinstance(event, Action) else event.date


class Announcement(Struct, frozen=True):
    """`event` is None once it is withdrawn."""

    ts: int
    at: int
    event: Announced | None
    origin: str


class Announcements:
    def __init__(self, entries: dict[str, Announcement]) -> None:
        self.entries = entries
        self.version = 0  # counts changes
        self._by_symbol: dict[str, list[Action]] | None = None

    def add(self, timed: TimedEvent, event: Announced | Withdrawal) -> tuple[bool, Announced | None]:
        """Whether it changed anything, and the version that it replaced."""
        key, new = key_of(event), None if isinstance(event, Withdrawal) else event
        old = self.entries.get(key)
        if old and (old.ts > timed.ts or old.event == new):
            return False, None
        self.entries.pop(key, None)  # entries are kept in order of arrival
        self.entries[key] = Announcement(timed.ts, timed.at, new, timed.origin)
        self._by_symbol, self.version = None, self.version + 1
        return True, old.event if old else None

    def __getitem__(self, event: Announced) -> Announcement:
        return self.entries[key_of(event)]

    def action(self, action_id: str) -> Action | None:
        entry = self.entries.get(key_of(Withdrawal("action", action_id)))
        return entry.event if entry and isinstance(entry.event, Action) else None

    def actions(self, after: date, up_to: date) -> list[Action]:
        """In the order in which they apply."""
        return self._in_order(
            [e for e in self._events() if isinstance(e, Action) and after < e.ex_date <= up_to]
        )

    def actions_on(self, symbol: str) -> list[Action]:
        if self._by_symbol is None:
            self._by_symbol = {}
            for action in self.actions(date.min, date.max):
                self._by_symbol.setdefault(action.symbol, []).append(action)
        return self._by_symbol.get(symbol, [])

    def rebalances(self, before: date) -> dict[str, list[Rebalance]]:
        """By family, in the order in which they apply."""
        found: dict[str, list[Rebalance]] = {}
        due = [e for e in self._events() if isinstance(e, Rebalance) and e.date < before]
        for rebalance in sorted(due, key=lambda e: (e.date, self[e].ts)):
            found.setdefault(rebalance.family, []).append(rebalance)
        return found

    def _in_order(self, actions: list[Action]) -> list[Action]:
        """A correction comes last on its day, so that it never precedes its dividend."""
        return sorted(actions, key=lambda a: (a.ex_date, isinstance(a.terms, DividendCorrection), self[a].ts))

    def _events(self) -> Iterator[Announced | None]:
        return (entry.event for entry in self.entries.values())

    def forget_old(self, today: date, now: int) -> None:
        oldest = today - timedelta(REMEMBER_DAYS)
        kept = {
            key: entry
            for key, entry in self.entries.items()
            if (date_of(entry.event) >= oldest if entry.event else entry.at >= now - REMEMBER_DAYS * DAY)
        }
        if len(kept) < len(self.entries):
            self.entries, self._by_symbol, self.version = kept, None, self.version + 1
