"""Which actions count for a family, in what order, and under which symbols.

The basket that it holds, a rebalance that waits, a review and a back-test all ask here.
"""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from itertools import takewhile
from typing import NamedTuple, Protocol

from msgspec import Struct

from streamcalc.core.actions.announcements import Announcements, key_of
from streamcalc.core.actions.duplicates import twins
from streamcalc.core.actions.filing import file
from streamcalc.core.instants import ONE_DAY
from streamcalc.core.model.definitions import Family
from streamcalc.core.model.editions import Switches
from streamcalc.core.model.events import Action, TimedEvent, Withdrawal


class Settled(Protocol):
    """What a running family did with an action."""

    @property
    def skipped(self) -> bool: ...

    @property
    def waived(self) -> bool: ...


class Renaming(NamedTuple):
    old: str
    new: str
    action: Action


class FamilyActions(Struct, frozen=True):
    """`settled` is by the key of the announcement. A review has none, since it has applied nothing."""

    announcements: Announcements
    name: str
    switches: Switches
    settled: Mapping[str, Settled] = {}

    @classmethod
    def of(cls, events: Iterable[TimedEvent], name: str, rules: Family) -> "FamilyActions":
        """For where no engine runs. `events` are in time order."""
        known, switches = Announcements({}), rules.checks.switches
        for timed in events:
            if isinstance(timed.event, Action | Withdrawal):
                file(known, timed, timed.event, refuses_duplicates=switches.market.refuses_duplicates)
        return cls(known, name, switches)

    def between(
        self, after: date, up_to: date, symbol: str | None = None, currency: str | None = None
    ) -> list[Action]:
        """Those that go ex in between, of one `symbol` or of all. `currency` is that symbol's.

        A duplicate does not count, nor does one that an operator skipped. One that came too late for the
        basket does, since the company's shares have changed all the same.
        """
        known = self.announcements
        found = known.actions_on(symbol, after, up_to) if symbol else known.actions(after, up_to)
        return [action for action in found if self._is_own(action) and not self.repeated(action, currency)]

    def _is_own(self, action: Action) -> bool:
        return action.is_for(self.name) and not (
            (settled := self.settled.get(key_of(action))) and settled.waived
        )

    def announced_at(self, action: Action) -> int:
        """Its notice runs from its first version."""
        return self.announcements[action].first

    def is_applied(self, action: Action) -> bool:
        return (settled := self.settled.get(key_of(action))) is not None and not settled.skipped

    def repeated(self, action: Action, currency: str | None = None) -> Action | None:
        """The action that counts in its place: the twin that was applied, or else the first in order.

        They were not plainly twins when they came: they had other families, or another symbol or spelling.
        """
        beside, switches = self.announcements.beside(action), self.switches
        if len(beside) < 2 or not switches.market.refuses_duplicates or self.is_applied(action):
            return None
        if not (action.moves_price or switches.refuses_repeats_of_any_kind):
            return None
        own = [
            other for other in twins(action, beside, currency) if self._is_own(other) and not other.distinct
        ]
        earlier = (other for other in _ahead_of(action, beside) if other in own)
        return next(filter(self.is_applied, own), None) or next(earlier, None)

    def applied_beside(self, action: Action) -> list[Action]:
        """The others of its symbol and ex-date that the family has applied."""
        others = (other for other in self.announcements.beside(action) if other.id != action.id)
        return [other for other in others if other.is_for(self.name) and self.is_applied(other)]

    def ahead_of(self, action: Action, symbol: str, after: date) -> list[Action]:
        """Those of `symbol` that go ex after a day, and apply before `action`."""
        day, found = action.ex_date, self.between(after, action.ex_date, symbol)
        if not found or found[-1].ex_date < day:
            return found
        ahead = {other.id for other in _ahead_of(action, self.announcements.actions(day - ONE_DAY, day))}
        return [other for other in found if other.ex_date < day or other.id in ahead]

    def renames(self, after: date = date.min, up_to: date = date.max) -> list[Renaming]:
        within = (action for action in self.announcements.renames if after < action.ex_date <= up_to)
        return [
            Renaming(a.symbol, a.new_symbol, a) for a in within if self._is_own(a) and not self.repeated(a)
        ]

    def rename_into(self, symbol: str, up_to: date) -> Action | None:
        """The last that gave a company this symbol."""
        into = (a for a in reversed(self.announcements.renames) if a.new_symbol == symbol)
        return next((action for action in into if action.ex_date <= up_to and self._is_own(action)), None)

    def history(self, symbol: str, up_to: date, currency: str | None = None) -> list[Action]:
        """A company's actions, under each of its symbols."""
        if not (rename := self.rename_into(symbol, up_to)):
            return self.between(date.min, up_to, symbol, currency)
        eve = rename.ex_date - ONE_DAY
        of_another = self.ahead_of(rename, symbol, eve)
        own = [action for action in self.between(eve, up_to, symbol, currency) if action not in of_another]
        return self.history(rename.symbol, eve, currency) + own

    def renamed(self, symbols: Iterable[str], of: date, to: date) -> dict[str, str]:
        """From the symbols of one day to those of another, which may be earlier."""
        changes = [(a.symbol, a.new_symbol) for a in self.between(min(of, to), max(of, to)) if a.new_symbol]
        was = {symbol: symbol for symbol in symbols}  # by the symbol that it has come to
        for old, new in changes if of <= to else (change[::-1] for change in reversed(changes)):
            if old in was:
                was[new] = was.pop(old)
        return {then: now for now, then in was.items()}


def _ahead_of(action: Action, ordered: Iterable[Action]) -> Iterator[Action]:
    return takewhile(lambda other: other.id != action.id, ordered)
